from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from gridveil._estimators import validity
from tests.headend.estimators.problems import covariance, draw, problem_of

ROUNDS = 20_000


def drawn(noise, missing=0.0):
    rng = np.random.default_rng(0)
    given, _ = draw(rng, covariance(rng, 8), rounds=ROUNDS, noise=noise)
    given["z"][rng.random((ROUNDS, 8)) < missing] = given["z0"][rng.random(ROUNDS) < missing] = np.nan
    return problem_of(given)


@pytest.mark.parametrize("missing", [0, 0.2])
@pytest.mark.parametrize("noise", [0.03, 0.2, 0.7, 4])
def test_the_figures_follow_their_distributions_under_the_model(noise, missing):
    problem = drawn(noise, missing)
    result = validity(problem)
    assert np.array_equal(result.dof, np.isfinite(problem.sums).sum(axis=1) + np.isfinite(problem.substation))
    assert result.chi2.sum() / result.dof.sum() == pytest.approx(1, abs=0.03)
    tail = stats.chi2.sf(result.chi2, result.dof)
    assert 0.04 < np.mean(tail < 0.05) < 0.065
    assert 0.006 < np.mean(tail < 0.01) < 0.02
    assert np.nanstd(result.sum_residual) == pytest.approx(1, abs=0.02)
    assert np.nanstd(result.mismatch / result.mismatch_std) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("noise", [0.2, 4])
def test_unmetered_load_shows_in_the_mismatch_whether_or_not_the_prior_has_absorbed_it(noise):
    problem = drawn(noise)
    honest = validity(problem).mismatch.mean()
    theft = replace(problem, substation=problem.substation + 2)
    for seen in (theft, replace(theft, mean=theft.mean + 2 / 8)):
        assert validity(seen).mismatch.mean() - honest == pytest.approx(2, rel=0.05)
    assert validity(theft).chi2.mean() > validity(problem).chi2.mean()


def test_a_round_without_measurements_has_no_figures():
    result = validity(drawn(1, missing=1))
    assert not result.chi2.any()
    assert not result.dof.any()
    assert np.isnan(result.mismatch).all()
