"""Small files that would take all memory or time are refused."""

import gzip
import io
import zipfile

import openpyxl
import pytest

from gridveil._tables import limits
from tests.headend.tables.samples import TIMES, iso, long, wide, with_cell


def workbook_with(**parts):
    """A real workbook with some parts of xl/ replaced or added."""
    plain, changed = io.BytesIO(), io.BytesIO()
    openpyxl.Workbook().save(plain)
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(changed, "w", zipfile.ZIP_DEFLATED) as target:
        paths = {"sheet": "xl/worksheets/sheet1.xml", "texts": "xl/sharedStrings.xml"}
        members = {name: source.read(name) for name in source.namelist()}
        for name, content in (members | {paths[part]: xml for part, xml in parts.items()}).items():
            target.writestr(name, content)
    return changed.getvalue()


def sheet(rows):
    return f"<worksheet><sheetData>{rows}</sheetData></worksheet>"


@pytest.mark.parametrize(
    ("filler", "words"),
    [
        (b"0", "line longer than"),
        (b"\n", "empty lines"),
        (b",,,\n", "empty lines"),
        (b"junk\n", "lines are not rows"),
        (b"x,y,z,w\n", "lines are not rows"),
        (f"{iso(TIMES[0])},1,1,1\n".encode(), "2,000,000 times"),
    ],
    ids=["one line", "blank lines", "empty rows", "short junk", "junk rows", "one row"],
)
def test_a_gzip_bomb_is_refused(refusal, filler, words):
    gibibyte = gzip.compress(filler * (2**20 // len(filler))) * 1024
    assert words in refusal(gzip.compress(wide().encode()) + gibibyte)


def test_a_gzip_bomb_of_rows_that_are_ignored_is_refused(refusal, monkeypatch):
    monkeypatch.setattr(limits, "EXPANSION_CHECKED_FROM_BYTES", 2**20)
    rows = gzip.compress(f"other,{iso(TIMES[0])},1\n".encode() * 2**17)
    assert "unpacks to over 250 times" in refusal(gzip.compress(long().encode()) + rows * 200)


def test_a_workbook_with_two_far_corners_is_refused(refusal):
    corners = '<row r="1"><c r="A1"><v>1</v></c></row><row r="1048576"><c r="XFD1048576"><v>1</v></c></row>'
    assert "10,000,000 cells" in refusal(workbook_with(sheet=sheet(corners)))


def test_a_workbook_that_repeats_a_long_text_is_refused(refusal):
    texts = f"<sst><si><t>{'x' * 2**20}</t></si></sst>"
    assert "MiB of text" in refusal(workbook_with(texts=texts, sheet=sheet('<row><c t="s"><v>0</v></c></row>' * 2000)))


def test_a_workbook_that_unpacks_too_far_is_refused(refusal, monkeypatch):
    monkeypatch.setattr(limits, "MAX_WORKBOOK_BYTES", limits.MIB)
    assert "unpacks to over 1 MiB" in refusal(workbook_with(sheet=sheet(" " * limits.MIB)))


def test_too_many_columns_are_refused(refusal):
    assert "100,000 columns" in refusal("time" + ",x" * 100_000 + "\n" + wide())


@pytest.mark.parametrize("time", ["1970-01-01 00:00", "2124-01-13 22:15", "9999-12-31 23:45", "0001-01-01 00:00"])
def test_a_wild_time_is_named(refusal, time):
    assert f"line 7: '{time}'" in refusal(with_cell(wide(), 7, 1, time))


def test_a_mistyped_year_is_named(refusal):
    assert "line 7: '2014-01-13 22:15'" in refusal(with_cell(wide(), 7, 1, "2014-01-13 22:15"))


def test_more_values_than_the_limit_are_refused(refusal, monkeypatch):
    monkeypatch.setattr(limits, "MAX_VALUES", 71)
    assert "use a shorter period" in refusal(wide())
