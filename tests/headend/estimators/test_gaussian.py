"""`base`, `pair` and `lmmse` against the paper, and every estimator against Monte Carlo."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gridveil import estimate
from gridveil._estimators import ESTIMATORS, Tree
from tests.headend.estimators.problems import METHODS, covariance, draw, linear_estimate, problem_of

ROUNDS = 30_000
PARENTS = [-1, 0, 0, 2, -1]


@pytest.mark.parametrize("drops", [1, 5, 40])
def test_linear_estimators_follow_the_papers_formulas(drops):
    rng = np.random.default_rng(drops)
    given, _ = draw(rng, covariance(rng, drops))
    for method, used in (("base", [0]), ("lmmse", list(range(drops + 1)))):
        mean, cov = linear_estimate(**given, used=used)
        result = estimate(**given, method=method)
        assert_allclose(result.mean, mean)
        assert_allclose(result.std**2, cov.diagonal())
        assert_allclose(result.cov, cov, atol=1e-12)
    pair = estimate(**given, method="pair")
    for drop in range(drops):
        mean, cov = linear_estimate(**given, used=[0, drop + 1])
        assert_allclose([pair.mean[drop], pair.std[drop] ** 2], [mean[drop], cov[drop, drop]])


def test_the_gain_of_pair_is_the_papers_k():
    rng = np.random.default_rng(0)
    given, _ = draw(rng, covariance(rng, 4))
    total, own, with_total = given["r0"] + given["cov"].sum(), given["cov"].diagonal(), given["cov"].sum(axis=1)
    k = (total * own - with_total**2) / (total * (own + 2 * given["scale"] ** 2) - with_total**2)
    assert_allclose(estimate(**given, method="pair").std ** 2, estimate(**given, method="base").std ** 2 * (1 - k))


@pytest.fixture(scope="module", params=[0.4, 1.5], ids=["light noise", "heavy noise"])
def trial(request):
    rng = np.random.default_rng(1)
    given, loads = draw(rng, covariance(rng, len(PARENTS)), rounds=ROUNDS, noise=request.param)
    return given, loads, {method: estimate(**given, method=method) for method in METHODS}


@pytest.mark.parametrize("method", METHODS)
def test_errors_are_unbiased_and_of_the_stated_variance(trial, method):
    _, loads, results = trial
    errors, variance = results[method].mean - loads, np.mean(results[method].std ** 2, axis=0)
    assert np.all(np.abs(errors.mean(axis=0)) < 4 * np.sqrt(variance / ROUNDS))
    assert_allclose(np.mean(errors**2, axis=0), variance, rtol=0.04)


def test_errors_are_ordered_as_in_the_corollary(trial):
    """Q* < Q^{0:N} < Q^{0,j} < Q^0 for each drop; and the posterior mean beats the posterior's peak."""
    _, loads, results = trial
    mse = {method: np.mean((result.mean - loads) ** 2, axis=0) for method, result in results.items()}
    for better, worse in (*pairwise(("mmse", "lmmse", "pair", "base")), ("mmse", "map")):
        assert np.all(mse[better] < mse[worse]), (better, worse)


@pytest.mark.parametrize("method", METHODS)
def test_errors_of_line_currents_are_of_the_stated_variance(trial, method):
    given, loads, _ = trial
    tree, some = Tree.of(PARENTS), slice(8000)
    line, std = ESTIMATORS[method](problem_of(given | {"z0": given["z0"][some], "z": given["z"][some]})).lines(tree)
    assert_allclose(np.mean((line - tree.sums(loads[some])) ** 2, axis=0), np.mean(std**2, axis=0), rtol=0.07)


@pytest.mark.parametrize("method", METHODS)
def test_ninety_percent_intervals_cover_ninety_percent(trial, method):
    _, loads, results = trial
    assert 0.89 < np.mean(np.abs(results[method].mean - loads) < 1.645 * results[method].std) < 0.915
