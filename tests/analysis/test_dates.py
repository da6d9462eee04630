"""Dates of entry and exit in place of times."""

from datetime import date, timedelta

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import vaxcube
from tests.analysis.samples import DATED, ENTRY, TRIAL, assert_read_as, saved, with_cell
from tests.estimators.trials import recurrent_trial
from vaxcube.analysis.description import describe_trial

FORMS = [
    "%Y-%m-%d",
    "%Y/%m/%d",
    "%Y%m%d",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d.%m.%y",
    "%m/%d/%y %I:%M %p",
    "%d %B %Y",
    "%d-%b-%y",
    "%b %d, %Y",
    "%d%b%Y",
    "%Y-%m-%dT%H:%M:%SZ",
]


def written(form, table=DATED):
    return table.assign(**{name: table[name].dt.strftime(form) for name in ("entry", "exit")})


@pytest.mark.parametrize("form", FORMS)
def test_dates_need_no_unit(form):
    assert assert_read_as(saved(written(form)), time_unit=None).unit == "days"


def test_dates_in_a_data_frame_and_under_other_names():
    assert_read_as(DATED)
    assert_read_as(DATED.assign(entry=DATED["entry"].dt.date))
    assert_read_as(DATED.rename(columns={"entry": "Randomisation date", "exit": "Last visit"}))
    assert_read_as(DATED.rename(columns={"entry": "a", "exit": "b"}), entry="a", exit="b")
    assert_read_as(DATED.rename(columns={"entry": "a", "exit": "b"}), start="a", time="b")


def test_time_zones_and_hours():
    entry = DATED["entry"].dt.strftime("%Y-%m-%d 18:30-05:30")
    later = TRIAL.assign(time=TRIAL["time"] + 0.5)
    assert_read_as(DATED.assign(entry=entry, exit=DATED["exit"] + pd.Timedelta("36h")), later)


def test_serial_numbers_are_days_and_other_numbers_need_saying():
    serial = DATED.assign(entry=43_831 + TRIAL["id"], exit=43_831 + TRIAL["id"] + TRIAL["time"])
    assert assert_read_as(serial, time_unit=None).unit == "days"
    with pytest.warns(UserWarning, match="looks like a spreadsheet's dates"):
        vaxcube.analyze(serial, "cox", time="exit")
    study_days = serial.assign(entry=serial["entry"] - 43_831, exit=serial["exit"] - 43_831)
    with pytest.raises(vaxcube.DataError, match=r'entry="entry" and exit="exit".*start="entry"'):
        vaxcube.analyze(study_days)
    assert_read_as(study_days, entry="entry", exit="exit")


def test_day_or_month_first_is_asked():
    entry = pd.Series([pd.Timestamp(2020, 1 + k % 3, 1 + k % 5) for k in range(60)])
    end = pd.Series([pd.Timestamp(2021, 1 + k % 11, 1 + k % 7) for k in range(60)])
    table = DATED.assign(entry=entry, exit=end)
    clean = TRIAL.assign(time=(end - entry).dt.days)
    message = r'entry, row 5 \(04/01/2020\), .* date_order="dmy" or date_order="mdy"'
    with pytest.raises(vaxcube.DataError, match=message):
        vaxcube.analyze(saved(written("%d/%m/%Y", table)))
    assert_read_as("trial.csv", clean, date_order="dmy")
    assert_read_as(saved(written("%m/%d/%Y", table)), clean, date_order="mdy")


def test_a_short_year_first_is_not_taken_for_a_day():
    with pytest.raises(vaxcube.DataError, match='date_order="ymd"'):
        vaxcube.analyze(saved(written("%y-%m-%d")))
    assert_read_as("trial.csv", date_order="ymd")


def half_converted():
    swapped = [
        pd.Timestamp(d.year, d.day, d.month) if d.day < 13 else f"{d:%d/%m/%Y}" for d in ENTRY
    ]
    return DATED.assign(entry=swapped)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (with_cell(written("%d/%m/%Y"), 9, "exit", "12/31/2030"), {}, "row 9 .* one order"),
        (with_cell(written("%Y-%m-%d"), 9, "exit", "2021-02-30"), {}, "row 9 .* holds no date"),
        (with_cell(written("%Y-%m-%d"), 9, "exit", "2019-01-01"), {}, "row 9 .* before entry"),
        (with_cell(written("%Y-%m-%d"), 9, "exit", "44000"), {}, "row 9 .* holds no date"),
        (written("%d/%m/%Y"), {"date_order": "mdy"}, "is not a date with the month first"),
        (half_converted(), {}, "may have swapped"),
        (DATED.drop(columns="entry"), {}, "when it began with entry="),
        (DATED.assign(days=1), {}, 'time="days", or entry="entry" and exit="exit"'),
        (DATED.assign(time=1), {"time": "time", "entry": "entry"}, "entry= has no use"),
    ],
)
def test_what_is_wrong_with_dates_is_named(table, options, message):
    with pytest.raises(vaxcube.DataError, match=message):
        vaxcube.analyze(saved(table), **options)


def test_episodes_between_dates():
    table = recurrent_trial(1, visits=20, size=60).query("id % 5 > 0")
    table = table.assign(start=(table["start"] * 400).round(), time=(table["time"] * 400).round())
    entry = pd.Timestamp("2020-01-01") + pd.to_timedelta(table["id"], "D")
    dated = table.assign(**{x: entry + pd.to_timedelta(table[x], "D") for x in ("start", "time")})
    names, options = ["andersen_gill", "rate_ratio"], {"id": "id", "start": "start"}
    pd.testing.assert_frame_equal(
        vaxcube.analyze(dated, names, **options), vaxcube.analyze(table, names, **options)
    )
    with pytest.raises(vaxcube.DataError, match="name it with start="):
        vaxcube.analyze(dated, id="id")


@given(
    st.lists(
        st.tuples(st.dates(date(1990, 1, 1), date(2030, 1, 1)), st.integers(1, 2000)),
        min_size=2,
        max_size=6,
    ),
    st.sampled_from(FORMS),
)
def test_any_dates_are_read_rightly_or_asked_about(spans, form):
    rows = [
        (f"{entry:{form}}", f"{entry + timedelta(days):{form}}", 0, k % 2)
        for k, (entry, days) in enumerate(spans)
    ]
    table = pd.DataFrame(rows, columns=["entry", "exit", "event", "arm"])
    try:
        found = describe_trial(table).arms["person_time"].sum()
    except vaxcube.DataError as error:
        assert "date_order=" in str(error)
    else:
        assert found == pytest.approx(sum(days for _, days in spans))


def test_cases_who_are_followed_on_end_at_their_event():
    is_case = DATED["event"] == 1
    table = DATED.assign(
        infection_date=DATED["exit"].where(is_case),
        exit=DATED["exit"].mask(is_case, pd.Timestamp("2025-01-01")),
    )
    for data in (table, saved(table)):
        assert 'event_date="infection_date"' in assert_read_as(data).notes[0]
    assert_read_as(table.rename(columns={"infection_date": "when"}), event_date="when")
    assert (table["exit"][is_case] == "2025-01-01").all()
    with pytest.warns(UserWarning, match="infection_date is not used"):
        vaxcube.analyze(table, "cox", exit="exit")
    for dates, message in ((None, "no date for a case"), (table["exit"], "who is not a case")):
        with pytest.raises(vaxcube.DataError, match=message):
            vaxcube.analyze(table.assign(infection_date=dates), "cox")
