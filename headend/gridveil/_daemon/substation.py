"""The substation feed: reading its messages, and averaging them over an interval."""

import json
import math
import statistics
from datetime import datetime
from itertools import pairwise
from typing import NamedTuple
from zoneinfo import ZoneInfo

from gridveil._daemon.config import Feed
from gridveil_protocol._wire import MAX_U32

MAX_SAMPLE_BYTES = 16_384

_MAX_VALUE = 1e9  # beyond any feeder; such a value is a sensor's code for an error
_SLOTS = 180  # samples within one slot are merged, which bounds memory at any rate
_UNSEEN_SPREAD = 0.1  # of the mean: how far the load may have strayed while the feed was silent


class Sample(NamedTuple):
    time_s: float | None
    value: float | None  # None if the sensor says that it has no value


class Average(NamedTuple):
    mean: float
    extra_variance: float  # for the part of the interval that no sample covers


def parse_sample(payload: bytes, feed: Feed, timezone: ZoneInfo) -> Sample:
    """Raises ValueError for anything but a number, or JSON with one in the feed's field."""
    try:
        text = payload.decode("utf-8-sig").strip()
        document = json.loads(text) if text[:1] in '{["' else text
        if not isinstance(document, dict | list):
            return Sample(None, _value(document))
        value = _value(_field(document, feed.field))
        try:
            time = _field(document, feed.time_field)
        except LookupError:
            time = None
        return Sample(None if time is None else _time_s(time, timezone), value)
    except LookupError:
        raise ValueError(f"it has no field {feed.field!r}") from None
    except (RecursionError, OverflowError):
        raise ValueError("it is nested too deeply, or a number is too large") from None


def _field(document: object, path: str) -> object:
    if isinstance(document, dict) and path in document:
        return document[path]
    for step in path.split("."):
        if isinstance(document, list) and step.isdecimal():
            document = document[int(step)]
        elif isinstance(document, dict):
            document = document[step]
        else:
            raise KeyError(step)
    return document


def _number(item: object) -> float:
    if isinstance(item, int | float | str) and not isinstance(item, bool):
        try:
            return float(item)
        except ValueError:
            pass
    raise ValueError("its value is not a number")


def _value(item: object) -> float | None:
    if item is None or math.isnan(value := _number(item)):
        return None
    if abs(value) > _MAX_VALUE:
        raise ValueError("its value is beyond 1e9")
    return value


def _time_s(item: object, timezone: ZoneInfo) -> float:
    try:
        time_s = _number(item)
    except ValueError:
        try:
            moment = datetime.fromisoformat(item if isinstance(item, str) else "")
        except ValueError:
            raise ValueError("its time is neither Unix time nor ISO 8601") from None
        time_s = (moment if moment.tzinfo else moment.replace(tzinfo=timezone)).timestamp()
    for _ in ("milliseconds", "microseconds", "nanoseconds"):
        if time_s > MAX_U32:
            time_s /= 1000
    if not 0 < time_s <= MAX_U32:
        raise ValueError("its time is out of range")
    return time_s


class SubstationRound:
    """The samples of one interval. Neither their order nor a repeat changes the average."""

    def __init__(self, round_s: int, interval_s: int, feed: Feed) -> None:
        self.round_s = round_s
        self._interval_s = interval_s
        self._feed = feed
        self.newest_s = 0.0
        self._slots: dict[int, list[float]] = {}  # count, sum, and the first and last time within the interval

    @property
    def filled_slots(self) -> int:
        return len(self._slots)

    def add(self, time_s: float, value: float | None) -> bool:
        """Whether the sample was news."""
        is_newest = time_s > self.newest_s
        self.newest_s = max(self.newest_s, time_s)
        if value is None:
            return is_newest
        offset_s = time_s - self.round_s
        if self._feed.time_marks == "end":
            offset_s = self._interval_s - offset_s  # it stands for the time before it, so mirror the interval
        slot = self._slots.setdefault(int(offset_s * _SLOTS // self._interval_s), [0, 0.0, math.inf, -math.inf])
        if offset_s in slot[2:]:
            return False
        slot[:] = slot[0] + 1, slot[1] + value, min(slot[2], offset_s), max(slot[3], offset_s)
        return True

    def average(self) -> Average | None:
        """Each sample stands until the next, unless the gap is so long that the feed must have been down."""
        if not self._slots:
            return None
        slots = sorted(self._slots.values(), key=lambda slot: slot[2])
        values, starts_s = [slot[1] / slot[0] for slot in slots], [slot[2] for slot in slots]
        gaps_s = [later - earlier for earlier, later in pairwise(starts_s)]
        usual_gap_s = statistics.median(gaps_s) if gaps_s else self._interval_s
        max_gap_s = self._feed.max_gap_s or max(5 * usual_gap_s, self._interval_s / 10)
        # The last sample also takes the lead-in, so that evenly spaced samples weigh the same at any phase.
        gaps_s.append(self._interval_s - starts_s[-1] + min(starts_s[0], usual_gap_s))
        weights = [min(gap_s, max_gap_s) for gap_s in gaps_s]
        mean = statistics.fmean(values, weights)
        spread = statistics.fmean([(value - mean) ** 2 for value in values], weights) + (_UNSEEN_SPREAD * mean) ** 2
        unseen = max(0.0, 1 - sum(weights) / self._interval_s)
        return Average(mean, unseen**2 * spread)

    def dump(self) -> str:
        return json.dumps([self.newest_s, list(self._slots.items())])

    def restore(self, state: str) -> None:
        self.newest_s, slots = json.loads(state)
        self._slots = dict(slots)
