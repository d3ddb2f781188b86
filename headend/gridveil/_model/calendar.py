"""Where a round falls in the local day and week. People keep local time, so daylight saving moves their load."""

from dataclasses import dataclass
from datetime import datetime
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from gridveil._records import Floats
from gridveil_protocol._manifest import DAY_S

Integers = NDArray[np.int64]

WEEK_DAYS = 7
SATURDAY = 5
DAY_PARTS = 8  # in which a single home's mean is kept
_MOST_SLOTS = 96
_EPOCH_WEEKDAY = 3
_DATED_S = (0, 250_000_000_000)  # what `datetime` takes everywhere


def slot_count(interval_s: int) -> int:
    return min(DAY_S // interval_s, _MOST_SLOTS)


def local_seconds(start_s: int, zone: ZoneInfo) -> int:
    offset = datetime.fromtimestamp(min(max(start_s, _DATED_S[0]), _DATED_S[1]), zone).utcoffset()
    return start_s + (int(offset.total_seconds()) if offset else 0)


@dataclass(frozen=True)
class Calendar:
    """Of one round, or of several."""

    local_s: Integers
    slots: int

    @classmethod
    def of(cls, start_s: int | Integers, zone: ZoneInfo, interval_s: int) -> Self:
        local_s = [local_seconds(time_s, zone) for time_s in np.ravel(start_s).tolist()]
        return cls(np.array(local_s, dtype=np.int64).reshape(np.shape(start_s)), slot_count(interval_s))

    @property
    def day(self) -> Integers:
        return self.local_s // DAY_S

    @property
    def weekday(self) -> Integers:
        return (self.day + _EPOCH_WEEKDAY) % WEEK_DAYS

    @property
    def slot(self) -> Integers:
        return self.local_s % DAY_S * self.slots // DAY_S

    @property
    def part(self) -> Integers:
        return self.local_s % DAY_S * DAY_PARTS // DAY_S

    @property
    def angle(self) -> Floats:
        angle: Floats = (self.local_s % DAY_S).astype(float) * (2 * np.pi / DAY_S)
        return angle
