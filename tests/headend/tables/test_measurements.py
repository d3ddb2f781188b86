from zoneinfo import ZoneInfo

import numpy as np
import pytest

from gridveil._errors import GridveilError
from gridveil._tables import TableFormat, read_measurements
from tests.headend.tables.samples import FEEDER, TIMES, iso, noted, times, wide, with_cell

HEADER = ("timestamp", "substation", "north", "Süd")
VALUES = np.random.default_rng(0).normal(50, 200, (len(TIMES), 3)).round(2)
TEXT = wide(kwh=VALUES, header=HEADER)


@pytest.fixture
def measured(saved):
    return lambda content, **options: read_measurements(saved(content), FEEDER, TableFormat(**options))


@pytest.mark.parametrize(
    "text",
    [
        TEXT,
        TEXT.replace(",", ";").replace(".", ",").encode("utf-16"),
        wide(TIMES[::-1], VALUES[::-1, ::-1], header=("timestamp", *HEADER[:0:-1])),
    ],
    ids=["clean", "spreadsheet", "reversed"],
)
def test_columns_go_by_name_and_rows_by_time(measured, text):
    table = measured(text)
    assert table.start_s.tolist() == [time.timestamp() for time in TIMES]
    assert table.timestamps == list(map(iso, TIMES))
    np.testing.assert_array_equal(np.c_[table.substation, table.sums], VALUES)


def test_empty_cells_rows_and_columns_are_missing(measured):
    table = measured("timestamp,substation,north\n2024-01-13 21:00,,\n2024-01-13 21:15,,7\n2024-01-13 22:00,5,\n")
    np.testing.assert_array_equal(table.substation, [np.nan, np.nan, 5])
    np.testing.assert_array_equal(table.sums, [[np.nan, np.nan], [7, np.nan], [np.nan, np.nan]])
    assert noted(table, "no measurements for 'Süd'")
    assert noted(table, "no row", "2 rounds")


@pytest.mark.parametrize("cells", ["1,2,3", ",,"])
def test_one_row_is_enough(measured, cells):
    assert measured(f"{','.join(HEADER)}\n2024-01-13T21:00Z,{cells}\n").timestamps == ["2024-01-13T21:00Z"]


def test_timestamps_get_an_offset_where_the_tables_own_leave_doubt(measured):
    autumn = times("2024-10-27 00:00", len(TIMES))
    assert measured(wide(autumn, VALUES, header=HEADER)).timestamps == [time.isoformat() for time in autumn]
    assert (
        measured(wide(kwh=VALUES, header=HEADER, stamp="{:%d.%m.%Y %H:%M}".format)).timestamps[0]
        == TIMES[0].isoformat()
    )
    assert measured(TEXT, timezone=ZoneInfo("UTC")).timestamps[0] == "2024-01-13T22:00:00+01:00"
    assert measured(TEXT, stamps="end").timestamps[0] == "2024-01-13T20:45:00+01:00"


def test_rows_that_are_all_off_the_grid_go_to_the_nearest_round(measured):
    table = measured(wide(times("2024-01-13 20:55", len(TIMES)), VALUES, header=HEADER))
    assert (table.start_s[0], table.timestamps[0]) == (TIMES[0].timestamp(), "2024-01-13 20:55")
    assert noted(table, "nearest round")


def test_a_sum_that_no_report_can_carry_is_missing(measured):
    table = measured(with_cell(TEXT, 3, 3, "1e300"))
    assert np.argwhere(np.isnan(table.sums)).tolist() == [[1, 0]]
    assert noted(table, "impossible", "line 3")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (with_cell(TEXT, 3, 1, "2024-01-13 21:20"), "line 3: '2024-01-13 21:20' is not the start of a round"),
        (with_cell(TEXT, 3, 1, "2024-01-13 21:00"), "lines 2 and 3"),
        (with_cell(TEXT, 3, 2, "high"), "line 3, column 'substation'"),
        (wide(kwh=VALUES, header=HEADER, stamp="{:%H}".format), "is not a date and time"),
        (wide(), "none of the feeder's names"),
    ],
    ids=["off the grid", "twice", "text", "no dates", "loads"],
)
def test_a_fault_is_named(measured, text, message):
    with pytest.raises(GridveilError, match=message):
        measured(text)
