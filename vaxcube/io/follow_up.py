"""Reading each row's participant and interval at risk, from durations or from dates."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from vaxcube.core.kinds import units_a_year
from vaxcube.core.record import Bytes, Floats, Ints
from vaxcube.errors import DataError
from vaxcube.io.columns import Columns, candidate_columns, is_missing
from vaxcube.io.dates import holds_dates, look_like_serials, read_dates
from vaxcube.io.labels import name_key
from vaxcube.io.notes import Notes, cell_error, name_cell, refuse_where
from vaxcube.io.numbers import NumberReader
from vaxcube.io.options import TableOptions, option
from vaxcube.text import printable


class FollowUp(NamedTuple):
    """Each row's participant and interval at risk, in years since entry."""

    person: Ints
    start: Floats
    stop: Floats
    #: The permutation that sorts the rows by person and then by time.
    order: Ints
    #: The unit of the table's times. None means that it is unknown and years were assumed.
    unit: str | None


def per_year(unit: str | None) -> float:
    """Return how many of a unit make a year. An unknown unit is taken as years."""
    return units_a_year(unit or "years") or 1


def read_follow_up(
    columns: Columns, options: TableOptions, event: Bytes, numbers: NumberReader, notes: Notes
) -> FollowUp:
    person = order = np.arange(len(columns.table))
    if "id" in columns:
        person = pd.factorize(columns["id"])[0].astype(np.int64)
    else:
        _check_one_row_each(columns, options, notes)
    if "event_date" in columns:
        _check_event_dates(columns, options, event)
    if "exit" in columns:
        ends, (times, unit) = (
            columns["exit"],
            _times_from_dates(columns, options, person, numbers, notes),
        )
    else:
        ends, (times, unit) = (
            columns["time"],
            _times_from_durations(columns, options, numbers, notes),
        )
    stop = times["stop"]
    if "id" in columns:
        order = np.lexsort((times.get("start", stop), stop, person))
    previous = np.zeros(len(stop))
    previous[order[1:]] = np.where(np.diff(person[order]) == 0, stop[order[:-1]], 0.0)
    start = previous
    if "start" in columns:
        starts, start = columns["start"], times["start"]
        start = np.where(np.isclose(start, previous, rtol=1e-12, atol=0), previous, start)
        refuse_where(ends, stop < start, f"is before its {printable(starts.name)}")
        refuse_where(starts, start < previous, f"overlaps another row of the same {options.id}")
    instant = (stop == start) & (event == 1) & (start > 0)
    refuse_where(ends, instant, "has an event after no time at risk")
    return FollowUp(person, start, stop, order, unit)


def require_constant_within_person(
    values: pd.Series, read: Floats | Bytes, person: Ints, remedy: str = ""
) -> None:
    """Refuse a column whose value changes between the rows of one participant."""
    first = np.unique(person, return_index=True)[1]
    problem = "differs from that person's first row"
    refuse_where(values, read != read[first][person], problem, remedy)


def _check_event_dates(columns: Columns, options: TableOptions, event: Bytes) -> None:
    dates = columns["event_date"]
    remedy = f"Correct it, or name only the column that ends time at risk, with {option('exit')}"
    undated = is_missing(dates, options.missing)
    refuse_where(dates, undated & (event == 1), "gives no date for a case", remedy)
    refuse_where(
        dates, ~undated & (event == 0), "gives a date for someone who is not a case", remedy
    )


def _times_from_durations(
    columns: Columns, options: TableOptions, numbers: NumberReader, notes: Notes
) -> tuple[dict[str, Floats], str | None]:
    times, unit, name = {}, options.time_unit, str(columns["time"].name)
    if "entry" in columns:
        raise DataError(
            f"Column {printable(name)} holds lengths of time, so {option('entry')} has no use. "
            f"If both are on one calendar, say {option('exit', name)} instead."
        )
    for key, role in (("start", "start"), ("stop", "time")):
        if role not in columns:
            continue
        values = columns[role]
        if values.dtype.kind == "b":
            raise DataError(f"Column {printable(values.name)} must hold lengths of time.")
        if values.dtype.kind == "m":
            unit = unit or "days"
            times[key] = values.dt.total_seconds().to_numpy() / 86_400 / per_year("days")
        else:
            times[key] = numbers.read(values) / per_year(options.time_unit)
        refuse_where(values, times[key] < 0, "holds a negative time")
    if look_like_serials(times["stop"] * per_year(unit)):
        notes.warn(
            f"Column {printable(name)} is read as lengths of time, but looks like a spreadsheet's "
            f"dates. If it is, say {option('exit', name)} instead."
        )
    if "start" not in columns:
        for values in columns.unused(candidate_columns(list(columns.table.columns), "start")):
            flag = option("start", str(values.name))
            notes.add(f"Column {printable(values.name)} is not used; for late entry, say {flag}.")
    return times, unit


def _times_from_dates(
    columns: Columns, options: TableOptions, person: Ints, numbers: NumberReader, notes: Notes
) -> tuple[dict[str, Floats], str | None]:
    roles = [role for role in ("entry", "start", "exit") if role in columns]
    given = [columns[role] for role in roles]
    unit: str | None = "days"
    if any(map(holds_dates, given)):
        read = read_dates(given, options.date_order, notes)
    else:
        read = [numbers.read(values) for values in given]
        if look_like_serials(read[0]) and options.time_unit in (None, "days"):
            notes.add("The dates are a spreadsheet's serial numbers, which count days.")
            for values, days in zip(given, read, strict=True):
                refuse_where(values, days > 100_000, "holds no date")
        elif options.entry is None and options.exit is None:
            raise _ambiguous_origin_error(*(str(values.name) for values in (given[0], given[-1])))
        else:
            unit = options.time_unit
    at = dict(zip(roles, read, strict=True))
    if "entry" in columns:
        origin, remedy = at["entry"], f"If each row starts then, name it with {option('start')}"
        require_constant_within_person(columns["entry"], origin, person, remedy)
    else:
        origin = pd.Series(at["start"]).groupby(person).transform("min").to_numpy()
    times = {}
    for key, role in (("start", "start"), ("stop", "exit")):
        if role in at:
            refuse_where(columns[role], at[role] < origin, f"is before {printable(given[0].name)}")
            # Rounding keeps equal durations exactly tied, whichever dates they come from.
            times[key] = (at[role] - origin).round(9) / per_year(unit)
    return times, unit


def _ambiguous_origin_error(entry: str, end: str) -> DataError:
    return DataError(
        f"Columns {printable(entry)} and {printable(end)} hold numbers, not dates. If time runs "
        f"from the first, say {option('entry', entry)} and {option('exit', end)}. If it runs from "
        f"0 and people enter late, say {option('start', entry)} and {option('time', end)}."
    )


def _check_one_row_each(columns: Columns, options: TableOptions, notes: Notes) -> None:
    """Refuse or warn of repeated identifiers when each row is taken as one participant.

    Treating one person's rows as independent would make confidence intervals too narrow.
    """
    for ids in columns.unused(candidate_columns(list(columns.table.columns), "id")):
        repeated = ids.duplicated().to_numpy()
        if (
            not repeated.any()
            or not (repeated := repeated & ~is_missing(ids, options.missing)).any()
        ):
            continue
        remedy = f"If a person has several rows, pass {option('id', str(ids.name))}"
        if name_key(ids.name) == "id":
            remedy += "; if these are different people, rename the column"
            raise cell_error(ids, repeated, "repeats an earlier row's", remedy)
        notes.warn(
            f"Each row is taken as a person, but column {printable(ids.name)} repeats itself in "
            f"{name_cell(ids, int(repeated.argmax()))}. {remedy}."
        )
