"""A small feeder, its clean load table, and ways to write the same loads otherwise."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from gridveil._feeder import Drop, Feeder, Privacy

ZURICH = ZoneInfo("Europe/Zurich")
PRIVACY = Privacy(0.5, (0, 63), 1, 52.8)
METERS = ("Müller", "007123", "m3")
FEEDER = Feeder(
    "test",
    900,
    ZURICH,
    230,
    5.0,
    (Drop("north", "substation", METERS[:2], PRIVACY), Drop("Süd", "north", METERS[2:], PRIVACY)),
)
HOURLY = replace(FEEDER, interval_s=3600)
AMPERES_PER_KWH = 4000 / 230


def times(start, count, minutes=15):
    """Local times that are evenly spaced in UTC."""
    first = datetime.fromisoformat(start).replace(tzinfo=ZURICH).astimezone(UTC)
    return [(first + timedelta(minutes=minutes * step)).astimezone(ZURICH) for step in range(count)]


def energies(count):
    return np.random.default_rng(0).uniform(0.01, 2.5, (count, len(METERS))).round(3)


TIMES = times("2024-01-13 21:00", 24)
KWH = energies(len(TIMES))


def iso(time):
    return f"{time:%Y-%m-%d %H:%M}"


def wide(when=TIMES, kwh=KWH, *, stamp=iso, number=str, header=("timestamp", *METERS), separator=","):
    rows = [header, *([stamp(time), *map(number, row)] for time, row in zip(when, kwh.tolist(), strict=True))]
    return "".join(separator.join(row) + "\n" for row in rows)


def long(when=TIMES, kwh=KWH, *, header="meter,timestamp,kWh", line="{meter},{time:%Y-%m-%d %H:%M},{value}"):
    lines = [
        line.format(meter=meter, time=time, value=value)
        for meter, column in zip(METERS, kwh.T.tolist(), strict=True)
        for time, value in zip(when, column, strict=True)
    ]
    return "\n".join([header, *lines]) + "\n"


def with_cell(text, line, column, cell):
    """Both count from 1."""
    rows = [row.split(",") for row in text.split("\n")]
    rows[line - 1][column - 1] = cell
    return "\n".join(map(",".join, rows))


def assert_loads(table, when=TIMES, kwh=KWH):
    assert table.columns == METERS
    assert table.start_s.tolist() == [time.timestamp() for time in when]
    np.testing.assert_allclose(table.values, kwh * AMPERES_PER_KWH, rtol=1e-5)


def noted(table, *words):
    return any(all(word in note for word in words) for note in table.notes)
