"""Draws the trade-off curves."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, PercentFormatter

from gridveil._privacy import paper
from gridveil._privacy.plots import COLOURS, GREY, label, plot_style, rendered
from gridveil._privacy.tradeoff import PAPER_REACH, Plotted

_IMPROVEMENT = "Squared error removed"
_TOTAL_LOSS = "Total privacy loss, ε₀ + ε"
_COLUMNS = 4
_MARKS: dict[str, dict[str, Any]] = {
    "bound Kⱼ": {"linewidth": 1.8},
    "quadratic approximation": {"linestyle": "--", "linewidth": 1},
    "ε₀": {"marker": "o", "markersize": 8, "markerfacecolor": "white", "linestyle": "", "clip_on": False, "zorder": 4},
    "lmmse": {"marker": "s", "markersize": 6, "markerfacecolor": "none", "linestyle": "", "clip_on": False},
    "mmse": {"marker": "+", "markersize": 8, "markeredgewidth": 1.4, "linestyle": "", "clip_on": False},
}
_OWN_EPSILON: dict[str, Any] = {"color": GREY, "linestyle": ":", "linewidth": 1.2}


def paper_image(by_eta: Sequence[Plotted], by_zeta: Sequence[Plotted], delta0: float, image_format: str) -> bytes:
    with plot_style():
        figure = Figure(figsize=(11, 5))
        titles = ("The home's size against its drop, η", "The drop's size against the feeder, ζ")
        reach = max(PAPER_REACH, *(curve.epsilon0 + points.epsilons[-1] for curve, points in by_eta))
        for axes, title, curves in zip(figure.subplots(1, 2, sharey=True), titles, (by_eta, by_zeta), strict=True):
            for plotted, colour in zip(curves, COLOURS, strict=False):
                _draw(axes, plotted, colour, reach - plotted[0].epsilon0).set_label(plotted[0].name)
            axes.set(title=title, xlim=(0, 1.02 * reach), xlabel=_TOTAL_LOSS)
            axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.13), ncols=3, columnspacing=1, handlelength=1.2)
        figure.axes[0].set_ylabel(_IMPROVEMENT)
        figure.suptitle(f"What a drop's private sum adds to the substation sensor (P₀ = 1, R₀ = 0.05, δ₀ = {delta0:g})")
        _explain_marks(figure, [])
        return rendered(figure, image_format)


def feeder_image(feeder_name: str, drops: Sequence[Plotted], delta0: float, image_format: str) -> bytes:
    """A panel for each drop, as their ε₀ can lie much further apart than their curves are wide."""
    columns = min(_COLUMNS, len(drops))
    rows = math.ceil(len(drops) / columns)
    with plot_style():
        figure = Figure(figsize=(max(9, 3 * columns), 1.4 + 2.6 * rows))
        panels = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
        for axes, plotted in zip(panels, drops, strict=False):
            _draw_drop(axes, plotted)
        for axes in panels[len(drops) :]:
            axes.remove()
        bounded = all(math.isfinite(curve.epsilon0) for curve, _ in drops)
        across = f"{_TOTAL_LOSS}, at δ₀ = {delta0:g}" if bounded else "ε alone, as a noiseless sensor has no ε₀"
        for axes in figure.axes[-columns:]:
            axes.set_xlabel(across, fontsize=9)
        figure.supylabel(_IMPROVEMENT, fontsize=10)
        figure.suptitle(f"Feeder {label(feeder_name)}: what each drop's private sum adds to the substation sensor")
        _explain_marks(figure, [Line2D([], [], label="today's ε", **_OWN_EPSILON)])
        return rendered(figure, image_format)


def _draw_drop(axes: Axes, plotted: Plotted) -> None:
    curve, points = plotted
    start, reach = _start(plotted), float(points.epsilons[-1])
    _draw(axes, plotted, COLOURS[0], 1.04 * reach)
    axes.axvline(start + curve.epsilon, **_OWN_EPSILON)
    axes.set_xlim(start - 0.06 * reach, start + 1.04 * reach)
    axes.xaxis.set_major_locator(MaxNLocator(4))
    figures = f"η = {curve.eta:.3g}, ζ = {curve.zeta:.2g}, Kⱼ = {curve.improvement:.2g}"
    axes.set_title(f"{label(curve.name)}\n{figures}", fontsize=10)


def _draw(axes: Axes, plotted: Plotted, colour: str, reach: float) -> Line2D:
    curve, points = plotted
    start, epsilons = _start(plotted), np.linspace(0, reach, 300)
    axes.plot(start + epsilons, curve.curvature * epsilons**2, color=colour, **_MARKS["quadratic approximation"])
    if math.isfinite(curve.epsilon0):
        axes.plot(start, 0, color=colour, **_MARKS["ε₀"])
    for method, gains in points.improvements.items():
        axes.plot(start + points.epsilons, gains.clip(0, 1), color=colour, **_MARKS[method])
    axes.set_ylim(0, 1)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    bound = paper.improvement(epsilons, curve.curvature)
    return axes.plot(start + epsilons, bound, color=colour, **_MARKS["bound Kⱼ"])[0]


def _start(plotted: Plotted) -> float:
    return plotted[0].epsilon0 if math.isfinite(plotted[0].epsilon0) else 0.0


def _explain_marks(figure: Figure, more: list[Line2D]) -> None:
    names = {"ε₀": "ε₀, the sensor alone", "lmmse": "lmmse, simulated", "mmse": "mmse, simulated"}
    marks = [Line2D([], [], color=GREY, label=names.get(name, name), **style) for name, style in _MARKS.items()]
    figure.legend(handles=marks + more, loc="outside lower center", ncols=6, fontsize=9, columnspacing=1.2)
