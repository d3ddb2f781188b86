"""The distribution of the noise in a sum, as seen by a head-end that knows its colluders' shares.

Honest shares add up to NB(shape) - NB(shape), with shape = honest meters / parties and ratio r = exp(-1/b).
At shape 1 that is discrete Laplace. Below 1, the contour integral for its mass function closes on a branch cut:

    f(k) = sin(π s)/π (1-r)^2s ∫ (r e^-u)^|k| e^-su (1 - e^-u)^-s (1 - r² e^-u)^-s du,   u from 0 to ∞.

So f is a mixture of two-sided geometric distributions, and has closed forms at any k however large b is.
It is symmetric, falls with |k|, and is log-convex on either side.
"""

import math
from dataclasses import dataclass

import numpy as np

from gridveil._records import Floats

_LOG_STEP = 0.25  # of the trapezoid rule in log u, whose error is then about exp(-π² / step)
_FLAT_BELOW = 1e-12  # u under this fraction of the smallest scale in play changes nothing


@dataclass(frozen=True)
class Noise:
    """f(k) = Σ exp(log_weights - decays |k|), for whole steps k."""

    log_weights: Floats
    decays: Floats

    def log_mass(self, steps: Floats) -> Floats:
        return _log_sum(self.log_weights - np.outer(np.abs(steps), self.decays))

    def log_mass_between(self, first: Floats, last: Floats) -> Floats:
        """Of each run of steps, ends included. No run may cross zero; an end may be infinite."""
        nearest = np.minimum(np.abs(first), np.abs(last))
        series = np.expm1(-np.outer(last - first + 1, self.decays)) / np.expm1(-self.decays)
        return _log_sum(self.log_weights - np.outer(nearest, self.decays) + np.log(series))

    def epsilon(self, shift: int) -> float:
        """The largest log-ratio of chances when a reading moves by `shift` steps. Log-convexity puts it at 0."""
        at_zero, at_shift = self.log_mass(np.array([0.0, shift]))
        return float(at_zero - at_shift)


def honest_noise(decay: float, shape: float = 1.0) -> Noise:
    """`decay` is 1/b in steps. A shape above 1 only adds independent noise, so it is bounded by shape 1."""
    if shape >= 1:
        return Noise(np.log([math.tanh(decay / 2)]), np.array([decay]))
    smallest_u = _FLAT_BELOW * min(decay, 1e-6)
    u = np.exp(np.arange(math.log(smallest_u), math.log(40 / shape), _LOG_STEP))
    log_weights = np.log(u) - shape * (u + np.log(-np.expm1(-u)) + np.log(-np.expm1(-2 * decay - u)))
    # The nodes below the first differ from it only by a geometric factor, so it stands for them all.
    log_weights[0] -= math.log(-math.expm1(-(1 - shape) * _LOG_STEP))
    log_weights += math.log(_LOG_STEP * math.sin(math.pi * shape) / math.pi) + 2 * shape * math.log(-math.expm1(-decay))
    return Noise(log_weights, decay + u)


def _log_sum(logs: Floats) -> Floats:
    # scipy's logsumexp takes five times as long on arrays this small, and a feeder can need thousands.
    largest = logs.max(axis=1)
    total: Floats = largest + np.log(np.exp(logs - largest[:, None]).sum(axis=1))
    return total
