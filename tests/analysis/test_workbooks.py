"""Excel workbooks."""

import zipfile
from pathlib import Path

import openpyxl
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

import vaxcube
from tests.analysis.samples import DATED, TRIAL, assert_read_as, rows_of, with_cell, workbook

ROWS = rows_of(TRIAL)
SHEET = "xl/worksheets/sheet1.xml"


def rewritten(path, change, part=SHEET):
    with zipfile.ZipFile(path) as old:
        parts = {name: old.read(name) for name in old.namelist()}
    changed = change(parts[part])
    assert changed != parts[part]
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as new:
        for name, content in (parts | {part: changed}).items():
            new.writestr(name, content)
    return path


@pytest.mark.parametrize(
    "rows",
    [
        ROWS,
        [
            ["Trial 5"],
            [],
            *([None, *row] for row in ROWS[:20]),
            [],
            *([None, *r] for r in ROWS[20:]),
        ],
        rows_of(TRIAL.astype(str)),
        rows_of(TRIAL.astype({"event": bool})),
        [*ROWS[:5], [*ROWS[5], None, "a remark beside the table"], *ROWS[6:]],
        rows_of(DATED),
    ],
    ids=["plain", "offset", "text", "true and false", "remark", "dates"],
)
def test_sheets_as_people_lay_them_out(rows):
    assert_read_as(workbook("named.csv", data=rows))


def test_the_other_date_system():
    book = openpyxl.load_workbook(workbook(data=rows_of(DATED)))
    book.epoch = CALENDAR_MAC_1904
    book.save("mac.xlsx")
    assert_read_as("mac.xlsx")


def test_a_sheet_that_declares_too_few_rows_is_read_whole():
    assert_read_as(rewritten(workbook(data=ROWS), lambda xml: xml.replace(b"A1:E61", b"A1:E9")))


def test_the_sheet_is_the_only_one_that_fits_or_the_one_named():
    found = assert_read_as(workbook(notes=[["Read me"]], empty=[], data=ROWS))
    assert "Read sheet data, of notes, empty, data." in found.notes
    path = workbook(interim=ROWS[:30], final=ROWS)
    with pytest.raises(vaxcube.DataError, match='sheet="interim" or sheet="final"'):
        vaxcube.analyze(path)
    assert_read_as(path, sheet="Final")
    assert_read_as(path, TRIAL[:29], sheet=1)
    with pytest.raises(vaxcube.DataError, match=r"no sheet last.*interim, final"):
        vaxcube.analyze(path, sheet="last")


def test_a_formula_needs_its_saved_result():
    path = workbook(data=rows_of(with_cell(TRIAL, 8, "time", "=A1")))
    with pytest.raises(vaxcube.DataError, match=r"time, row 8 \(=A1\), .* result was not saved"):
        vaxcube.analyze(path, drop_missing=True)
    result = f"<v>{TRIAL['time'][6]}</v>".encode()
    assert_read_as(rewritten(path, lambda xml: xml.replace(b"<v />", result)))


def test_rows_are_numbered_as_in_the_spreadsheet():
    rows = rows_of(with_cell(TRIAL, 8, "event", "#REF!"))
    with pytest.raises(vaxcube.DataError, match=r"event, row 11 \(#REF!\)"):
        vaxcube.analyze(workbook(data=[[], ["Title"], [], *rows]))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda xml: xml[:2000], "damaged"),
        (lambda xml: xml + b" " * 30_000_000, "unpacks to 30,0"),
        (lambda xml: xml.replace(b'<row r="61"', b'<row r="999999999"'), "more rows than"),
    ],
)
def test_damaged_and_oversized_workbooks(monkeypatch, change, message):
    monkeypatch.setattr("vaxcube.io.workbook.MAX_ROWS", 1000)
    with pytest.raises(vaxcube.DataError, match=message):
        vaxcube.analyze(rewritten(workbook(data=ROWS), change))


def test_other_archives():
    with zipfile.ZipFile("trial.ods", "w") as archive:
        archive.writestr("content.xml", "")
    with pytest.raises(vaxcube.DataError, match=r"not an \.xlsx workbook"):
        vaxcube.analyze("trial.ods")
    path = Path(workbook(data=ROWS))
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(vaxcube.DataError, match="damaged"):
        vaxcube.analyze(path)
