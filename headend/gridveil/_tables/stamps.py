"""One cell's date and time, taken apart. What depends on the whole column is left to `clock`."""

import re
import unicodedata
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from gridveil_protocol._manifest import DAY_S

STAMP_EXAMPLE = "2024-01-31 18:15"

# English, German, Dutch and French, by the letters that tell them apart.
_MONTH_STARTS = (
    "jan,feb fév,mar mär mrz maa mrt,apr avr,may mai mei,jun juin,jul juil,aug aoû,sep,oct okt,nov,dec dez déc"
)
_MONTHS = {start: month for month, starts in enumerate(_MONTH_STARTS.split(","), 1) for start in starts.split()}
_TIME = (
    r"(?P<hour>\d{1,2})(?:[:.h](?P<minute>\d\d)(?:[:.](?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?|(?=\s*[ap]\.?m))"
    r"\s*(?:(?P<half>[ap])\.?m\.?|uhr)?"
)
_ZONE = r"\s*(?P<zone>(?!am|pm)[a-z]{1,4})?\s*(?:(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>[0-5]\d)?)?"
_DATES = (
    r"(?P<a>\d{4}|\d\d?)(?P<mark>[-/.]) ?(?P<b>\d\d?)(?P=mark) ?(?P<c>\d{4}|\d\d?)\.?",
    r"(?P<day>\d\d?)[-/. ]{0,2}(?P<month>[^\W\d]{3,9})[-/., ]{0,2}(?P<year>\d{4}|\d\d)",
    r"(?P<month>[^\W\d]{3,9})\.? (?P<day>\d\d?),? (?P<year>\d{4})",
)
# Only real names: "Sum 2024-01-31" labels a day's total.
_DAY_NAMES = (
    "monday tuesday wednesday thursday friday saturday sunday montag dienstag mittwoch donnerstag freitag samstag "
    "sonntag maandag dinsdag woensdag donderdag vrijdag zaterdag zondag lundi mardi mercredi jeudi vendredi samedi "
    "dimanche"
)
_DAY_SPELLINGS = sorted({name[:length] for name in _DAY_NAMES.split() for length in (2, 3, 4, None)})
_WEEKDAY = rf"(?:(?:{'|'.join(_DAY_SPELLINGS)})\.?,? )??"
_PATTERNS = (
    *(re.compile(rf"{_WEEKDAY}{date}(?:(?:t|[,:_]|,?\s+){_TIME}{_ZONE})?") for date in _DATES),
    re.compile(
        r"(?P<a>\d{4})(?P<b>\d\d)(?P<c>\d\d)[t _](?P<hour>\d\d):?(?P<minute>\d\d):?(?P<second>\d\d)?" + _ZONE,
    ),
)
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?\s*(?:[ap]m)?" + _ZONE)
_PACKED = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)(?:([0-2]\d)([0-5]\d)([0-5]\d)?)?")
_NUMBER = re.compile(r"\d+(?:[.,]\d+)?(?:e\+?\d\d?)?")
_SERIAL_DAYS = (25_569, 73_051)  # 1970 to 2100, as spreadsheets count
_UNIX_S = (631_152_000, 4_102_444_800)  # 1990 to 2100
_SERIAL_EPOCH = datetime(1899, 12, 30)
_LONGEST_STAMP = 60
_OTHER_MARKS = str.maketrans({"−": "-", "–": "-", "年": "-", "月": "-", "日": ""})


class Stamp(NamedTuple):
    date: tuple[int, int, int]  # as written
    orders: tuple[str, ...]  # in which `date` could stand, such as "dmy"
    second_of_day: int  # a whole day for 24:00
    offset_s: int | None = None
    zone: str | None = None  # an abbreviation such as "cest"


def parse_stamp(cell: str) -> Stamp | None:
    text = _plain(cell)
    for pattern in _PATTERNS:
        if found := pattern.fullmatch(text):
            return _stamp(found.groupdict())
    return None


def parse_numeric_stamp(cell: str) -> Stamp | None:
    """202401310015, a spreadsheet's serial day, or Unix time in seconds to nanoseconds."""
    text = _plain(cell)
    if packed := _PACKED.fullmatch(text):
        year, month, day, hour, minute, second = (int(part or 0) for part in packed.groups())
        return Stamp((year, month, day), ("ymd",), hour * 3600 + minute * 60 + second)
    if not _NUMBER.fullmatch(text):
        return None
    number = float(text.replace(",", "."))
    if _SERIAL_DAYS[0] <= number < _SERIAL_DAYS[1]:
        return _from_datetime(_SERIAL_EPOCH + timedelta(seconds=round(number * DAY_S)), None)
    for per_second in (1, 1e3, 1e6, 1e9):
        if _UNIX_S[0] <= number / per_second < _UNIX_S[1]:
            return _from_datetime(datetime.fromtimestamp(round(number / per_second), UTC), 0)
    return None


def is_time_of_day(cell: str) -> bool:
    return bool(_TIME_OF_DAY.fullmatch(_plain(cell)))


def _plain(cell: str) -> str:
    text = cell.strip()[: _LONGEST_STAMP + 1]
    text = text if text.isascii() else unicodedata.normalize("NFKC", text).translate(_OTHER_MARKS)
    if len(text) > _LONGEST_STAMP:
        return ""
    start, dash, end = text.partition(" - ")
    if dash:
        text = start if ":" in start and ":" in end else f"{start} {end}"  # from and to, or date and time
    return text.strip("\x00\ufeff' ").lower()


def _from_datetime(time: datetime, offset_s: int | None) -> Stamp:
    return Stamp(
        (time.year, time.month, time.day), ("ymd",), time.hour * 3600 + time.minute * 60 + time.second, offset_s
    )


def _stamp(parts: dict[str, str]) -> Stamp | None:
    second_of_day = _second_of_day(parts)
    orders: tuple[str, ...]
    if "month" in parts:
        month = _MONTHS.get(parts["month"][:3]) or _MONTHS.get(parts["month"][:4])
        if month is None:
            return None
        date, orders = (int(parts["year"]), month, int(parts["day"])), ("ymd",)
        if len(parts["year"]) == 2:
            date = (2000 + date[0], month, date[2])
    else:
        date, orders = (int(parts["a"]), int(parts["b"]), int(parts["c"])), _orders(parts)
    if second_of_day is None or not orders:
        return None
    zone, offset_s = parts["zone"], None
    if parts["sign"]:
        offset_s = int(parts["sign"] + "1") * (int(parts["hours"]) * 3600 + int(parts["minutes"] or 0) * 60)
        if abs(offset_s) > 14 * 3600:
            return None
    elif zone in ("z", "utc", "gmt"):
        offset_s = 0
    return Stamp(date, orders, second_of_day, offset_s, zone if offset_s is None else None)


def _orders(parts: dict[str, str]) -> tuple[str, ...]:
    if len(parts["a"]) == 4:
        return ("ymd",) if len(parts["c"]) <= 2 else ()
    year_last = ("dmy",) if parts["mark"] == "." else ("dmy", "mdy")  # no country writes the month first with dots
    if len(parts["c"]) == 4:
        return year_last
    year_first = ("ymd",) if len(parts["a"]) == 2 else ()
    return (*year_last, *year_first) if len(parts["c"]) == 2 else year_first


def _second_of_day(parts: dict[str, str]) -> int | None:
    hour, minute, second = (int(parts[key] or 0) for key in ("hour", "minute", "second"))
    if half := parts.get("half"):
        if not 1 <= hour <= 12:
            return None
        hour = hour % 12 + (12 if half == "p" else 0)
    seconds = hour * 3600 + minute * 60 + second
    if minute > 59 or second > 60 or seconds > DAY_S:
        return None
    return seconds + ((parts.get("fraction") or "0") >= "5")
