"""Clip ranges worth trying. A narrower one needs less noise and loses more of the peaks."""

import math
from dataclasses import dataclass

import numpy as np

from gridveil._feeder import Drop
from gridveil._plan.history import History
from gridveil._records import Floats
from gridveil_protocol._manifest import MAX_CLIP_STEPS, STEPS_PER_UNIT

Range = tuple[float, float]

RUNGS = range(-4, 6)  # rung 0 is a first guess, and higher rungs are wider
_ROUND_WIDTHS = (1, 1.5, 2, 3, 4, 6, 8)  # in each decade
_GUESS_KEEPS = 0.9  # of the readings' spread about their median
_ZERO_IS_WORTH = 0.02  # of that spread, as a low end: idle homes sit there, and readers of the settings expect it
_SAMPLE = 30_000
_MAX_END = MAX_CLIP_STEPS / STEPS_PER_UNIT


@dataclass(frozen=True)
class Clips:
    """Drops that share a range today are taken to be of one kind, and share one on each rung."""

    ladders: dict[Range, dict[int, Range]]

    @classmethod
    def of(cls, history: History) -> "Clips":
        kinds = [drop.privacy.clip for drop in history.feeder.drops for _ in drop.meters]
        fit_days = history.readings[history.fit]
        ladders = {kind: _ladder(fit_days[:, [kind == other for other in kinds]].ravel()) for kind in set(kinds)}
        return cls({kind: ladder for kind, ladder in ladders.items() if ladder})

    def at(self, drop: Drop, rung: int) -> Range:
        """A kind with no history to learn from keeps its range."""
        ladder = self.ladders.get(drop.privacy.clip)
        return ladder[rung] if ladder else drop.privacy.clip


def _ladder(readings: np.ndarray) -> dict[int, Range]:
    readings = readings[~np.isnan(readings)]
    if len(readings) > _SAMPLE:
        readings = np.random.default_rng(0).choice(readings, _SAMPLE)
    sample = readings.astype(np.float64)
    spread = float(np.abs(sample - np.median(sample)).mean())
    if not spread:
        return {}
    widths = [round(width * 10.0**decade, 3) for decade in range(-2, 5) for width in _ROUND_WIDTHS]
    widths = [width for width in widths if 0.02 <= width <= _MAX_END]
    ranges = [_placed(sample, width, spread) for width in widths]
    is_enough = [_cut_off(sample, ends) <= (1 - _GUESS_KEEPS) * spread for ends in ranges]
    guess = is_enough.index(True) if any(is_enough) else len(ranges) - 1
    return {rung: ranges[min(max(guess + rung, 0), len(ranges) - 1)] for rung in RUNGS}


def _placed(sample: Floats, width: float, spread: float) -> Range:
    """Of the ranges this wide that have round ends and hold the median, the one that cuts off least."""
    step = max(1 / STEPS_PER_UNIT, 10.0 ** math.floor(math.log10(width / 2)))
    highest = math.floor(np.median(sample) / step)
    lows = [step * count for count in range(highest - math.floor(width / step), highest + 1)]
    lows = [min(max(low, -_MAX_END), _MAX_END - width) for low in lows if not 0 < abs(low) < width / 5] or [0.0]
    low = min(lows, key=lambda low: _cut_off(sample, (low, low + width)) + (_ZERO_IS_WORTH * spread if low else 0))
    return round(low, 2) + 0.0, round(low + width, 2)


def _cut_off(sample: Floats, ends: Range) -> float:
    return float(np.abs(sample - sample.clip(*ends)).mean())
