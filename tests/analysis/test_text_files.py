"""CSV and TSV as people save them: the clean file's result, or a message that says where."""

import codecs
import csv
import gzip
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vaxcube
from tests.analysis.samples import (
    FINE,
    HEADER,
    LINES,
    QUICK,
    TEXT,
    TRIAL,
    assert_read_as,
    saved,
    with_cell,
)
from vaxcube.analysis.description import describe_trial

WORDS = TRIAL.assign(
    arm=TRIAL["arm"].map({1: " Vaccine", 0: "PLACEBO\u00a0"}),
    event=TRIAL["event"].map({1: "Yes", 0: "no."}),
)
SAME = {
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "utf-16": TEXT.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": TEXT.encode("utf-16-be"),
    "code page": TEXT.encode("cp1252"),
    "one stray byte": TEXT.encode().replace("ü".encode(), b"\xfc", 1),
    "windows lines": TEXT.replace("\n", "\r\n") + "\x1a",
    "doubled returns": TEXT.replace("\n", "\r\r\n"),
    "old mac lines": TEXT.replace("\n", "\r"),
    "semicolons": TEXT.replace(",", ";"),
    "bars": TEXT.replace(",", " | "),
    "declared separator": "sep=~\n" + TEXT.replace(",", "~"),
    "quotes and spaces": TRIAL.to_csv(index=False, quoting=csv.QUOTE_ALL).replace(",", " , "),
    "empty columns": ",," + TEXT.replace("\n", ",,\n,,"),
    "titles": ["Trial 5, arm by arm", "Exported:,2024-01-31", "", ",,,,", HEADER, *LINES],
    "groups of columns": ["Who,,Outcome,,", HEADER, *LINES],
    "units": [HEADER, ",,(days),0/1,", *LINES],
    "blank rows": [HEADER, *LINES[:9], "", "  ", ",,,,", *LINES[9:], "", ""],
    "joined files": [HEADER, *LINES[:9], "\ufeff" + HEADER.upper(), *LINES[9:]],
    "usual names": ["Subject,Treatment Group ,Follow-up (days),INFECTED,site", *LINES],
    "words": WORDS,
    "a product's name": TRIAL.assign(arm=TRIAL["arm"].map({1: "mRNA-1", 0: "Placebo"})),
    "points and exponents": TRIAL.assign(
        arm=TRIAL["arm"] * 1.0, event=TRIAL["event"].map("{:.0E}".format)
    ),
    "full-width digits": TEXT.translate({ord("1"): 0xFF11}),
    "line break in a cell": with_cell(TRIAL, 4, "site", 'a, "b"\nc'),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_spellings_that_change_nothing(content):
    assert_read_as(saved(content))


def test_the_name_of_the_file_does_not_matter():
    assert_read_as(saved(TEXT, "trial.xlsx"))


@pytest.mark.parametrize(
    ("marks", "separator"), [(",.", ","), (".,", ";"), (".,", ","), ("\u202f,", "\t"), ("'.", ";")]
)
def test_thousands_and_decimals(marks, separator):
    table = str.maketrans(",.", marks)
    times = FINE["time"].map(lambda time: f"{time:,g}".translate(table))
    assert_read_as(saved(FINE.assign(time=times).to_csv(index=False, sep=separator)), FINE)


def test_a_thousand_that_could_be_a_decimal():
    grouped = TRIAL.assign(time=TRIAL["time"].map("{:,}".format))
    first = int((TRIAL["time"] >= 1000).argmax())
    thousand = TRIAL["time"][first]
    message = rf"time, row {first + 2} .* {thousand / 1000} or {thousand}\..*decimal=\"point\""
    with pytest.raises(vaxcube.DataError, match=message):
        vaxcube.analyze(saved(grouped))
    assert_read_as("trial.csv", decimal="point")
    assert_read_as("trial.csv", TRIAL.replace({"time": _thousandths()}), decimal="comma")
    notes = assert_read_as(saved(grouped.assign(weight=70.5))).notes
    assert any("separates thousands" in note for note in notes)


def _thousandths():
    return {time: time / 1000 for time in TRIAL["time"] if time >= 1000}


def test_totals_and_footnotes_are_left_out_aloud():
    path = saved([HEADER, *LINES, "Total,1,30000,1,", "", "Mean,,500,,", "Source: a, b"])
    with pytest.warns(UserWarning, match="Left out") as warned:
        left_out = assert_read_as(path).left_out
    assert left_out["row"].tolist() == [63, 62, 64, 65]
    assert 'Left out 2 rows (62, 64): a total ("Total").' in [str(w.message) for w in warned]


def test_a_person_who_sounds_like_a_total_is_kept():
    with pytest.warns(UserWarning, match="Kept as data: row 5"):
        assert_read_as(saved(with_cell(TRIAL, 5, "id", "Total Care 7")))


def test_short_rows_are_read_from_the_left():
    short = LINES[3].rpartition(",")[0]
    with pytest.warns(UserWarning, match="fewer or more in row 5"):
        assert_read_as(saved([HEADER, *LINES[:3], short, *LINES[4:]]))


@pytest.mark.parametrize("nothing", ["", "NA", "#N/A", "."])
def test_a_missing_time_stops_unless_told_otherwise(nothing):
    path = saved("A title\n\n" + with_cell(TRIAL, 7, "time", nothing).to_csv(index=False))
    with pytest.raises(vaxcube.DataError, match=r"Column time, row 9\b.*drop_missing=True"):
        vaxcube.analyze(path)
    with pytest.warns(UserWarning, match="Left out row 9: no value in column time"):
        assert_read_as(path, TRIAL.drop(5), drop_missing=True)
    assert_read_as(path, TRIAL.drop(5), skip_rows=9)


def test_what_stands_for_no_value_can_be_changed():
    table = with_cell(TRIAL.replace({"Lomé": "NA"}), 7, "time", 9999)
    with pytest.warns(UserWarning, match="Left out row 7"):
        assert_read_as(saved(table), TRIAL.drop(5), missing=9999, drop_missing=True)
    assert "Strata: 3, from site." in describe_trial("trial.csv", strata="site", missing="").notes


def test_a_code_page_can_be_given():
    table = TRIAL.assign(arm=TRIAL["arm"].map({1: "вакцина", 0: "плацебо"}))
    file = saved(table.drop(columns="site").to_csv(index=False).encode("cp1251"))
    assert_read_as(file, encoding="cp1251", vaccine="Вакцина")
    with pytest.raises(vaxcube.DataError, match="give its code page"):
        vaxcube.analyze(file, vaccine="Вакцина")


REFUSED = [
    (with_cell(TRIAL, 9, "time", "soon"), r"time, row 9 \(soon\), .* skip_rows=9"),
    (with_cell(FINE, 9, "time", "3,5"), r"row 9 \(3,5\), has a different decimal mark from row 2"),
    (
        with_cell(FINE.assign(time=FINE["time"] / 1e4), 9, "time", "1,234"),
        "row 9 .* could be 1.234 or 1234",
    ),
    (with_cell(with_cell(TRIAL, 3, "site", "a\nb"), 9, "time", "x"), r"row 9 \(line 10\)"),
    ("sep=,\n" + with_cell(TRIAL, 9, "time", "x").to_csv(index=False), r"row 9 \(line 10\)"),
    ([HEADER, *LINES, "61,1,1,234,0,x"], "6 cells in row 62, but the header names 5"),
    ([HEADER, *LINES, "61,1"], "time, row 62, has no value"),
    ([HEADER, *LINES, "P61"], "row 62, has no value"),
    ([HEADER, *LINES, ",30,9000,20,"], r"arm, row 62 \(30\), holds one of more than two"),
    ([HEADER, '0,1,5,0,"Lomé', *LINES], "quotation mark in row 2"),
    ([HEADER, '0,1,5,0,"', '99,0,5,0,"', *LINES], "row 2 .* looks like another row"),
    ([HEADER, *LINES, "id,event,time,arm,site"], "second header in row 62"),
    ([*LINES[:3], HEADER, *LINES[3:]], "Above the header, row 1 looks like data"),
    (["id,arm,time,event,time", *LINES], "2 columns are called time"),
    (["days,arm,years,event,site", *LINES], 'time="days" or time="years"'),
    (["Notes", "a;b;c", "1;2;3"], "Name it with time=.* columns are: a, b, c"),
    (TRIAL.assign(time=0), "Every time is 0"),
    ([HEADER], "no rows below the header in row 1"),
    ("", "no table"),
    (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(600), r"old Excel workbook \(.xls\)"),
    (gzip.compress(TEXT.encode()), "compressed"),
    ("<html><table>", "a web page"),
    (bytes(range(256)) * 4, "neither text nor a workbook"),
    (codecs.BOM_UTF16_LE + b"a\0\0\xd8", "not valid utf-16"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED, ids=[words for _, words in REFUSED])
def test_what_cannot_be_read_is_named(content, message):
    with pytest.raises(vaxcube.DataError, match=f"^trial.csv: .*{message}"):
        vaxcube.analyze(saved(content))


@pytest.mark.parametrize(
    ("limit", "words"),
    [("files.MAX_BYTES", "bytes"), ("files.MAX_ROWS", "rows"), ("table.MAX_CELLS", "cells")],
)
def test_limits(monkeypatch, limit, words):
    monkeypatch.setattr(f"vaxcube.io.{limit}", 50)
    with pytest.raises(vaxcube.DataError, match=f"limit of 50 {words}|{words} than the limit"):
        vaxcube.analyze(saved(TEXT))


@given(
    st.sampled_from(",;\t|"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(".,"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.permutations(list(FINE)),
    st.text(",;\t|\"' aé1", max_size=6),
)
def test_any_dialect_gives_the_same(separator, encoding, end, decimal, quoting, order, site):
    times = FINE["time"].map(lambda time: str(time).replace(".", decimal))
    table = FINE.assign(time=times, site=site)[order]
    text = table.to_csv(index=False, sep=separator, lineterminator=end, quoting=quoting)
    assert_read_as(saved(text.encode(encoding)), FINE)


@pytest.mark.filterwarnings("ignore")
@settings(max_examples=200)
@given(st.integers(0, len(TEXT)), st.integers(0, 12), st.text(',;"\n\0 -1.eé', max_size=5))
def test_in_a_damaged_file_every_row_is_analysed_or_accounted_for(place, cut, inserted):
    text = TEXT[:place] + inserted + TEXT[place + cut :]
    try:
        vaxcube.analyze(saved(text), QUICK)
    except vaxcube.DataError as error:
        assert re.search(r"\brow \d+|column", str(error))
        return
    found = describe_trial("trial.csv")
    rows = [row for row in csv.reader(text.replace("\0", "").splitlines(True)) if "".join(row)]
    listed = found.left_out.query("reason != 'blank'")
    assert found.arms["participants"].sum() + len(listed) == sum(map(_has_text, rows)) - 1


def _has_text(row):
    return bool("".join(row).strip())
