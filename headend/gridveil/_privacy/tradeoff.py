"""The trade-off between a home's privacy and the estimate of its drop: the paper's bound, and simulated estimators."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridveil._estimators import ESTIMATORS, Dense, Problem
from gridveil._feeder import Drop, Feeder
from gridveil._privacy import paper
from gridveil._records import Floats

SIMULATED = ("lmmse", "mmse")
_MAX_SIMULATED_DROPS = 12
_DRAWS = 8000
_POINTS = 6

# The paper's example, and two more values of each quantity, chosen so that both figures have the same three ε₀.
_P0, _R0, _ETA, _ZETA = 1.0, 0.05, 0.01, 0.1
_ETAS, _ZETAS = (0.001, _ETA, 0.05), (0.01, _ZETA, 0.5)
_PAPER_DROPS = 5
_PAPER_EPSILON = 0.1
PAPER_REACH = 1.0  # of the figures' axis, ε₀ + ε


@dataclass(frozen=True)
class Curve:
    name: str
    eta: float
    zeta: float
    epsilon0: float
    curvature: float
    epsilon: float  # the drop's own, at which K_j is quoted

    @property
    def improvement(self) -> float:
        return float(paper.improvement(np.array(self.epsilon), self.curvature))


@dataclass(frozen=True)
class Simulated:
    epsilons: Floats
    improvements: dict[str, Floats]  # by estimator


Plotted = tuple[Curve, Simulated]


def paper_figures(delta0: float) -> tuple[list[Plotted], list[Plotted]]:
    """The curves for varying η, and those for varying ζ."""
    cases = [(eta, _ZETA) for eta in _ETAS] + [(_ETA, zeta) for zeta in _ZETAS]
    plotted = {case: _paper_case(*case, delta0) for case in dict.fromkeys(cases)}
    return [plotted[case] for case in cases[: len(_ETAS)]], [plotted[case] for case in cases[len(_ETAS) :]]


def _paper_case(eta: float, zeta: float, delta0: float) -> Plotted:
    variance = zeta * (_P0 + _R0)
    width = math.sqrt(eta * variance)
    epsilon0 = paper.epsilon0_exact(width / math.sqrt(_R0), delta0)
    curve = Curve(f"η = {eta:g}, ζ = {zeta:g}", eta, zeta, epsilon0, paper.curvature(eta, zeta), _PAPER_EPSILON)
    # The paper fixes only one drop and the total. The others share the rest of the variance evenly.
    variances = np.append(variance, np.full(_PAPER_DROPS - 1, (_P0 - variance) / (_PAPER_DROPS - 1)))
    epsilons = _spaced(min(PAPER_REACH - epsilon0, _reach(curve.curvature)) if epsilon0 < PAPER_REACH else PAPER_REACH)
    gains = _simulate(np.diag(variances), _R0, np.full(_PAPER_DROPS, width), np.ones(_PAPER_DROPS), epsilons)
    return curve, Simulated(epsilons, {name: gain[:, 0] for name, gain in gains.items()})


def feeder_curves(feeder: Feeder, drops: Sequence[Drop], covariance: Floats, delta0: float) -> list[Curve]:
    """With correlated loads, and the extra noise that allowing for colluders adds to a full roster's sum."""
    with_total = covariance.sum(axis=1)
    substation_variance = float(with_total.sum()) + feeder.sigma**2
    curves = []
    for drop, index in zip(drops, _indices(feeder, drops), strict=True):
        variance, width = float(covariance[index, index]), _width(drop)
        zeta = variance / substation_variance if substation_variance else 0.0
        explained = with_total[index] ** 2 / substation_variance if substation_variance else 0.0
        base_error = max(0.0, variance - float(explained))
        curves.append(
            Curve(
                name=drop.name,
                eta=width**2 / variance if variance else math.inf,
                zeta=zeta,
                epsilon0=paper.epsilon0_exact(paper.sensor_ratio(width, feeder.sigma), delta0),
                curvature=base_error / (2 * width**2 * drop.privacy.noise_shape(len(drop.meters))),
                epsilon=drop.privacy.epsilon,
            )
        )
    return curves


def typical_curves(curves: Sequence[Curve]) -> list[Curve]:
    """As many as a figure holds, evenly from the lowest K_j to the highest, in the feeder's order."""
    ranked = sorted(curves, key=lambda curve: curve.improvement)
    kept = {ranked[round(rank)] for rank in np.linspace(0, len(ranked) - 1, _MAX_SIMULATED_DROPS)}
    return [curve for curve in curves if curve in kept]


def simulate_drops(feeder: Feeder, curves: Sequence[Curve], covariance: Floats) -> list[Plotted]:
    """Only these drops report. The rest of the feeder is one load without meters, so its size costs nothing."""
    by_name = {drop.name: drop for drop in feeder.drops}
    drops = [by_name[curve.name] for curve in curves]
    parts = np.equal.outer(_indices(feeder, drops), np.arange(len(feeder.drops))).astype(np.float64)
    parts = np.vstack([parts, 1 - parts.sum(axis=0)])
    widths = np.array([*map(_width, drops), np.nan])
    shapes = np.array([*(drop.privacy.noise_shape(len(drop.meters)) for drop in drops), 1.0])
    typical = float(np.median([curve.curvature for curve in curves]))
    own = max(curve.epsilon for curve in curves)
    epsilons = _spaced(max(1.1 * own, min(_reach(typical), 100 * own)))
    gains = _simulate(parts @ covariance @ parts.T, feeder.sigma**2, widths, shapes, epsilons)
    return [
        (curve, Simulated(epsilons, {name: gain[:, index] for name, gain in gains.items()}))
        for index, curve in enumerate(curves)
    ]


def _simulate(covariance: Floats, r0: float, widths: Floats, shapes: Floats, epsilons: Floats) -> dict[str, Floats]:
    """1 - MSE / MSE of `base` on Gaussian loads, as (epsilons, drops). A drop whose width is NaN sends no sum."""
    random = np.random.default_rng(0)
    mean, size = np.zeros(len(widths)), (_DRAWS, len(widths))
    loads = random.multivariate_normal(mean, covariance, _DRAWS, method="eigh", check_valid="ignore")
    substation = loads.sum(axis=1) + random.normal(0, math.sqrt(r0), _DRAWS)
    unit_noise = random.gamma(shapes, size=size) - random.gamma(shapes, size=size)

    def error(method: str, epsilon: float) -> Floats:
        sums, scales = loads + unit_noise * widths / epsilon, np.nan_to_num(widths, nan=1.0) / epsilon
        problem = Problem(mean, Dense(covariance), substation, np.array(r0), sums, scales, noise_shape=shapes)
        squared: Floats = np.mean((ESTIMATORS[method](problem).mean - loads) ** 2, axis=0)
        return squared

    base = error("base", 1.0)
    known = base <= 1e-12 * np.trace(covariance)  # such a drop leaves nothing to improve
    base = np.where(known, 1.0, base)
    return {
        method: np.array([np.where(known, 0.0, 1 - error(method, epsilon) / base) for epsilon in epsilons])
        for method in SIMULATED
    }


def _reach(curvature: float) -> float:
    """The ε at which K_j is 0.9."""
    return 3 / math.sqrt(curvature) if curvature else math.inf


def _spaced(reach: float) -> Floats:
    return np.linspace(0, reach, _POINTS + 1)[1:]


def _width(drop: Drop) -> float:
    return drop.privacy.clip[1] - drop.privacy.clip[0]


def _indices(feeder: Feeder, drops: Sequence[Drop]) -> list[int]:
    position = {drop.name: index for index, drop in enumerate(feeder.drops)}
    return [position[drop.name] for drop in drops]
