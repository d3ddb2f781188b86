import math

import numpy as np
import pytest
from scipy import stats

from gridveil._privacy.noise import honest_noise


def brute_force_mass(decay, shape, reach):
    """f(-reach..reach), by convolving two negative binomials."""
    one_side = stats.nbinom.pmf(np.arange(3 * reach), shape, -math.expm1(-decay))
    return np.correlate(one_side, one_side, "full")[2 * reach - 1 : 4 * reach]


@pytest.mark.parametrize("shape", [1 / 256, 1 / 3, 0.5, 255 / 256, 1.0])
@pytest.mark.parametrize("decay", [0.02, 0.7])
def test_mass_is_that_of_a_difference_of_negative_binomials(decay, shape):
    reach = round(12 / decay)
    steps = np.arange(-reach, reach + 1.0)
    assert np.exp(honest_noise(decay, shape).log_mass(steps)) == pytest.approx(
        brute_force_mass(decay, shape, reach), rel=1e-9
    )


@pytest.mark.parametrize("shape", [1 / 256, 0.5, 255 / 256, 1.0])
@pytest.mark.parametrize("decay", [1 / 4_000_000, 1e-3, 1000.0])
def test_mass_adds_up_to_one_at_every_scale_the_protocol_allows(decay, shape):
    halves = honest_noise(decay, shape).log_mass_between(np.array([-np.inf, 1.0]), np.array([0.0, np.inf]))
    assert np.exp(halves).sum() == pytest.approx(1, abs=1e-10)


@pytest.mark.parametrize("shape", [0.1, 0.5, 0.9, 1.0])
def test_epsilon_is_the_largest_loss_over_all_outputs_and_smaller_shifts(shape):
    log_mass = np.log(brute_force_mass(0.05, shape, 240))
    largest = max(np.abs(log_mass[shift:] - log_mass[:-shift]).max() for shift in range(1, 11))
    assert honest_noise(0.05, shape).epsilon(10) == pytest.approx(largest, rel=1e-9)
