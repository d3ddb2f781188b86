"""The sampler against its exact distribution."""

import ast
import math
import random
from functools import cache

import numpy as np
import pytest
from cryptography.hazmat.primitives.asymmetric import ec, utils
from cryptography.hazmat.primitives.hashes import SHA256
from scipy import signal, stats

from gridveil_meter import noise
from gridveil_meter._drbg import Drbg
from tests.support import ROOT

SIGNIFICANCE = 1e-3
# Scale as a fraction, and parties: small, fractional, below one, and the default terms in a real group.
SHARES = [(3, 1, 1), (7, 2, 4), (2, 3, 2), (6_300_000_000, 500_000, 67)]
SUMS = [(3, 1, 5), (7, 2, 16), (6_300_000_000, 500_000, 1), (3_200_000_000, 104_167, 4)]


@cache
def draws(scale_num, scale_den, parties, terms, count):
    random_bytes = random.Random(scale_num + parties).randbytes
    shares = [noise.share(random_bytes, scale_num, scale_den, parties) for _ in range(count * terms)]
    return np.reshape(shares, (count, terms)).sum(axis=1)


def share_distribution(scale, parties):
    one_side = stats.nbinom.pmf(np.arange(int(30 * scale) + 30), 1 / parties, -math.expm1(-1 / scale))
    return np.arange(1 - len(one_side), len(one_side)), signal.fftconvolve(one_side, one_side[::-1]).clip(0)


def sum_distribution(scale):
    values = np.arange(-int(30 * scale) - 30, int(30 * scale) + 31)
    return values, stats.dlaplace.pmf(values, 1 / scale)


@pytest.fixture(params=[("share", *case) for case in SHARES] + [("sum", *case) for case in SUMS], ids=str)
def case(request):
    kind, scale_num, scale_den, parties = request.param
    if kind == "share":
        return draws(scale_num, scale_den, parties, 1, 30_000), *share_distribution(scale_num / scale_den, parties)
    return draws(scale_num, scale_den, parties, parties, 10_000), *sum_distribution(scale_num / scale_den)


def test_fit(case):
    sample, values, pmf = case
    cdf = np.cumsum(pmf) / pmf.sum()
    edges = np.unique(np.searchsorted(cdf, np.linspace(0.005, 0.995, 199)))
    expected = np.diff([0, *cdf[edges], 1]) * len(sample)
    observed = np.bincount(np.searchsorted(values[edges], sample), minlength=len(expected))
    assert stats.chisquare(observed, expected).pvalue > SIGNIFICANCE


@pytest.mark.parametrize("tail", [1e-2, 1e-3])
def test_both_tails(case, tail):
    sample, values, pmf = case
    beyond = np.cumsum(pmf[::-1])[::-1]
    edge = np.flatnonzero(beyond >= tail)[-1]
    for side in (sample, -sample):
        assert stats.binomtest(int(np.sum(side >= values[edge])), len(sample), beyond[edge]).pvalue > SIGNIFICANCE


def test_symmetry(case):
    sample = case[0]
    assert stats.wilcoxon(sample[sample != 0]).pvalue > SIGNIFICANCE


@pytest.mark.parametrize("bound", [2, 3, 100, 255, 256, 257, 12_600])
def test_uniform_draws_are_exactly_even_over_all_inputs(bound):
    size = 1 if bound <= 256 else 2
    counts = np.zeros(bound, dtype=int)
    for value in range(256**size):
        supply = [bytes(size), value.to_bytes(size, "big")]
        drawn = noise._uniform(lambda _, supply=supply: supply.pop(), bound)
        counts[drawn] += len(supply)
    assert set(counts) == {256**size // bound}


@pytest.mark.parametrize("name", ["noise", "_drbg", "_report", "_interval", "_ledger", "_meter"])
def test_the_noise_path_has_no_float(name):
    for node in ast.walk(ast.parse((ROOT / "firmware" / "gridveil_meter" / f"{name}.py").read_text())):
        assert not isinstance(node, ast.Div | ast.Pow)
        assert not (isinstance(node, ast.Constant) and isinstance(node.value, float))
        assert not (isinstance(node, ast.Name) and node.id in {"float", "math", "random"})


@pytest.mark.parametrize(
    ("terms", "error"),
    [((0, 1, 1), ValueError), ((1, -1, 1), ValueError), ((1, 1, 0), ValueError), ((2.5, 1, 1), TypeError)],
)
def test_bad_terms_are_refused(terms, error):
    with pytest.raises(error):
        noise.share(random.Random(0).randbytes, *terms)


def test_the_drbg_agrees_with_the_one_in_deterministic_ecdsa():
    """RFC 6979 takes a signature's nonce from HMAC-DRBG, and the signature shows the nonce's public point."""
    secret, digest = b"\x11" * 32, b"\x22" * 32
    key = ec.derive_private_key(int.from_bytes(secret, "big"), ec.SECP256R1())
    signature = key.sign(digest, ec.ECDSA(utils.Prehashed(SHA256()), deterministic_signing=True))
    nonce = ec.derive_private_key(int.from_bytes(Drbg(secret + digest).generate(32), "big"), ec.SECP256R1())
    assert utils.decode_dss_signature(signature)[0] == nonce.public_key().public_numbers().x


def test_the_drbg_buffer_never_hands_out_bytes_twice():
    drbg = Drbg(b"seed")
    pieces = [drbg.random_bytes(count) for count in [7, 12, 200] * 200]
    assert [len(piece) for piece in pieces] == [7, 12, 200] * 200
    stream = b"".join(pieces)
    assert len({stream[start : start + 7] for start in range(len(stream) - 6)}) == len(stream) - 6
