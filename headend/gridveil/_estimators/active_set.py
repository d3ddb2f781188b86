"""The quick solver of `map`'s dual, for rounds that share one dense covariance and have pure Laplace noise.

In x_j = b_j λ_j the dual is: minimise xᵀHx/2 - rᵀx over the cube |x_j| ≤ 1. Knowing which x_j lie on its faces
leaves one linear solve. Block pivoting corrects a guess at those faces, in a few steps if the guess is close, and
a few steps of ADMM make a guess that is mostly right. Pivoting can cycle, so only the duality gap accepts an answer.

At a few drops the cost is the number of numpy calls, hence the bare BLAS and LAPACK routines.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.blas import dasum, idamax
from scipy.linalg.lapack import dposv, spotrf, spotri

from gridveil._estimators.gaussian import FIXED_TOTAL
from gridveil._estimators.map import GAP_TOLERANCE
from gridveil._estimators.problem import LEAST_SCALE, Problem
from gridveil._records import Floats

_FEW_DROPS = 48  # up to which a linear solve costs less than the Python around it
_FEW_ROUNDS = 4
_PART_ENTRIES = 2**17
_PIVOTS = 10
_ADMM_STEPS = (20, 400)  # for all rounds, and again for those that pivoting left open
_RELAXATION = 1.7
_RIDGE = 1e-12  # keeps the steps of a singular H finite; the gap is always that of H itself
_NUDGE = 1e-6  # of the slope, which moves x off a face that it should leave
_TINY = 1e-100


def dense_map(problem: Problem) -> tuple[Floats, list[int]]:
    """The loads, and the rounds whose answer is not certified and must not be used."""
    surprise, total_surprise = problem.sums - problem.mean, problem.substation - math.fsum(problem.mean.tolist())
    if surprise.ndim == 1:
        change, certified = _one_round(problem, surprise, float(total_surprise))
        return problem.mean + change, [] if certified else [0]
    loads, done = np.empty(surprise.shape), np.empty(len(surprise), dtype=bool)
    missing = np.isnan(total_surprise)
    for rounds, measured in ((np.flatnonzero(~missing), True), (np.flatnonzero(missing), False)):
        if len(rounds):
            totals = np.asarray(total_surprise)[rounds] if measured else None
            change, done[rounds] = _many_rounds(problem, surprise[rounds], totals)
            loads[rounds] = problem.mean + change
    return loads, np.flatnonzero(~done).tolist()


def _after_substation(problem: Problem, measured: bool) -> tuple[Floats, Floats, Floats]:
    """`base`'s gain and covariance, and the bounds 1/b_j."""
    matrix = problem.covariance.matrix
    variance = matrix.diagonal()
    bound = np.reciprocal(np.maximum(problem.scale, LEAST_SCALE * np.sqrt(variance) + _TINY))
    with_total = np.add.reduce(matrix)
    total = math.fsum(with_total.tolist()) + problem.substation_variance
    if not measured or total <= FIXED_TOTAL * dasum(variance):
        return np.zeros(len(matrix)), matrix, bound
    gain = with_total / total
    explained = with_total[:, None] * gain
    return gain, np.subtract(matrix, explained, out=explained), bound


def _scaled(covariance: Floats, bound: Floats) -> Floats:
    hessian = covariance * bound
    hessian *= bound[:, None]
    return hessian


def _one_round(problem: Problem, surprise: Floats, total_surprise: float) -> tuple[Floats, bool]:
    measured = not math.isnan(total_surprise)
    gain, covariance, bound = _after_substation(problem, measured)
    change = gain * total_surprise if measured else gain
    if math.isnan(dasum(surprise)):
        bound[np.isnan(surprise)] = 0.0
        surprise = np.where(bound > 0, surprise, 0.0)
    hessian, target = _scaled(covariance, bound), (surprise - change) * bound
    x, certified = target, False
    if len(target) <= _FEW_DROPS:
        x, certified = _pivot(hessian, target, target / (np.abs(hessian.diagonal()) + _TINY))
    for steps in _ADMM_STEPS:
        if not certified:
            x, certified = _pivot(hessian, target, _Admm(hessian).guess(target, np.ones(1), steps))
    return change + covariance.dot(x * bound), certified


def _many_rounds(problem: Problem, surprise: Floats, totals: Floats | None) -> tuple[Floats, NDArray[np.bool_]]:
    gain, covariance, bound = _after_substation(problem, totals is not None)
    change = gain if totals is None else totals[:, None] * gain
    present = ~np.isnan(surprise)
    hessian, target = _scaled(covariance, bound), np.where(present, (surprise - change) * bound, 0.0)
    admm, edge = _Admm(hessian), present.astype(np.float64)  # a missing sum's x is held at 0
    x, done = np.zeros(target.shape), np.zeros(len(target), dtype=bool)
    size = _PART_ENTRIES // len(hessian) ** 2 if len(hessian) <= _FEW_DROPS else 1 + _PART_ENTRIES // len(hessian)
    for steps in _ADMM_STEPS:
        left_over = np.flatnonzero(~done)
        for start in range(0, len(left_over), size):
            part = left_over[start : start + size]
            guess = admm.guess(target[part], edge[part], steps)
            x[part], done[part] = _pivot_many(hessian, target[part], edge[part], guess)
    return change + (x * bound) @ covariance, done


class _Admm:
    """Guesses x, beyond the cube where it lies on a face. Single precision will do for a guess."""

    def __init__(self, hessian: Floats) -> None:
        diagonal = np.abs(hessian.diagonal())
        root = np.sqrt(diagonal)
        self._reach = 2 * root * root.sum() + 1  # no x can answer a target beyond this, so its size does not matter
        # The geometric mean of the curvature and of the cube's own scale.
        self._penalty = (0.3 * root + 1e-4 * diagonal + 1e-6).astype(np.float32)
        system = hessian.astype(np.float32)
        system.reshape(-1)[:: len(system) + 1] += self._penalty
        factor, failed = spotrf(system.T, lower=True, overwrite_a=True)
        half = np.diag(1 / self._penalty) if failed else spotri(factor, lower=True, overwrite_c=True)[0]
        self._inverse = half + half.T
        np.fill_diagonal(self._inverse, half.diagonal())

    def guess(self, target: Floats, edge: Floats, steps: int) -> Floats:
        push = np.clip(target, -self._reach, self._reach).astype(np.float32)
        high = edge.astype(np.float32)
        low, point = -high, np.zeros(push.shape, dtype=np.float32)
        for _ in range(steps):
            inside = np.minimum(np.maximum(point, low), high)
            point += _RELAXATION * ((push + self._penalty * (inside + inside - point)) @ self._inverse - inside)
        return point.astype(np.float64)


def _pivot(hessian: Floats, target: Floats, guess: Floats) -> tuple[Floats, bool]:
    """x, and whether it is certified."""
    for _ in range(_PIVOTS):
        x = np.minimum(np.maximum(guess, -1.0), 1.0)
        free = (x == guess).nonzero()[0]
        slope = target - hessian.dot(x)
        if len(free):
            system = hessian.take(free, axis=0).take(free, axis=1)
            diagonal = system.ravel()[:: len(free) + 1]
            diagonal += _RIDGE * diagonal + _TINY
            _, step, failed = dposv(system.T, slope[free], 1, 1)  # lower triangle, overwritten
            if failed:
                break
            x[free] += step
            slope = target - hessian.dot(x)
        if abs(x[idamax(x)]) <= 1 and dasum(np.abs(slope) - x * slope) <= GAP_TOLERANCE:
            return x, True
        guess = x + _NUDGE * slope
    return x, False


def _pivot_many(hessian: Floats, target: Floats, edge: Floats, guess: Floats) -> tuple[Floats, NDArray[np.bool_]]:
    """`_pivot` for all rounds at once, while that is quicker than one by one."""
    solved, done = np.zeros(target.shape), np.zeros(len(target), dtype=bool)
    rounds, ridge = np.arange(len(target)), _RIDGE * np.abs(hessian.diagonal()) + _TINY
    for _ in range(_PIVOTS):
        if len(rounds) <= _FEW_ROUNDS or len(hessian) > _FEW_DROPS:
            break
        x, free = np.minimum(np.maximum(guess, -edge), edge), np.abs(guess) < edge
        systems = hessian * (free[:, :, None] & free[:, None, :])
        np.einsum("...jj->...j", systems)[...] += np.where(free, ridge, 1.0)
        try:
            x += np.linalg.solve(systems, ((target - x @ hessian) * free)[..., None])[..., 0]
        except np.linalg.LinAlgError:
            break
        slope = (target - x @ hessian) * edge
        good = (np.abs(x) <= 1).all(axis=1) & (np.abs(np.abs(slope) - x * slope).sum(axis=1) <= GAP_TOLERANCE)
        solved[rounds[good]], done[rounds[good]] = x[good], True
        rounds, target, edge, guess = rounds[~good], target[~good], edge[~good], (x + _NUDGE * slope)[~good]
    for row, round_ in enumerate(rounds):
        own = hessian if edge[row].all() else _scaled(hessian, edge[row])
        solved[round_], done[round_] = _pivot(own, target[row], guess[row] * edge[row])
    return solved, done
