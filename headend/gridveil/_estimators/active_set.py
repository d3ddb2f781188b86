"""Minimises xᵀHx/2 - rᵀx over the box |x_j| ≤ edge_j, for one dense H and any number of targets r. An edge is 1 or 0.

Knowing which x_j lie on the faces leaves one linear solve. Block pivoting corrects a guess at those faces, in a few
steps if the guess is close, and a few steps of ADMM make a guess that is mostly right. Pivoting can cycle, so only the
duality gap accepts an answer.

At a few drops the cost is the number of numpy calls, hence the bare BLAS and LAPACK routines.
"""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.blas import dasum, idamax
from scipy.linalg.lapack import dposv, spotrf, spotri

from gridveil._estimators.map import GAP_TOLERANCE
from gridveil._records import Floats

TINY = 1e-100
_FEW_DROPS = 48  # up to which a linear solve costs less than the Python around it
_FEW_ROUNDS = 4
_PART_ENTRIES = 2**16
_FLAT = 2.5
_PIVOTS = 10
_PATIENT_STEPS = 400  # of ADMM, for rounds that pivoting left open
_RELAXATION = 1.7
_RIDGE = 1e-12  # keeps the steps of a singular H finite; the gap is always that of H itself
_NUDGE = 1e-6  # of the slope, which moves x off a face that it should leave


class BoxProgram:
    """Holds all that depends on H alone, and nothing of any target."""

    def __init__(self, hessian: Floats) -> None:
        self._hessian = hessian
        self._diagonal = np.abs(hessian.diagonal()) + TINY
        self._ridge = _RIDGE * self._diagonal
        self._root = np.sqrt(self._diagonal)
        # Curvature leaves more x_j off the faces, which makes a guess harder and a pivot dearer.
        curvature = dasum(self._root) / len(hessian)
        self._is_flat = curvature < _FLAT
        self._steps = (min(int(4 + len(hessian) ** 0.4 * (1 + 0.7 * curvature)), 50), _PATIENT_STEPS)

    @cached_property
    def _admm(self) -> tuple[Floats, NDArray[np.float32], NDArray[np.float32]]:
        """The size beyond which no x can answer a target, so that it does not matter; and the matrices of a step."""
        # The penalty is the geometric mean of the curvature and of the box's own scale.
        penalty = 0.3 * self._root + 1e-4 * self._diagonal + 1e-6
        return 2 * dasum(self._root) * self._root + 1, *_admm_matrices(self._hessian, penalty)

    def solve_one(self, target: Floats, edge: Floats) -> tuple[Floats, bool]:
        """Hx, and whether it is certified."""
        if self._is_flat:  # each x_j by itself is guess enough
            answer, certified = self._pivot(target, edge, target / self._diagonal)
            if certified:
                return answer, True
        for steps in self._steps:
            answer, certified = self._pivot(target, edge, self._guess(target, edge, steps))
            if certified:
                break
        return answer, certified

    def solve_many(self, target: Floats, edge: Floats) -> tuple[Floats, NDArray[np.bool_]]:
        """The same for each row."""
        answer, done = np.zeros(target.shape), np.zeros(len(target), dtype=bool)
        drops = len(self._hessian)
        size = 1 + _PART_ENTRIES // (drops**2 if drops <= _FEW_DROPS else drops)
        for steps in self._steps:
            left_over = np.flatnonzero(~done)
            for start in range(0, len(left_over), size):
                part = left_over[start : start + size]
                guess = self._guess(target[part], edge[part], steps)
                answer[part], done[part] = self._pivot_many(target[part], edge[part], guess)
        return answer, done

    def _guess(self, target: Floats, edge: Floats, steps: int) -> Floats:
        """x, beyond the box where it lies on a face. Single precision will do for a guess."""
        reach, of_target, of_state = self._admm
        push = of_target.dot(np.minimum(np.maximum(target, -reach), reach).T.astype(np.float32))
        high = edge.T.astype(np.float32, order="C")
        low, state = -high, np.concatenate((push, push))
        point, inside = state[: len(push)], state[len(push) :]
        for _ in range(steps):
            np.minimum(np.maximum(point, low), high, out=inside)
            np.add(of_state.dot(state), push, out=point)
        return point.T.astype(np.float64, order="C")

    def _pivot(self, target: Floats, edge: Floats, guess: Floats) -> tuple[Floats, bool]:
        hessian, low = self._hessian, -edge
        for _ in range(_PIVOTS):
            x, free = np.minimum(np.maximum(guess, low), edge), (np.abs(guess) < edge).nonzero()[0]
            answer = hessian.dot(x)
            if len(free):
                system = hessian.take(free, 0).take(free, 1)
                system.ravel()[:: len(free) + 1] += self._ridge[free]
                _, step, failed = dposv(system.T, (target - answer)[free], 1, 1)  # lower triangle, overwritten
                if failed:
                    break
                x[free] += step
                answer = hessian.dot(x)
            slope = (target - answer) * edge
            if abs(x[idamax(x)]) <= 1 and dasum(np.abs(slope) - x * slope) <= GAP_TOLERANCE:
                return answer, True
            guess = x + _NUDGE * slope
        return answer, False

    def _pivot_many(self, target: Floats, edge: Floats, guess: Floats) -> tuple[Floats, NDArray[np.bool_]]:
        """`_pivot` for all rounds at once, while that is quicker than one by one."""
        hessian, rounds = self._hessian, np.arange(len(target))
        answer, done = np.zeros(target.shape), np.zeros(len(target), dtype=bool)
        for _ in range(_PIVOTS):
            if len(rounds) <= _FEW_ROUNDS or len(hessian) > _FEW_DROPS:
                break
            x, free = np.minimum(np.maximum(guess, -edge), edge), np.abs(guess) < edge
            systems = hessian * (free[:, :, None] & free[:, None, :])
            np.einsum("...jj->...j", systems)[...] += np.where(free, self._ridge, 1.0)
            try:
                x += np.linalg.solve(systems, ((target - x @ hessian) * free)[..., None])[..., 0]
            except np.linalg.LinAlgError:
                break
            answer[rounds] = tried = x @ hessian
            slope = (target - tried) * edge
            good = (np.abs(x) <= 1).all(axis=1) & (np.abs(np.abs(slope) - x * slope).sum(axis=1) <= GAP_TOLERANCE)
            done[rounds] = good
            rounds, target, edge, guess = rounds[~good], target[~good], edge[~good], (x + _NUDGE * slope)[~good]
        for round_, *one in zip(rounds, target, edge, guess, strict=True):
            answer[round_], done[round_] = self._pivot(*one)
        return answer, done


def _admm_matrices(hessian: Floats, penalty: Floats) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """A and B, where a step of ADMM takes a point u, whose nearest point in the box is v, to A r + B [u; v].

    That step is u + α ((H + ρ)⁻¹ (r + ρ (2v - u)) - v), with α the relaxation and ρ the penalty.
    """
    drops, rho = len(hessian), penalty.astype(np.float32)
    system = hessian.astype(np.float32)
    system.ravel()[:: drops + 1] += rho
    factor, failed = spotrf(system.T, lower=True, overwrite_a=True)
    half = np.diag(1 / rho) if failed else spotri(factor, lower=True, overwrite_c=True)[0]
    half *= _RELAXATION
    push = np.add(half.T, half, order="C")
    push.ravel()[:: drops + 1] = half.diagonal()
    step = np.empty((drops, 2 * drops), dtype=np.float32)
    np.multiply(push, -rho, out=step[:, :drops])
    np.multiply(push, rho + rho, out=step[:, drops:])
    step.ravel()[:: 2 * drops + 1] += 1
    step.ravel()[drops :: 2 * drops + 1] -= _RELAXATION
    return push, step
