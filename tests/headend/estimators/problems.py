"""Problems drawn from the paper's model, and the paper's formulas written out as they stand there."""

import numpy as np

from gridveil._estimators import Dense, Problem

METHODS = ("base", "pair", "lmmse", "map", "mmse")


def covariance(rng, drops):
    causes = rng.normal(size=(drops, drops + 2)) / np.sqrt(drops) + rng.uniform(0.2, 0.8, (drops, 1)) / np.sqrt(drops)
    return causes @ causes.T


def draw(rng, cov, *, rounds=None, noise=0.7, r0=0.3):
    """The arguments of `estimate`, and the true loads."""
    drops = len(cov)
    mean, scale = rng.uniform(5, 10, drops), noise * rng.uniform(0.6, 1.4, drops)
    loads = rng.multivariate_normal(mean, cov, rounds, method="eigh")
    z0 = rng.normal(loads.sum(axis=-1), r0**0.5)
    return {"mean": mean, "cov": cov, "z0": z0, "r0": r0, "z": rng.laplace(loads, scale), "scale": scale}, loads


def problem_of(given):
    return Problem(given["mean"], Dense(given["cov"]), given["z0"], given["r0"], given["z"], given["scale"])


def linear_estimate(mean, cov, z0, r0, z, scale, used):
    """The paper's LMMSE proposition, from those of Z_0, Z_1, ... whose numbers are in `used`."""
    seen = np.vstack([np.ones(len(mean)), np.eye(len(mean))])[used]
    gain = cov @ seen.T @ np.linalg.inv(seen @ cov @ seen.T + np.diag(np.r_[r0, 2 * scale**2][used]))
    return mean + gain @ (np.r_[z0, z][used] - seen @ mean), cov - gain @ seen @ cov


def one_round(given, index):
    return given | {"z0": given["z0"][index], "z": given["z"][index]}
