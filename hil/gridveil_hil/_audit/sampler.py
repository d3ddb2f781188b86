"""The firmware's sampler beside OpenDP's discrete Laplace."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import stats

from gridveil_meter._drbg import Drbg
from gridveil_meter.noise import share

_PARTIES = 4


@dataclass(frozen=True)
class Comparison:
    draws: int
    same_distribution_p: float  # Kolmogorov–Smirnov, sums of shares against OpenDP's draws
    variance_ratio: float
    share_us: float
    opendp_us: float
    time_ratio: float  # one share, its DRBG included, over one of OpenDP's draws


def compare_with_opendp(scale_num: int, scale_den: int, draws: int, seed: int) -> Comparison | None:
    """None if OpenDP is not installed. OpenDP takes no seed, so its side differs from run to run."""
    try:
        import opendp.prelude as dp
    except ImportError:
        return None
    dp.enable_features("contrib")
    laplace = dp.m.make_laplace(dp.vector_domain(dp.atom_domain(T=int)), dp.l1_distance(T=int), scale_num / scale_den)
    random_bytes = Drbg(str(seed).encode()).random_bytes
    theirs, opendp_us = _timed(lambda: laplace([0] * draws))
    shares, share_us = _timed(
        lambda: [share(random_bytes, scale_num, scale_den, _PARTIES) for _ in range(_PARTIES * draws)]
    )
    ours = np.reshape(shares, (draws, _PARTIES)).sum(axis=1)
    p_value = float(stats.ks_2samp(ours, theirs, method="asymp").pvalue)
    return Comparison(draws, p_value, float(np.var(ours) / np.var(theirs)), share_us, opendp_us, share_us / opendp_us)


def _timed(draw: Callable[[], list[int]]) -> tuple[list[int], float]:
    started_s = time.process_time()
    values = draw()
    return values, 1e6 * (time.process_time() - started_s) / len(values)
