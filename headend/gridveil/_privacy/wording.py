"""Privacy figures in plain words. Every figure is an upper bound, so each is rounded up."""

import math
from decimal import ROUND_CEILING, Context, Decimal

_LEVELS = ((1.0, "strong"), (3.0, "moderate"), (5.0, "weak"))
_NEAR_CERTAIN = 0.999


def figure(value: float) -> str:
    if math.isinf(value):
        return "no bound"
    # Twelve digits first, so that 9.600000000000001 stays 9.6.
    exact = Decimal(f"{value:.12g}")
    if 1e3 <= value < 1e9:
        return f"{math.ceil(exact):,}"
    rounded = Context(prec=4, rounding=ROUND_CEILING).create_decimal(exact).normalize()
    return f"{rounded:f}" if 1e-4 <= value < 1e3 else f"{rounded:g}"


def protection(epsilon: float) -> str:
    return next((word for limit, word in _LEVELS if epsilon <= limit), "none")


def meaning(epsilon: float) -> str:
    """What an ε allows, to follow a statement of it."""
    if protection(epsilon) == "none":
        return "That is no real protection."
    return f"That is {protection(epsilon)} protection: it moves the odds of any guess at most {_factor(epsilon)}-fold."


def _factor(epsilon: float) -> str:
    factor = math.exp(epsilon)
    return figure(math.ceil(100 * factor) / 100 if factor < 10 else math.ceil(factor))


def guess(chance: float) -> str:
    if chance > _NEAR_CERTAIN:
        return "practically every time"
    return f"at most {math.ceil(round(1000 * chance, 6)) / 10:g} times in 100"
