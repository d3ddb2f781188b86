"""Many small Kalman filters side by side, each of which also learns how restless its load is."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from gridveil._records import Floats
from gridveil._tracking.states import COUNT, FAST, IS_FAST, LEVEL

Stored = NDArray[np.float32]

_ROWS, _COLUMNS = np.triu_indices(COUNT)
_IN_TRIANGLE = np.empty((COUNT, COUNT), dtype=np.intp)
_IN_TRIANGLE[_ROWS, _COLUMNS] = _IN_TRIANGLE[_COLUMNS, _ROWS] = np.arange(len(_ROWS))
_HEAD = COUNT + 3
PACKED = _HEAD + len(_ROWS)  # numbers stored for one filter
_MOST_SQUARED_SURPRISE = 12.0  # in variances: no one round may set a filter's unrest
_MOST_UNREST = 8.0


@dataclass(frozen=True)
class Dynamics:
    """How each filter's states move. Variances are in units of the load's usual variance at that time of day."""

    white: Floats  # (..., filters) the part that no state remembers
    variance: Floats  # (..., filters, states) in the long run
    memory_s: Floats  # (..., filters, states)
    anchor: Floats  # (..., filters, states) where each state returns to
    unrest_variance: Floats  # (..., filters)
    unrest_memory_s: Floats  # (..., filters)


@dataclass(frozen=True)
class Forecast:
    mean: Floats  # (..., filters)
    variance: Floats
    fast_variance: Floats  # the part of `variance` that grows with unrest
    with_states: Floats  # (..., filters, states) covariance of the load with each state
    design: Floats


@dataclass
class Bank:
    mean: Floats  # (..., filters, states)
    covariance: Floats  # (..., filters, states, states)
    unrest: Floats  # (..., filters) the log of the factor on the fast variances
    unrest_variance: Floats
    bias: Floats  # (..., filters) the mean of the last few surprises, in standard deviations

    @classmethod
    def at_rest(cls, dynamics: Dynamics) -> Self:
        """What is known long after the last measurement."""
        covariance = dynamics.variance[..., None] * np.eye(COUNT)
        unrest_variance = dynamics.unrest_variance.astype(float)
        unrest, bias = np.zeros((2, *unrest_variance.shape))
        return cls(dynamics.anchor.astype(float), covariance, unrest, unrest_variance, bias)

    @classmethod
    def unpacked(cls, packed: Stored) -> Self:
        values = packed.astype(float)
        covariance = values[..., _HEAD:].take(_IN_TRIANGLE, axis=-1)
        return cls(values[..., :COUNT], covariance, values[..., COUNT], values[..., COUNT + 1], values[..., COUNT + 2])

    def packed(self) -> Stored:
        flat = self.covariance.reshape(*self.unrest.shape, -1)
        triangle = flat.take(_ROWS * COUNT + _COLUMNS, axis=-1)
        parts = [self.mean, self.unrest[..., None], self.unrest_variance[..., None], self.bias[..., None], triangle]
        return np.concatenate(parts, axis=-1, dtype=np.float32)

    def forecast(self, dynamics: Dynamics, elapsed_s: Floats, design: Floats, busyness: Floats | float) -> Forecast:
        """Moves on by `elapsed_s` (..., 1). `busyness` is a further factor on the fast variances."""
        unrest_kept = np.exp(-elapsed_s / dynamics.unrest_memory_s)
        self.unrest *= unrest_kept
        self.unrest_variance += (1 - unrest_kept**2) * (dynamics.unrest_variance - self.unrest_variance)
        factor = busyness * np.exp(self.unrest)

        kept = np.exp(-elapsed_s[..., None] / dynamics.memory_s)
        self.mean = dynamics.anchor + kept * (self.mean - dynamics.anchor)
        self.covariance *= _outer(kept, kept)
        variances = np.einsum("...kk->...k", self.covariance)
        variances += (1 - kept**2) * dynamics.variance * np.where(IS_FAST, factor[..., None], 1.0)

        usual_variance = design[..., 0] ** 2
        white = dynamics.white * factor * usual_variance
        with_states = (self.covariance @ design[..., None])[..., 0]
        fast = white + usual_variance * np.abs(self.covariance[..., FAST, FAST].sum(axis=(-2, -1)))
        variance = white + np.maximum((with_states * design).sum(axis=-1), 0)
        return Forecast((self.mean * design).sum(axis=-1), variance, np.minimum(fast, variance), with_states, design)

    def update(self, forecast: Forecast, pull: Floats, curvature: Floats) -> None:
        """Takes in a measurement, given the slope and curvature of its log likelihood in the forecast's mean."""
        self.mean += forecast.with_states * pull[..., None]
        self.covariance -= _outer(forecast.with_states * curvature[..., None], forecast.with_states)

    def learn_unrest(self, forecast: Forecast, pull: Floats, curvature: Floats, information: Floats) -> None:
        """One scoring step. `information` is the mean of pull², and 0 where nothing was measured."""
        score = forecast.fast_variance * (np.minimum(pull**2, _MOST_SQUARED_SURPRISE * information) - curvature) / 2
        self.unrest_variance /= 1 + self.unrest_variance * (forecast.fast_variance * information) ** 2 / 2
        self.unrest = np.clip(self.unrest + self.unrest_variance * score, -_MOST_UNREST, _MOST_UNREST)

    def add_step(self, forecast: Forecast, step: Floats, variance: Floats) -> Forecast:
        """Adds a step of that size and variance to each load, and returns the forecast with it.

        Whether it will last or fade within the hour is left open, for the next sums to say.
        """
        pair = slice(FAST.stop - 1, LEVEL.start + 1)
        per_load = 1 / np.where(forecast.design[..., pair] > 0, forecast.design[..., pair], np.inf)
        has_load = per_load[..., 0] > 0
        step, variance = step * has_load, variance * has_load
        both, either = per_load / 2, step[..., None] * per_load * [0.5, -0.5]
        self.mean[..., pair] += step[..., None] * both
        self.covariance[..., pair, pair] += _outer(both * variance[..., None], both) + _outer(either, either)
        with_states = forecast.with_states.copy()
        with_states[..., pair] += variance[..., None] * both
        return replace(
            forecast, mean=forecast.mean + step, variance=forecast.variance + variance, with_states=with_states
        )


def add_variance(packed: Stored, state: int, variance: Floats) -> Stored:
    """The same packed filters, less sure of one state."""
    wider = packed.copy()
    wider[..., _HEAD + _IN_TRIANGLE[state, state]] += variance
    return wider


def is_sound(packed: Stored) -> bool:
    variances = packed[..., _HEAD + _IN_TRIANGLE.diagonal()]
    is_bounded = np.isfinite(packed).all() and (np.abs(packed[..., COUNT]) <= _MOST_UNREST).all()
    return bool(is_bounded and (variances >= 0).all() and (packed[..., COUNT + 1] >= 0).all())


def _outer(left: Floats, right: Floats) -> Floats:
    products: Floats = np.einsum("...j,...k->...jk", left, right)
    return products
