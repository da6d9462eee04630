"""Reading dates in any common format.

The order of day and month is inferred from the dates if only one order fits them all. Otherwise the
user must give it.
"""

import calendar
import math
import re
from collections.abc import Sequence
from datetime import UTC, date, datetime
from typing import Any

import numpy as np
import pandas as pd

from vaxcube.core.record import Floats
from vaxcube.io.notes import Notes, cell_error, name_cell, refuse_where
from vaxcube.io.options import DATE_ORDERS, option_choices
from vaxcube.text import printable, show_label, tidy

_DMY, _MDY, _YMD = range(3)
_IN_WORDS = ("day first", "month first", "year first")
_EPOCH = date(1970, 1, 1).toordinal()
_NO_DATE = (math.nan,) * 3
_MONTHS = {
    name[:length].lower(): number
    for number, name in enumerate(calendar.month_name)
    for length in (3, 4, None)
    if name
}
_GAP = "[-/., 年月]"
_DATE = re.compile(
    rf"(?:(\d{{4}})(\d\d)(\d\d)|(\d{{1,4}}|[a-z]{{3,9}})(?:st|nd|rd|th)?(?:{_GAP}+|(?=[a-z]))"
    rf"(\d\d?|[a-z]{{3,9}})(?:st|nd|rd|th)?(?:{_GAP}+|(?<=[a-z]))(\d{{1,4}}))[.日]?"
    r"(?:[t :,]+(?P<clock>\d\d?:\d\d(?::\d\d(?:\.\d+)?)?) ?(?P<half>[ap]m)?"
    r" ?(?:z|utc|(?P<hours>[-+]\d\d):?(?P<minutes>\d\d)?)?)?"
)
_ROWS_SAMPLED = 200


def _day(year: str, month: str, day: str) -> float:
    """Return a date as days since 1970, or NaN if there is no such date."""
    try:
        number = int(year)
        if len(year) == 2:
            number += 2000 if number < 69 else 1900
        if len(day) > 2 or not 1900 < number < 2200:
            return math.nan
        return date(number, _MONTHS.get(month) or int(month), int(day)).toordinal() - _EPOCH
    except ValueError:
        return math.nan


def _time_of_day(found: re.Match[str]) -> float:
    if not found["clock"]:
        return 0.0
    hour, minute, second, *_ = *map(float, found["clock"].split(":")), 0.0
    if hour > 24 or minute > 59 or second > 60:
        return math.nan
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"] == "pm")
    if zone := found["hours"]:
        hour, minute = hour - int(zone), minute - int(zone[0] + (found["minutes"] or "0"))
    return (hour * 3600 + minute * 60 + second) / 86_400


def _parse_date(value: Any) -> tuple[float, ...]:
    """Parse a cell with the day, the month and the year first; NaN for an invalid order."""
    if isinstance(value, datetime):
        return (value.replace(tzinfo=value.tzinfo or UTC).timestamp() / 86_400,) * 3
    if not (found := _DATE.fullmatch(tidy(show_label(value)).lower())):
        return _NO_DATE
    a, b, c = found.group(1, 2, 3) if found[1] else found.group(4, 5, 6)
    days = [_day(c, b, a), _day(c, a, b), _day(a, b, c)]
    if a.isalpha():
        days = [days[_MDY]] * 3
    elif len(a) == 4:
        days = [days[_YMD]] * 3
    elif b.isalpha():
        days = [days[_DMY], days[_DMY], days[_YMD if len(c) == 2 else _DMY]]
    return tuple(day + _time_of_day(found) for day in days)


def _parse_column(values: pd.Series) -> Floats:
    """Parse a column in each order, giving an array of [order, row]."""
    codes, distinct = pd.factorize(values)
    return np.fromiter(map(_parse_date, distinct.tolist()), (float, 3), len(distinct))[codes].T


def is_date(value: Any) -> bool:
    return any(map(math.isfinite, _parse_date(value)))


def holds_dates(values: pd.Series) -> bool:
    sample = values.head(_ROWS_SAMPLED).dropna()
    if values.dtype.kind in "biuf" and not (sample > 19_000_000).any():
        return False
    filled = [value for value in sample.tolist() if value != ""]
    return sum(map(is_date, filled)) > len(filled) / 2


def look_like_serials(numbers: Floats) -> bool:
    """Return whether all numbers could be spreadsheet serial dates from 1968 to 2064."""
    return bool(((numbers > 25_000) & (numbers < 60_000)).all())


def read_dates(columns: Sequence[pd.Series], order: str | None, notes: Notes) -> list[Floats]:
    """Read columns of dates as days since 1970. All must be written in the same order."""
    parsed = [_parse_column(values) for values in columns]
    for values, days in zip(columns, parsed, strict=True):
        refuse_where(values, np.isnan(days).all(axis=0), "holds no date")
        _check_not_half_converted(values, days)
    chosen = DATE_ORDERS.index(order) if order else _find_order(columns, parsed)
    for values, days in zip(columns, parsed, strict=True):
        refuse_where(values, np.isnan(days[chosen]), f"is not a date with the {_IN_WORDS[chosen]}")
    if not order and any((days[_DMY] != days[_MDY]).any() for days in parsed):
        notes.add(f"Dates are read with the {_IN_WORDS[chosen]}: no other order fits them all.")
    return [days[chosen] for days in parsed]


def _find_order(columns: Sequence[pd.Series], parsed: Sequence[Floats]) -> int:
    every = np.hstack(parsed)
    invalid = np.isnan(every).sum(axis=1)
    best = _DMY if invalid[_DMY] <= invalid[_MDY] else _MDY
    fitting = [order for order in (_DMY, _MDY) if not invalid[order]]
    # 21/03/20 could start with the year, but days misread as years would span decades.
    if not invalid[_YMD] and all(np.ptp(every[_YMD]) < np.ptp(every[k]) for k in fitting):
        fitting.append(_YMD)
    if not fitting:
        _refuse_mixed_orders(columns, parsed, best)
        return best
    for values, days in zip(columns, parsed, strict=True):
        if (differs := np.ptp(days[fitting], axis=0) > 0).any():
            orders = " or the ".join(_IN_WORDS[order] for order in fitting)
            remedy = (
                f"Say which with {option_choices('date_order', *(DATE_ORDERS[k] for k in fitting))}"
            )
            raise cell_error(values, differs, f"could have the {orders}", remedy)
    return fitting[0]


def _refuse_mixed_orders(columns: Sequence[pd.Series], parsed: Sequence[Floats], best: int) -> None:
    pairs = list(zip(columns, parsed, strict=True))
    for column, days in pairs:
        if (shows := np.isnan(days[1 - best]) & ~np.isnan(days[best])).any():
            cell = f"{printable(column.name)} in {name_cell(column, int(shows.argmax()))}"
            problem = f"cannot have the {_IN_WORDS[best]}, as {cell} has"
            for values, own in pairs:
                refuse_where(values, np.isnan(own[best]), problem, "Write all dates in one order")


def _check_not_half_converted(values: pd.Series, days: Floats) -> None:
    """Refuse a column in which a spreadsheet may have swapped some days and months.

    A spreadsheet set to the other order converts the dates whose day is 12 or less, wrongly, and
    leaves the rest as text.
    """
    one_order = np.isnan(days[_DMY]) != np.isnan(days[_MDY])
    converted = (days == days[_DMY]).all(axis=0)
    if one_order.any() and converted.any() and (one_order | converted).all():
        dates = pd.to_datetime(days[_DMY, converted], unit="D")
        if (dates.day <= 12).all() and (dates.day != dates.month).any():
            problem = "is text among dates whose day and month a spreadsheet may have swapped"
            raise cell_error(values, one_order, problem, "Write all dates as 2024-01-31")
