"""`gridveil.estimate`: batches, missing values, degenerate feeders and bad arguments."""

import copy
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from threadpoolctl import threadpool_limits

from gridveil import GridveilError, estimate
from gridveil._estimators import ESTIMATORS, api, threads
from gridveil._estimators.covariance import MeasuredDense
from tests.headend.estimators.problems import METHODS, covariance, draw, linear_estimate, one_round

pytestmark = pytest.mark.filterwarnings("error")
every_method = pytest.mark.parametrize("method", METHODS)
GOOD = {"mean": [1, 2], "cov": [[2, 1], [1, 2]], "z0": 4, "r0": 1, "z": [1, 3], "scale": 1}


@pytest.fixture
def given():
    rng = np.random.default_rng(0)
    return draw(rng, covariance(rng, 6))[0]


@every_method
@pytest.mark.parametrize("drops", [3, 50])
def test_a_batch_equals_its_rounds_one_by_one(method, drops, monkeypatch):
    monkeypatch.setattr(api, "_PART_ENTRIES", 40)
    rng = np.random.default_rng(drops)
    given, _ = draw(rng, covariance(rng, drops), rounds=16)
    given["z"][:6][rng.random((6, drops)) < 0.3] = given["z"][6] = given["z0"][[2, 6, 9]] = np.nan
    batch = estimate(**given, method=method)
    rounds = [estimate(**one_round(given, index), method=method) for index in range(16)]
    for field in ("mean", "std", "cov"):
        assert_allclose(getattr(batch, field), [getattr(one, field) for one in rounds], atol=2e-4)


@every_method
@pytest.mark.parametrize("rounds", [0, 1, 2])
def test_results_have_the_shape_of_z(method, rounds):
    result = estimate(**GOOD | {"z0": np.ones(rounds), "z": np.ones((rounds, 2))}, method=method)
    assert (result.mean.shape, result.std.shape, result.cov.shape) == ((rounds, 2), (rounds, 2), (rounds, 2, 2))


def test_missing_values_are_left_out_of_the_papers_formula(given):
    given["z"][[0, 3]] = given["z0"] = np.nan
    mean, cov = linear_estimate(**given, used=[2, 3, 5, 6])
    assert_allclose(estimate(**given).mean, mean)
    assert_allclose(estimate(**given).cov, cov)


@every_method
def test_without_sums_it_is_base_and_without_anything_the_prior(given, method):
    given["z"][:] = np.nan
    result, base = estimate(**given, method=method), estimate(**given, method="base")
    assert_allclose([result.mean, result.std], [base.mean, base.std])
    blind = estimate(**given | {"z0": np.nan}, method=method)
    assert_allclose([blind.mean, blind.std**2], [given["mean"], given["cov"].diagonal()])


def test_none_and_masked_values_are_missing():
    expected = estimate(**GOOD | {"z": [np.nan, 3], "z0": np.nan}).mean
    for z in ([None, 3], np.ma.array([99.0, 3], mask=[True, False])):
        assert_array_equal(estimate(**GOOD | {"z": z, "z0": None}).mean, expected)


@every_method
def test_an_empty_drop_stays_at_its_mean_and_changes_no_other(given, method):
    padded = {name: np.pad(given[name], (0, 1)) for name in ("mean", "cov", "scale")} | {"z": np.r_[given["z"], 7]}
    result, without = estimate(**given | padded, method=method), estimate(**given, method=method)
    assert_allclose([result.mean, result.std], [np.r_[without.mean, 0], np.r_[without.std, 0]], atol=1e-9)


@every_method
def test_loads_known_exactly_ignore_every_measurement(method):
    result = estimate(**GOOD | {"cov": np.zeros((2, 2)), "r0": 0, "scale": 0}, method=method)
    assert (result.mean.tolist(), result.std.tolist()) == ([1, 2], [0, 0])


@every_method
def test_an_exact_sensor_is_the_limit_of_a_precise_one(given, method):
    exact, precise = (estimate(**given | {"r0": r0}, method=method) for r0 in (0, 1e-10))
    assert_allclose([exact.mean, exact.std], [precise.mean, precise.std], atol=1e-6)
    assert method == "pair" or exact.mean.sum() == pytest.approx(given["z0"])


@every_method
@pytest.mark.parametrize("cov", [[[1, 1], [1, 1]], [[1, -1], [-1, 1]]], ids=["loads tied", "total fixed"])
@pytest.mark.parametrize("r0", [0, 1])
def test_a_singular_covariance_is_the_limit_of_regular_ones(cov, r0, method):
    given = GOOD | {"z0": 3, "r0": r0}
    singular, regular = (estimate(**given | {"cov": cov + ridge * np.eye(2)}, method=method) for ridge in (0, 1e-9))
    assert_allclose([singular.mean, singular.std], [regular.mean, regular.std], atol=1e-3)


@pytest.mark.parametrize("method", METHODS[1:])
def test_noiseless_sums_are_the_loads_and_useless_ones_are_ignored(given, method):
    exact = estimate(**given | {"scale": 0}, method=method)
    assert_allclose([exact.mean, exact.std], [given["z"], np.zeros(6)], atol=1e-4)
    useless, base = estimate(**given | {"scale": 1e50}, method=method), estimate(**given, method="base")
    assert_allclose([useless.mean, useless.std], [base.mean, base.std])
    tied = estimate([0, 0], np.ones((2, 2)), 3, 0, [1.5, 1.5], 0, method=method)
    assert_allclose([tied.mean, tied.std], [[1.5, 1.5], [0, 0]], atol=1e-4)


@every_method
@pytest.mark.parametrize("unit", [1e-30, 1e-6, 1e9, 1e30])
def test_the_unit_does_not_matter(given, method, unit):
    given["z"][2] = np.nan
    scaled = {name: value * unit ** (2 if name in ("cov", "r0") else 1) for name, value in given.items()}
    result, plain = estimate(**scaled, method=method), estimate(**given, method=method)
    assert_allclose([result.mean / unit, result.std / unit], [plain.mean, plain.std], atol=1e-6)


@every_method
def test_drops_of_very_different_sizes_keep_honest_error_bars(method):
    rng, size = np.random.default_rng(0), np.geomspace(1e-3, 1e3, 5)
    given, loads = draw(rng, covariance(rng, 5) * np.outer(size, size), rounds=2000, noise=size, r0=0)
    result = estimate(**given, method=method)
    assert_allclose(np.mean((result.mean - loads) ** 2, axis=0), np.mean(result.std**2, axis=0), rtol=0.15)


@every_method
def test_a_singular_covariance_in_single_precision_is_accepted(method):
    rng = np.random.default_rng(0)
    given, _ = draw(rng, np.cov(rng.normal(size=(8, 4))))
    rounded = estimate(**given | {"cov": given["cov"].astype(np.float32)}, method=method)
    assert_allclose(rounded.mean, estimate(**given, method=method).mean, atol=1e-3)


@pytest.mark.parametrize("method", ["lmmse", "map"])
@pytest.mark.parametrize("batch", [False, True])
def test_error_bars_are_computed_only_when_read(given, method, batch, monkeypatch):
    if batch:
        given |= {"z0": [given["z0"]] * 2, "z": [given["z"], np.r_[np.nan, given["z"][1:]]]}
    calls, variance = [], MeasuredDense.variance
    monkeypatch.setattr(MeasuredDense, "variance", lambda self: calls.append(self) or variance(self))
    result = estimate(**given, method=method)
    assert not calls
    assert result.std is result.std
    assert calls


@every_method
def test_changing_arrays_afterwards_changes_no_result(given, method):
    kept, result = copy.deepcopy(given), estimate(**given, method=method)
    assert all(np.array_equal(given[name], kept[name]) for name in given)
    for array in (given["mean"], given["cov"], given["z"], given["scale"], result.mean):
        array *= 2
    expected = estimate(**kept, method=method)
    assert_array_equal(result.std, expected.std)
    assert_array_equal(result.cov, expected.cov)


@pytest.mark.parametrize("name", ["mean", "cov", "r0", "scale"])
def test_nothing_stale_is_carried_from_one_call_to_the_next(given, name):
    given[name] = np.array(given[name])
    before = estimate(**given, method="map").mean
    given[name].reshape(-1)[-1] *= 3
    after = estimate(**given, method="map").mean
    estimate(**GOOD, method="map")
    assert_array_equal(after, estimate(**given, method="map").mean)
    assert not np.allclose(after, before)


def test_blas_has_one_thread_during_a_call_and_its_own_number_after(monkeypatch):
    def blas_threads():
        return {pool["num_threads"] for pool in threads._libraries().info()}

    rng, during, solve = np.random.default_rng(0), set(), api._map
    monkeypatch.setattr(api, "_map", lambda *arguments: during.update(blas_threads()) or solve(*arguments))
    with threadpool_limits(2):
        before = blas_threads()
        estimate(**draw(rng, covariance(rng, 60))[0], method="map")
        assert (during - {1}, blas_threads()) == (set(), before)


def test_threads_with_different_feeders_get_their_own_answers():
    rng = np.random.default_rng(0)
    cases = [draw(rng, covariance(rng, 60))[0] for _ in range(4)] * 10
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda case: estimate(**case, method="map").mean, cases))
    assert_allclose(together, [estimate(**case, method="map").mean for case in cases])


def test_strided_arrays_give_the_same_result(given):
    strided = {name: np.repeat(given[name], 2, axis=-1)[..., ::2] for name in ("mean", "z", "scale")}
    result = estimate(**given | strided | {"cov": np.asfortranarray(given["cov"])}, method="map")
    assert_array_equal(result.mean, estimate(**given, method="map").mean)


@every_method
def test_a_result_can_leave_a_worker_process(given, method):
    result = estimate(**given, method=method)
    assert_array_equal(pickle.loads(pickle.dumps(result)).std, result.std)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"method": "best"}, f"method must be one of {', '.join(ESTIMATORS)}, not 'best'"),
        ({"method": "track"}, "track needs a fitted model"),
        ({"mean": []}, "mean must have shape (N,)"),
        ({"mean": [1, np.nan]}, "mean[1] is nan, but must be finite"),
        ({"mean": ["1", "2"]}, "mean must be real numbers, in rows of equal length: it holds text"),
        ({"cov": [2, 2]}, "cov must have shape (2, 2) to match mean, not (2,)"),
        ({"cov": [[2, 1], [1]]}, "cov must be real numbers, in rows of equal length"),
        ({"cov": [[2, np.inf], [1, 2]]}, "cov[0, 1] is inf"),
        ({"cov": [[2, 1], [0, 2]]}, "cov is not symmetric: cov[0, 1] is 1, but cov[1, 0] is 0"),
        ({"cov": [[2, 0], [0, -1]]}, "cov[1, 1] is -1, but a variance cannot be negative"),
        ({"cov": [[1, 2], [2, 1]]}, "cov is not positive semidefinite: cov[0, 1] is 2"),
        ({"mean": [0] * 3, "z": [0] * 3, "cov": 1.9 * np.eye(3) - 0.9}, "has the eigenvalue -0.8"),
        ({"z": [1, 2, 3]}, "z must have shape (2,) or (T, 2) to match mean, not (3,)"),
        ({"z": [1, -np.inf]}, "z[1] is -inf, but must be NaN (missing) or finite"),
        ({"z": [1, 1e200]}, "at most 1e+100 in size"),
        ({"z": [1, 2j]}, "z must be real numbers"),
        ({"z": [[1, 2]] * 3}, "z0 must have shape (3,), one value for each row of z"),
        ({"z0": [1, 2]}, "z0 must be one number, as z is one round"),
        ({"r0": -1}, "r0 is -1, but a variance cannot be negative"),
        ({"r0": np.nan}, "r0 is nan"),
        ({"r0": [1, 1]}, "r0 must be one number"),
        ({"scale": [1, -2]}, "scale[1] is -2, but a Laplace scale cannot be negative"),
        ({"scale": [1, 1, 1]}, "scale must be one number or have shape (2,)"),
    ],
)
def test_a_bad_argument_is_named(change, message):
    estimate(**GOOD)
    with pytest.raises(GridveilError) as refusal:
        estimate(**GOOD | change)
    assert message in str(refusal.value)


def test_numpy_loads_on_first_use_and_cvxpy_not_at_all():
    script = (
        "import sys, gridveil; assert 'numpy' not in sys.modules;"
        f"gridveil.estimate(**{GOOD}, method='map').std; assert 'cvxpy' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
