"""Line currents, for both forms of the covariance."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gridveil import GridveilError
from gridveil._estimators import ESTIMATORS, Dense, LowRank, Problem, Tree
from tests.headend.estimators.problems import METHODS


def shuffled_tree(rng, drops):
    """Parents in no order, and the matrix of which loads each line carries."""
    order, parents, beyond = rng.permutation(drops), np.full(drops, -1), np.eye(drops)
    for position in range(1, drops):
        if rng.random() < 0.9:
            parents[order[position]] = order[rng.integers(position)]
            beyond[:, order[position]] += beyond[:, parents[order[position]]]
    return parents, beyond


def test_on_the_papers_line_each_current_is_the_sum_of_the_loads_beyond():
    assert Tree.of([-1, 0, 1, 2]).sums(np.array([1.0, 2, 4, -8])).tolist() == [-1, -2, -4, -8]


def test_a_line_may_be_longer_than_the_recursion_limit():
    assert Tree.of(range(-1, 4999)).sums(np.ones(5000)).tolist() == list(range(5000, 0, -1))


def test_a_loop_is_refused():
    with pytest.raises(GridveilError, match="drop 1 has no path to the substation"):
        Tree.of([-1, 2, 1])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("drops", "rank"), [(1, 0), (7, 0), (7, 2), (30, 3)])
def test_a_batch_of_low_rank_feeders_gives_the_loads_and_lines_of_each_dense_one(method, drops, rank):
    rng = np.random.default_rng(drops)
    shape, trees = (3, drops), [shuffled_tree(rng, drops) for _ in range(3)]
    prior = LowRank(rng.uniform(0.5, 2, shape), rng.normal(size=(*shape, rank)))
    sums = np.where(rng.random(shape) < 0.2, np.nan, rng.normal(0, 2, shape))
    problem = Problem(rng.normal(size=shape), prior, np.array([1, np.nan, -2]), np.array([0, 1, 0.5]), sums, 0.8)
    batch = ESTIMATORS[method](problem)
    lines, line_std = batch.lines(Tree.stack([Tree.of(parents) for parents, _ in trees]))
    for row, (parents, beyond) in enumerate(trees):
        alone = ESTIMATORS[method](replace(problem.one((row,), (3,)), covariance=Dense(prior.matrix[row])))
        assert_allclose([batch.mean[row], batch.std[row]], [alone.mean, alone.std], atol=3e-4)
        assert_allclose(batch.error_covariance[row], alone.error_covariance, atol=3e-4)
        expected = beyond @ alone.mean, np.sqrt(np.abs(np.diag(beyond @ alone.error_covariance @ beyond.T)))
        assert_allclose([lines[row], line_std[row]], expected, atol=3e-4)
        assert_allclose(alone.lines(Tree.of(parents)), expected, atol=3e-4)


@pytest.mark.parametrize("method", METHODS)
def test_a_low_rank_covariance_is_never_written_out(method, monkeypatch):
    rng, drops = np.random.default_rng(0), 3000
    monkeypatch.delattr(LowRank, "matrix")
    prior = LowRank(np.ones(drops), rng.normal(size=(drops, 2)))
    loads = ESTIMATORS[method](Problem(np.zeros(drops), prior, 40.0, 1e-4, rng.normal(0, 2, drops), 1.0))
    line, _ = loads.lines(Tree.of(range(-1, drops - 1)))
    assert method == "pair" or line[0] == pytest.approx(40, abs=0.01)
    assert np.all(loads.std > 0)
