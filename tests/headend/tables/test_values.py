from dataclasses import replace

import numpy as np
import pytest

from gridveil._errors import GridveilError
from tests.headend.tables.samples import (
    AMPERES_PER_KWH,
    FEEDER,
    KWH,
    METERS,
    TIMES,
    assert_loads,
    energies,
    noted,
    times,
    wide,
    with_cell,
)

AMPERES_PER_YEARLY_KWH = 1000 / (365.25 * 24) / 230


def with_value(value):
    """The clean loads, but for line 7's last cell."""
    kwh = KWH.copy()
    kwh[5, 2] = value
    return kwh


@pytest.mark.parametrize(
    ("unit", "per_kwh"), [("A", AMPERES_PER_KWH), ("W", 4000), ("kW", 4), ("Wh", 1000), ("kWh", 1), ("MWh", 0.001)]
)
def test_every_unit_gives_amperes(read, unit, per_kwh):
    assert_loads(read(wide(kwh=KWH * per_kwh), unit=unit))


@pytest.mark.parametrize(
    ("feeder_unit", "unit", "factor"),
    [("L/min", "L", 1 / 15), ("L/s", "m3", 1000 / 900), ("m3/h", "m3", 4), ("L/h", "L/min", 60), ("kW", "kWh", 4)],
)
def test_volumes_and_heat_become_the_feeders_flow(read, feeder_unit, unit, factor):
    table = read(wide(), replace(FEEDER, unit=feeder_unit, voltage=None), unit)
    np.testing.assert_allclose(table.values, KWH * factor, rtol=1e-6)


def test_a_unit_of_another_quantity_is_refused(read):
    with pytest.raises(GridveilError, match="'m3' does not suit feeder 'test'"):
        read(wide(), unit="m3")


def test_a_wrong_unit_is_refused_or_flagged(read, refusal):
    assert "check --unit" in refusal(wide(kwh=KWH * 1000))
    assert noted(read(wide(), unit="Wh"), "check --unit")
    assert noted(read("Loads in kW\n" + wide()), "mentions 'kW'")


@pytest.mark.parametrize("cell", ["", "#N/A", "#WAARDE!", "#DIV/0!", "Err:502", "NaN", "-inf", "Null", "-", "n/a"])
def test_an_error_cell_is_a_gap_and_is_counted(read, cell):
    table = read(with_cell(wide(), 7, 4, cell))
    assert_loads(table, kwh=with_value(np.nan))
    assert noted(table, "1 value of 72 missing")
    assert not cell or noted(table, "line 7, column 'm3'", cell)


@pytest.mark.parametrize("cell", ["kaputt", "-1"])
def test_the_users_own_mark_is_a_gap(read, cell):
    assert_loads(read(with_cell(wide(), 7, 4, cell), missing=(cell,)), kwh=with_value(np.nan))


@pytest.mark.parametrize("cell", ["9999", "-9999", "4294967295", "1e300"])
def test_an_impossible_value_is_a_gap_and_is_flagged(read, cell):
    table = read(with_cell(wide(), 7, 4, cell))
    assert_loads(table, kwh=with_value(np.nan))
    assert noted(table, "1 impossible value", "'m3' at 2024-01-13T22:15")


@pytest.mark.parametrize("cell", ["-0.5", "−0.5", "0.5-", "(0.5)"])
def test_export_is_kept_and_flagged_where_the_clip_range_has_none(read, cell):
    table = read(with_cell(wide(), 7, 4, cell))
    assert_loads(table, kwh=with_value(-0.5))
    assert noted(table, "negative", "'m3'")


def test_a_dead_meter_and_an_absent_one_are_flagged(read):
    table = read(wide(kwh=KWH * [1, 1, 0], header=("time", "other", *METERS[1:])))
    assert table.columns == METERS[1:]
    assert noted(table, "every value is zero", "'m3'")
    assert noted(table, "no values for 1 of the feeder's 3 meters", "'Müller'")


def test_register_readings_are_not_taken_for_loads(read, refusal):
    when, kwh = times("2024-01-13 00:00", 61), energies(61)
    text = wide(when, 123_456 + kwh.cumsum(axis=0))
    assert "--cumulative" in refusal(text)
    assert_loads(read(text, cumulative=True), when[:-1], kwh[1:])


def test_totals_of_drops_are_read_only_where_there_are_no_meters(read):
    totals = read(wide(kwh=KWH[:, :2], header=("time", "Süd", "north")))
    assert totals.columns == ("north", "Süd")
    np.testing.assert_allclose(totals.values, KWH[:, 1::-1] * AMPERES_PER_KWH, rtol=1e-6)
    both = read(wide(TIMES, np.c_[KWH, KWH[:, :2].sum(axis=1)], header=("time", *METERS, "north")))
    assert_loads(both)
    assert noted(both, "ignored the totals of 'north'")


@pytest.mark.parametrize(
    "text",
    [
        "drop,kWh\nnorth,12500\nSüd,4000.5\n",
        "north,12500\nSüd,4000.5\n",
        "north,Süd\n12500,4000.5\n",
        "Yearly use\n\nStrang;Kunden;Verbrauch\nSüd;1;4.000,5\nnorth;2;12.500\nTotal;3;16.500,5\n",
        "meter,kWh\nMüller,6000\n007123,6500\nm3,4000.5\n",
        "meter,kWh\nMüller,6250\nm3,4000.5\n",
    ],
)
def test_a_table_without_times_is_yearly_consumption(read, text):
    yearly = read(text)
    np.testing.assert_allclose(yearly.mean, np.array([12_500, 4000.5]) * AMPERES_PER_YEARLY_KWH)
    assert noted(yearly, "consumption in a year")


def test_yearly_consumption_must_be_a_possible_amount(refusal):
    assert "--unit must be Wh or kWh" in refusal("north,9000\nSüd,4000\n", unit="kW")
    assert "drop 'north' would draw" in refusal("north,9000000\nSüd,4000\n")


def test_a_load_table_with_unreadable_times_is_not_taken_for_yearly_consumption(refusal):
    assert "no column holds times" in refusal(wide(stamp="slot {:%H%M}".format))
