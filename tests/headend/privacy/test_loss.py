import itertools
import math

import dp_accounting
import numpy as np
import pytest
from dp_accounting.pld import privacy_loss_distribution as library

from gridveil._privacy.loss import NO_LOSS, report_loss
from gridveil._privacy.noise import honest_noise
from tests.headend.privacy.test_noise import brute_force_mass


def exact_delta(mass, shifts, epsilon):
    """Over the whole joint distribution of one report for each shift."""
    p, q = np.ones(1), np.ones(1)
    for shift in shifts:
        p, q = np.outer(p, np.pad(mass, (0, shift))).ravel(), np.outer(q, np.pad(mass, (shift, 0))).ravel()
    return np.maximum(p - math.exp(epsilon) * q, 0).sum()


@pytest.mark.parametrize("shape", [0.05, 0.5, 0.95, 1.0])
@pytest.mark.parametrize("shift", [1, 7, 20])
def test_delta_is_never_below_the_truth_and_close_to_it(shape, shift):
    mass = brute_force_mass(0.1, shape, 300)
    two_reports = report_loss(honest_noise(0.1, shape), shift).repeated(2)
    for epsilon in np.linspace(0, two_reports.pure_epsilon, 8):
        truth = exact_delta(mass, [shift, shift], epsilon)
        assert truth - 1e-10 <= two_reports.delta(epsilon) <= truth + 0.01


@pytest.mark.parametrize("shape", [0.2, 1.0])
def test_smaller_changes_of_load_lose_no_more(shape):
    mass = brute_force_mass(0.1, shape, 300)
    bound = report_loss(honest_noise(0.1, shape), 8).repeated(2)
    for shifts, epsilon in itertools.product([(1, 8), (4, 4), (7, 8)], [0.0, 0.5, 1.2]):
        assert exact_delta(mass, shifts, epsilon) <= bound.delta(epsilon) + 1e-10


@pytest.mark.parametrize(("epsilon", "steps", "reports"), [(0.1, 6300, 96), (0.5, 1, 96), (0.01, 3200, 1440)])
def test_composition_agrees_with_the_librarys_own_discrete_laplace(epsilon, steps, reports):
    reference = library.from_discrete_laplace_mechanism(
        epsilon / steps, steps, value_discretization_interval=epsilon / 200, use_connect_dots=True
    )
    expected = reference.self_compose(reports).get_epsilon_for_delta(1e-6)
    found = report_loss(honest_noise(epsilon / steps), steps).repeated(reports).epsilon(1e-6)
    assert expected - 1e-5 <= found <= expected * 1.001


@pytest.mark.parametrize("ratio", [0.01, 0.145, 1.0, 12.6, 500.0])
@pytest.mark.parametrize("delta", [0.05, 1e-6])
def test_sensor_alone_follows_the_exact_gaussian_curve(ratio, delta):
    expected = dp_accounting.get_epsilon_gaussian(1 / ratio, delta)
    assert expected - 1e-9 <= NO_LOSS.with_sensor(ratio).epsilon(delta) <= expected * (1 + 1e-5) + 1e-6


def test_sensor_and_reports_together_agree_with_the_library():
    reports = library.from_discrete_laplace_mechanism(0.003, 100, value_discretization_interval=1e-3)
    sensor = library.from_gaussian_mechanism(2.0, value_discretization_interval=1e-3)
    expected = reports.compose(sensor).self_compose(24).get_epsilon_for_delta(1e-6)
    found = report_loss(honest_noise(0.003), 100).with_sensor(0.5).repeated(24).epsilon(1e-6)
    assert found == pytest.approx(expected, rel=1e-3)


def test_best_guess_from_one_report_is_the_laplace_closed_form():
    assert report_loss(honest_noise(1e-4), 5000).best_guess() == pytest.approx(1 - math.exp(-0.25) / 2, abs=1e-5)


@pytest.mark.parametrize("reports", [5000, 5900, 6100, 7000])
def test_epsilon_stays_finite_where_its_exponential_underflows(reports):
    mean_loss = reports * (0.5 + math.expm1(-0.5))
    assert mean_loss < report_loss(honest_noise(0.005), 100).repeated(reports).epsilon(1e-6) < 1.4 * mean_loss
