"""A lower confidence bound on ε from what was seen under two adjacent load patterns.

ε-privacy says that no event is more than e^ε times as likely under one pattern as under the other. The most telling
event is chosen on half of the trials and counted on the other half, so the choice cannot inflate the bound.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import stats

from gridveil._records import Floats

_QUANTILES = np.linspace(0.02, 0.98, 25)


@dataclass(frozen=True)
class Bound:
    epsilon: float
    features: tuple[int, ...]  # the columns that the event looks at


def epsilon_lower_bound(views_a: Floats, views_b: Floats, risk: float) -> Bound:
    """Views are (trials, features). The bound is above the true ε with probability at most `risk`."""
    half = len(views_a) // 2
    pooled = np.vstack([views_a[:half], views_b[:half]])
    cuts = [(column, cut) for column, values in enumerate(pooled.T) for cut in _cut_points(values)]
    if not cuts:
        return Bound(0.0, ())
    columns, limits = (np.array(part) for part in zip(*cuts, strict=True))
    holds_a, holds_b = (_conditions(views, columns, limits) for views in (views_a, views_b))

    # An event is two conditions at once; the diagonal holds the single ones.
    counts_a, counts_b = ((holds[:half].T @ holds[:half]).astype(int) for holds in (holds_a, holds_b))
    # Choosing among so many events favours lucky ones, unless the choice is far stricter than the count.
    low, high = _clopper_pearson(np.arange(half + 1), half, risk / counts_a.size)
    ratios = np.stack([low[counts_a] / high[counts_b], low[counts_b] / high[counts_a]])
    swapped, first, second = np.unravel_index(np.argmax(ratios), ratios.shape)

    hits = [(holds[half:, first] * holds[half:, second]).sum() for holds in (holds_a, holds_b)]
    low, high = _clopper_pearson(hits, len(views_a) - half, risk / 2)
    ratio = low[swapped] / high[1 - swapped]
    features = tuple(sorted({int(columns[index % len(columns)]) for index in (first, second)}))
    return Bound(float(np.log(max(ratio, 1.0))), features)


def _cut_points(values: Floats) -> Floats:
    cuts: Floats = np.unique(np.quantile(values, [0, *_QUANTILES], method="lower"))
    return np.compress(cuts < values.max(), cuts)


def _conditions(views: Floats, columns: NDArray[np.intp], limits: Floats) -> NDArray[np.float32]:
    below = views[:, columns] <= limits
    return np.hstack([below, ~below]).astype(np.float32)


def _clopper_pearson(hits: ArrayLike, trials: int, risk: float) -> tuple[Floats, Floats]:
    """Exact one-sided bounds on a probability, each wrong with probability at most `risk`."""
    count = np.asarray(hits, dtype=float)
    low = np.nan_to_num(stats.beta.ppf(risk, count, trials - count + 1), nan=0.0)
    high = np.nan_to_num(stats.beta.isf(risk, count + 1, trials - count), nan=1.0)
    return low, high
