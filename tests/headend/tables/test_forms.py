"""Each way to save the same loads gives the same table, or a message that names the doubt."""

import gzip
import io
import unicodedata

import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from gridveil._errors import GridveilError
from gridveil._tables import stream
from tests.headend.tables.samples import KWH, METERS, TIMES, assert_loads, iso, long, noted, wide, with_cell


def comma(value):
    return str(value).replace(".", ",")


def each_line(text, change):
    return "".join(change(index, line) + "\n" for index, line in enumerate(text.splitlines()))


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


CELLS = [
    ["timestamp", *METERS],
    *([time.replace(tzinfo=None), *row] for time, row in zip(TIMES, KWH.tolist(), strict=True)),
]
WIDE_LINES = wide().splitlines(keepends=True)

SAME = {
    "semicolons": wide(separator=";"),
    "tabs": wide(separator="\t"),
    "bars": wide(separator="|"),
    "spaces after commas": wide(separator=", "),
    "separator hint": "sep=;\n" + wide(separator=";"),
    "separator ends each line": wide().replace("\n", ",\n"),
    "separator ends each row": WIDE_LINES[0] + "".join(WIDE_LINES[1:]).replace("\n", ",\n"),
    "decimal commas": wide(separator=";", number=comma),
    "quoted decimal commas": wide(number=lambda value: f'"{comma(value)}"'),
    "all quoted": each_line(wide(), lambda _, line: '"' + line.replace(",", '","') + '"'),
    "exponents": wide(number=lambda value: f"{value:.4E}"),
    "padded": wide(number=lambda value: f" {value}\u00a0"),
    "CRLF": wide().replace("\n", "\r\n"),
    "CR CR LF": wide().replace("\n", "\r\r\n"),
    "CR": wide().replace("\n", "\r"),
    "no last newline": wide().rstrip(),
    "blank lines": wide().replace("\n", "\n\n,,,\n"),
    "decomposed accents": unicodedata.normalize("NFD", wide()),
    **{name: wide().encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "mac-roman")},
    "gzip": gzip.compress(wide().encode()),
    "gzipped UTF-16": gzip.compress(long().encode("utf-16")),
    "title rows": "Load export\nCreated,2024-02-01 09:00\nMeters,3\n\n" + wide(),
    "comments": "# export, version 2\n" + wide() + "# end\n",
    "row of units": WIDE_LINES[0] + ",kWh,kWh,kWh\n" + "".join(WIDE_LINES[1:]),
    "units in titles": wide(header=("time", *(f"{meter} (kWh)" for meter in METERS))),
    "respelt names": wide(header=("time", "MÜLLER", "7123", " m3 ")),
    "untitled times": wide(header=("", *METERS)),
    "index column": each_line(wide(), lambda index, line: f"{index - 1 if index else ''},{line}"),
    "times last": each_line(wide(), lambda _, line: "{1},{0}".format(*line.split(",", 1))),
    "total column": each_line(wide(), lambda index, line: f"{line},{3.3 if index else 'Total'}"),
    "column of text": each_line(wide(), lambda index, line: f"{line},{'ok' if index else 'status'}"),
    "total row": wide() + "Total,30.1,28.2,31.3\n",
    "total row first": WIDE_LINES[0] + "Total,30.1,28.2,31.3\n" + "".join(WIDE_LINES[1:]),
    "unlabelled total row": wide() + ",30.1,28.2,31.3\n",
    "a day's total": wide().replace("2024-01-14 00:00", "Sum 2024-01-13,15.1,14.2,13.3\n2024-01-14 00:00"),
    "date, then from and to": wide(stamp="{:%d.%m.%Y,%H:%M} – 23:59".format, header=("date", "time", *METERS)),
    "footer": wide() + "\nAll values provisional\n",
    "two exports joined": "".join(WIDE_LINES[:15] + WIDE_LINES[:1] + WIDE_LINES[12:]),
    "newest first": wide(TIMES[::-1], KWH[::-1]),
    "date and time apart": wide(stamp=lambda time: f"{time:%d.%m.%Y,%H:%M}", header=("date", "time", *METERS)),
    "long": long(),
    "long with an event": long() + "m3,2024-01-13 22:37:27,Null\n",
    "long by time": "time,id,value\n" + "".join(sorted(long(line="{time},{meter},{value}").splitlines(True)[1:])),
    "long without a header": long().split("\n", 1)[1],
    "long with more columns": long(header="id,tariff,time,kWh,quality", line="{meter},Std,{time},{value},1"),
    "long with start and end": long(header="id,start,end,kWh", line="{meter},{time},2024-01-14 03:00,{value}"),
    "long after another feeder's": long().replace(
        "kWh\n", "kWh\n" + "".join(f"x{n},{iso(TIMES[0])},1\n" for n in range(200))
    ),
    "long with decimal commas": long(header="Zähler;Zeit;Wert", line="{meter};{time:%d-%m-%Y %H:%M};{value}").replace(
        ".", ","
    ),
    "xlsx": workbook(loads=CELLS),
    "xlsx with titles and notes": workbook(
        notes=[["Read me"]], loads=[["Export"], [], *([None, *row] for row in CELLS)]
    ),
}


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_clean_table(read, form):
    assert_loads(read(SAME[form]))


@pytest.mark.parametrize("form", [wide(), long(), long().replace("\n", "\r\n").encode("utf-16")], ids=range(3))
def test_where_blocks_end_changes_nothing(read, monkeypatch, form):
    for size in (256, 301, 512):
        monkeypatch.setattr(stream, "BLOCK_BYTES", size)
        assert_loads(read(form))


def test_a_clean_table_has_no_notes(read):
    assert read(wide()).notes == read(long()).notes == ()


@pytest.mark.parametrize(
    ("form", "words"),
    [
        ("title rows", "3 lines of titles"),
        ("total column", "'Total'"),
        ("total row", "line 26: 'Total'"),
        ("two exports joined", "9 duplicate values"),
        ("newest first", "put in order"),
        ("respelt names", "2 names in another spelling"),
        ("mac-roman", "mac-roman"),
        ("xlsx with titles and notes", "sheet 'loads'"),
    ],
)
def test_what_was_dropped_or_chosen_is_noted(read, form, words):
    assert noted(read(SAME[form]), "table.csv", words)


DOUBTS = {
    "two sheets": (workbook(a=CELLS[:5], b=CELLS), "--sheet", {"sheet": "b"}),
    "two columns of values": (
        long(header="id,time,a,b", line="{meter},{time},{value},7"),
        "--value-column",
        {"value_column": "a"},
    ),
    "a column twice": (
        each_line(wide(), lambda index, line: f"{line},{9 if index else 'm3'}"),
        "--duplicates",
        {"duplicates": "first"},
    ),
    "a row twice": (with_cell(wide(), 3, 2, "9") + WIDE_LINES[2], "lines 3 and 26", {"duplicates": "last"}),
    "a long row twice": (long() + f"m3,{iso(TIMES[1])},9\n", "'m3' has two values", {"duplicates": "first"}),
}


@pytest.mark.parametrize("doubt", DOUBTS)
def test_a_doubt_is_named_and_an_option_settles_it(read, refusal, doubt):
    content, words, option = DOUBTS[doubt]
    assert words in refusal(content)
    assert_loads(read(content, **option))


@pytest.mark.parametrize(("mark", "right", "wrong"), [(".", "comma", "point"), (",", "point", "comma")])
def test_a_mark_that_could_be_for_thousands_is_never_guessed(read, refusal, mark, right, wrong):
    kwh = KWH + 1
    text = wide(kwh=kwh, separator=";", number=lambda value: f"{value:.3f}".replace(".", mark))
    assert "--decimal" in refusal(text)
    assert_loads(read(text, unit="Wh", decimal=right), kwh=kwh)
    assert_loads(read(text, decimal=wrong), kwh=kwh)


FAULTS = {
    "empty": ("", "is empty"),
    "header only": (WIDE_LINES[0], "no rows"),
    "other meters": (wide(header=("time", "a", "b", "c")), "none of the feeder's names"),
    "text in a cell": (with_cell(wide(), 7, 4, "about 3"), "line 7, column 'm3': 'about 3' is not a number"),
    "damaged time": (with_cell(wide(), 7, 1, "2024-01-1x"), "line 7"),
    "damaged first time": (with_cell(wide(), 2, 1, "soon"), "line 2"),
    "numbered slots": (wide(stamp="{:%F,%H%M}".format, header=("date", "slot", *METERS)), "times of day"),
    "no such day": (with_cell(wide(), 7, 1, "2024-02-30 10:00"), "line 7"),
    "bare decimal commas": (wide(number=comma), "decimal commas need quotes"),
    "short row": ("".join(WIDE_LINES[:6]) + f"{iso(TIMES[5])},1\n" + "".join(WIDE_LINES[7:]), "line 7: has 2 cells"),
    "lines quoted whole": (each_line(wide(), lambda _, line: f'"{line}"'), "quoted as a whole"),
    "open quote": (with_cell(wide(), 7, 2, '"1'), "line 7"),
    "reordered second header": (wide() + wide(header=("timestamp", *METERS[::-1])), "line 26"),
    "transposed": (
        "\n".join(map(",".join, zip(*(line.split(",") for line in wide().splitlines()), strict=True))),
        "transpose",
    ),
    "cut gzip": (gzip.compress(wide().encode())[:-20], "cut short"),
    "cut xlsx": (workbook(loads=CELLS)[:-200], "damaged"),
    "xls": (b"\xd0\xcf\x11\xe0" + bytes(600), "save it as .xlsx"),
    "binary": (bytes(8) + bytes(range(256)), "not text"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named_with_its_place(refusal, fault):
    content, words = FAULTS[fault]
    assert words in refusal(content)


@settings(max_examples=120, suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow])
@given(
    text=st.sampled_from([wide(TIMES[:4], KWH[:4]), long(TIMES[:2], KWH[:2]), "drop;kWh\nnorth;9000\nSüd;4000\n"]),
    edits=st.lists(
        st.tuples(st.integers(0, 200), st.integers(0, 20), st.text('09,;.:-e"\n\t\0 ²٣', max_size=4)), max_size=4
    ),
)
def test_damage_gives_a_table_or_a_message_and_never_a_crash(read, text, edits):
    for start, length, new in edits:
        text = text[:start] + new + text[start + length :]
    try:
        outcome = read(text).notes
    except GridveilError as error:
        outcome = [str(error)]
    assert all("table.csv: " in line for line in outcome)
