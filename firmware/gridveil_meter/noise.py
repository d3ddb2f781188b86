"""A meter's share of discrete Laplace noise, drawn exactly with integers alone.

Discrete Laplace of scale b is the difference of two geometric variables of ratio exp(-1/b), and a geometric
variable is the sum of n independent negative binomials of shape 1/n. A share is one such negative binomial less
another. Every step is exact provided that `random_bytes` is uniform: nothing is rounded or truncated.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    RandomBytes = Callable[[int], bytes]

__all__ = ["share"]


def share(random_bytes: "RandomBytes", scale_num: int, scale_den: int, parties: int) -> int:
    """Draw one share. The sum of `parties` shares is discrete Laplace of scale `scale_num / scale_den`.

    `random_bytes(n)` must return n uniform bytes.
    """
    for name, value in (("scale_num", scale_num), ("scale_den", scale_den), ("parties", parties)):
        if not isinstance(value, int):
            raise TypeError(f"{name} must be an integer")
        if value < 1:
            raise ValueError(f"{name} must be at least 1")
    # Lowest terms keep the usual scales within MicroPython's small integers.
    common = _gcd(scale_num, scale_den)
    scale_num, scale_den = scale_num // common, scale_den // common
    plus = _thin(random_bytes, _geometric(random_bytes, scale_num, scale_den), parties)
    minus = _thin(random_bytes, _geometric(random_bytes, scale_num, scale_den), parties)
    return plus - minus


def _thin(random_bytes: "RandomBytes", total: int, parties: int) -> int:
    """Given a geometric `total`, return a negative binomial of the same ratio and shape 1/parties.

    The pieces are distributed as the cycles of a random permutation of `total` items. For a geometric total of
    ratio q, the numbers of pieces of each length k are independent Poisson(q^k / k). Keeping each piece with
    probability 1/parties divides every rate, and so the shape, by `parties`.
    """
    kept = 0
    while total:
        piece = 1 + _uniform(random_bytes, total)
        total -= piece
        if _uniform(random_bytes, parties) == 0:
            kept += piece
    return kept


def _geometric(random_bytes: "RandomBytes", scale_num: int, scale_den: int) -> int:
    """P(g) ∝ exp(-g · scale_den / scale_num) for g ≥ 0: Canonne, Kamath and Steinke (2020), algorithm 2.

    The remainder and quotient by `scale_num` of a geometric variable of ratio exp(-1/scale_num) are independent,
    and are drawn apart. Dividing that variable by `scale_den` raises its ratio to that power.
    """
    remainder = _uniform(random_bytes, scale_num)
    while not _bernoulli_exp(random_bytes, remainder, scale_num):
        remainder = _uniform(random_bytes, scale_num)
    quotient = 0
    while _bernoulli_exp(random_bytes, 1, 1):
        quotient += 1
    return (remainder + quotient * scale_num) // scale_den


def _bernoulli_exp(random_bytes: "RandomBytes", num: int, den: int) -> bool:
    """True with probability exp(-x), for x = num/den in [0, 1].

    The loop passes step k with probability x^k / k!, so the odd stops add up to the series of exp(-x).
    """
    step = 1
    while _uniform(random_bytes, den * step) < num:
        step += 1
    return step & 1 == 1


def _uniform(random_bytes: "RandomBytes", bound: int) -> int:
    """Uniform on 0 to bound - 1. Draws beyond the last whole multiple of `bound` are rejected, so none is favoured."""
    if bound == 1:
        return 0
    count, span = 1, 256
    while span < bound:
        count += 1
        span <<= 8
    limit = span - span % bound
    while True:
        value = int.from_bytes(random_bytes(count), "big")
        if value < limit:
            return value % bound


def _gcd(a: int, b: int) -> int:
    while b:
        a, b = b, a % b
    return a
