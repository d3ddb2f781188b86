"""The paper's convex program, solved through its dual and certified by the duality gap.

Let m and H be the mean and covariance of the sums without their Laplace noise, given the substation value, and
r = sums - m. The dual is a box-constrained quadratic program in one pull λ_j for each drop:

    minimise λᵀHλ/2 - rᵀλ  subject to |λ_j| ≤ 1/b_j,  and then  loads = base's mean + base's covariance × λ.

Nothing is inverted, so P may be singular and R_0 may be 0. With g = r - Hλ the gap is Σ (|g_j|/b_j - λ_j g_j), and
no load, nor any sum of loads, is further from the optimum than √(2 × gap) of its standard deviation under `base`.
"""

from functools import cached_property

import numpy as np

from gridveil._estimators.gaussian import Base, Loads, Posterior
from gridveil._estimators.mmse import mmse
from gridveil._estimators.problem import Problem
from gridveil._estimators.tree import Tree
from gridveil._records import Floats

GAP_TOLERANCE = 1e-8
_MOST_STEPS = 60


class Map(Loads):
    """The most probable loads. The error bar is their root mean square distance from the posterior of `mmse`."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        base = Base(problem)
        pull, self.gap = _interior_point(problem, base)
        self.mean = base.mean + base.times(pull)

    @cached_property
    def _posterior(self) -> Posterior:
        return mmse(self._problem)

    @property
    def variance(self) -> Floats:
        return self._posterior.variance + (self.mean - self._posterior.mean) ** 2

    def line_variance(self, tree: Tree) -> Floats:
        return self._posterior.line_variance(tree) + tree.sums(self.mean - self._posterior.mean) ** 2


def _interior_point(problem: Problem, base: Base) -> tuple[Floats, Floats]:
    scale, gaussian = problem.noise
    bound = problem.present / scale
    target = (problem.surprise - base.change) * bound
    x = np.zeros(target.shape)
    low, high = np.ones(x.shape), np.ones(x.shape)
    down, up = 1 + np.maximum(-target, 0), 1 + np.maximum(target, 0)
    for _ in range(_MOST_STEPS):
        slope = target - bound * (base.times(x * bound) + gaussian * x * bound)
        gap = (np.abs(slope) - x * slope).sum(axis=-1, keepdims=True)
        if not (gap > GAP_TOLERANCE).any():
            break
        mu = 0.1 * (low * down + high * up).mean(axis=-1, keepdims=True) / 2
        precision = problem.present / ((down / low + up / high) * scale**2 + gaussian)
        right = slope + mu / low - mu / high
        dx = Posterior(problem, precision, x).respond(precision * right * scale, 0.0)[1] * scale
        d_down, d_up = (mu - down * dx) / low - down, (mu + up * dx) / high - up
        worst = np.max([-dx / low, dx / high, -d_down / down, -d_up / up], axis=(0, -1))[..., None]
        step = (gap > GAP_TOLERANCE) / np.maximum(worst / 0.99, 1)
        x, low, high, down, up = (
            x + step * dx,
            low + step * dx,
            high - step * dx,
            down + step * d_down,
            up + step * d_up,
        )
    return x * bound, gap[..., 0]
