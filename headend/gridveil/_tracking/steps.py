"""A step in one drop's load, such as a fault or a row of cars that start to charge.

Laplace noise bounds the pull of each sum, so a filter that is sure of itself would only creep after a step, and
meanwhile spread it over all drops. A step is taken as fact at once if the substation value jumps and the sums clearly
put the jump at one drop, and otherwise when a drop's sums surprise the same way several times in a row. Noise
does that now and then, so it takes twice as many if the substation shows no such change.
"""

import numpy as np

from gridveil._records import Floats
from gridveil._tracking.bank import Bank, Forecast

_BIAS_GAIN = 0.3
_MOST_SCORE = 3.5  # standard deviations: it takes three surprises in a row to pass `_STEP_BIAS`
_STEP_BIAS = 2.2
_DENIED_STEP_BIAS = 3.0  # six in a row, as when load is switched from one drop to another
_LEAST_SHOWN = 1 / 3  # of a step, in the total's swing
_LOG_ODDS = 10.0  # for one drop against all: a false step would cost as much as thousands of rounds gain
_TINY = 1e-30


def follow_steps(
    drops: Bank, forecast: Forecast, surprise: Floats, noise: Floats, jump: Floats, swing: Floats, share: Floats
) -> Forecast | None:
    """Moves the levels of drops that have stepped, and returns the new forecast if there are any.

    `surprise` is each sum's, and `noise` its variance beyond the forecast's, which is infinite without a sum. `jump`
    (..., 1) is the surprise at the substation, and `swing` its change over the last hours, or NaN without a value.
    The others make up for a step by `share`, or not if that is 0.
    """
    std = np.sqrt(forecast.variance + noise + _TINY)
    score = surprise / std
    drops.bias += _BIAS_GAIN * (np.clip(score, -_MOST_SCORE, _MOST_SCORE) - drops.bias)
    is_denied = swing * surprise < _LEAST_SHOWN * surprise**2
    least_bias = np.where(is_denied, _DENIED_STEP_BIAS, _STEP_BIAS)
    is_lasting = (drops.bias * np.sign(score) > least_bias) & (np.abs(score) > _STEP_BIAS)
    log_odds = _log_odds_of_owning(score, jump / std, share)
    owns_jump = (log_odds > _LOG_ODDS) & (log_odds == log_odds.max(axis=-1, keepdims=True)) & (score * jump > 0)
    has_stepped = is_lasting | owns_jump
    if not has_stepped.any():
        return None
    drops.bias[has_stepped] = 0
    step = np.where(owns_jump, (1 - share) * jump, surprise) * has_stepped
    doubt = np.where(has_stepped, std**2, 0)
    others = share * ~has_stepped
    others = others / (others.sum(axis=-1, keepdims=True) + _TINY)
    step = step - others * step.sum(axis=-1, keepdims=True)
    return drops.add_step(forecast, step, doubt + others**2 * doubt.sum(axis=-1, keepdims=True))


def _log_odds_of_owning(score: Floats, jump: Floats, share: Floats) -> Floats:
    """That the whole jump is each drop's, against its being shared. Both are in each sum's standard deviations."""
    without = np.abs(score + share * jump)
    log_odds: Floats = (
        (np.abs(score) - without).sum(axis=-1, keepdims=True) + without - np.abs(score - (1 - share) * jump)
    )
    return 2**0.5 * log_odds
