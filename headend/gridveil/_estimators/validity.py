"""How well a round's measurements agree with the prior and with each other. The same for every estimator."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gridveil._estimators.gaussian import Posterior
from gridveil._estimators.laplace import normal_score
from gridveil._estimators.problem import Problem
from gridveil._records import Floats


@dataclass(frozen=True)
class Validity:
    """The fields of `FeederEstimate` that bear the same names, with the problem's batch axes."""

    chi2: Floats
    dof: NDArray[np.int64]
    sum_residual: Floats
    mismatch: Floats
    mismatch_std: Floats


def validity(problem: Problem) -> Validity:
    scale, gaussian = problem.noise
    variance = np.maximum(problem.covariance.variance, 0.0)
    std = np.sqrt(variance + problem.noise_variance)
    # Laplace tails would make the figure far wider than χ², so each sum first moves to its Gaussian quantile.
    surprise = std * normal_score(problem.surprise, variance + gaussian, scale) * problem.present
    linear = Posterior(problem, problem.noise_precision, problem.noise_precision * surprise)
    counted = linear.substation_weight > 0
    of_sums = (surprise * linear.sites_alone(linear.shift)).sum(axis=-1)
    return Validity(
        chi2=of_sums + np.where(counted, linear.mismatch**2 * linear.substation_weight, 0.0),
        dof=problem.present.sum(axis=-1) + counted,
        sum_residual=(problem.sums - problem.mean) / std,
        mismatch=linear.mismatch,
        mismatch_std=np.sqrt(linear.mismatch_variance) + np.zeros(linear.mismatch.shape),
    )
