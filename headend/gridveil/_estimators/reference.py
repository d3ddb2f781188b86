"""The paper's convex program as cvxpy states it: the fallback of `map`, and the oracle of its tests."""

import warnings
from typing import Any

import numpy as np

from gridveil._errors import GridveilError
from gridveil._estimators.covariance import Covariance, LowRank
from gridveil._estimators.gaussian import FIXED_TOTAL
from gridveil._estimators.problem import Problem
from gridveil._records import Floats


def reference_map(problem: Problem) -> Floats:
    """The loads of one round. They are written as mean + √P × white, so that P may be singular."""
    import cvxpy as cp

    unit = float(np.sqrt(problem.covariance.variance.max())) or 1.0  # solvers' tolerances are partly absolute
    change, cost = _prior(problem.covariance, unit)
    total_surprise = float(problem.substation_surprise) / unit
    total_variance = problem.covariance.times(np.ones(len(problem.mean))).sum() + problem.substation_variance
    constraints = []
    if np.isfinite(total_surprise) and total_variance > FIXED_TOTAL * problem.covariance.variance.sum():
        sensor_noise = cp.Variable()
        constraints.append(
            cp.sum(change) + np.sqrt(problem.substation_variance) / unit * sensor_noise == total_surprise
        )
        cost += cp.square(sensor_noise) / 2
    scale, gaussian = problem.noise
    gaussian_noise = cp.Variable(len(problem.mean))
    laplace_noise = problem.surprise / unit - change - cp.multiply(np.sqrt(gaussian) / unit, gaussian_noise)
    cost += cp.sum_squares(gaussian_noise) / 2 + (problem.present * unit / scale) @ cp.abs(laplace_noise)
    program = cp.Problem(cp.Minimize(cost), constraints)
    try:
        with warnings.catch_warnings(action="ignore"):  # that the answer met only the solver's looser tolerances
            program.solve(solver=cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-12, tol_feas=1e-10)
    except cp.SolverError:
        pass
    if change.value is None:
        raise GridveilError(
            "map found no solution: the measurements contradict the covariance by many orders of magnitude"
        )
    loads: Floats = problem.mean + unit * change.value
    return loads


def _prior(covariance: Covariance, unit: float) -> tuple[Any, Any]:
    """The loads less their mean, and the prior's cost."""
    import cvxpy as cp

    if isinstance(covariance, LowRank):
        own, factor = covariance.own, covariance.factor
    else:
        values, vectors = np.linalg.eigh(covariance.matrix)
        kept = values > len(values) * np.finfo(float).eps * values[-1]
        own, factor = np.zeros(len(values)), vectors[:, kept] * np.sqrt(values[kept])
    drops, rank = factor.shape
    white = cp.Variable(drops + rank)
    change = cp.multiply(np.sqrt(own) / unit, white[:drops])
    if rank:
        change = change + factor / unit @ white[drops:]
    return change, cp.sum_squares(white) / 2
