"""Choosing the columns of an analysis, and dropping the rows that it cannot use.

Each role, such as `time` or `arm`, goes to the column that the user named, or else to the only
column that has a usual name for it.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from vaxcube.errors import DataError
from vaxcube.io.dates import holds_dates
from vaxcube.io.labels import has_label, label_position, name_key, read_labels, show_labels
from vaxcube.io.notes import Notes, refuse_where
from vaxcube.io.options import TableOptions, option, option_choices
from vaxcube.text import listing, printable, suggest

_UNIT = "(days|weeks|months|years)"
_DATE = "(date|dt|day|on)?"
_EVENT = "(first)?(event|infection|case|onset|diagnosis|endpoint|seroconversion)"
#: The usual names for each role, in lower case and without spaces, punctuation or bracketed text.
_USUAL_NAMES = {
    "time": "(followup|fu|surv|survival|event|person|observation)?"
    f"(time|duration|{_UNIT})(toevent|toinfection|atrisk|offollowup|followed)?(in)?{_UNIT}?"
    "|followup|tte|aval",
    "event": "(is)?(event|infected|infection|case|outcome|endpoint|failure)(status|flag)?"
    "|status|censor|censored|cnsr",
    "arm": "(study|trial|treatment|vaccine|randomi[sz]ed)?(arm|group)"
    "|treatment|trt|trtp|trt01p|rx|vaccine|vaccinated|allocation|assignment",
    "entry": "(date(of)?)?(entry|entered|start|enroll?(ed|ment)?|rand|randomi[sz](ed|ation))"
    + _DATE,
    "exit": f"(date(of)?)?(exit|end|stop|last(visit|contact|seen|followup)){_DATE}",
    "event_date": f"date(of)?{_EVENT}|{_EVENT}(date|dt)|(infected|diagnosed)on",
    "id": "(subject|participant|patient|person)(id)?|id|pid|ptid|u?subjid",
    "start": "t?start(time)?",
}
_PATTERNS = {role: re.compile(pattern) for role, pattern in _USUAL_NAMES.items()}
_CONTENTS = {
    "time": "the time to the event or censoring",
    "event": "who became a case",
    "arm": "the arm",
    "entry": "the date of entry",
    "exit": "the date of exit",
    "event_date": "the date of the event",
}


_OPTIONAL = ("id", "start", "entry", "event_date", "offset", "exposure", "marker", "mark")


@lru_cache(maxsize=1024)
def _letters_only(name: str) -> str:
    return re.sub(r"\([^()]*\)|\[[^][]*\]|[\W_]", "", name_key(name))


def columns_named(names: Sequence[Any], name: Any) -> list[int]:
    """Return the positions of the columns called `name`, preferring exact matches."""
    exact = [position for position, own in enumerate(names) if own == name]
    key = name_key(name)
    return exact or [position for position, own in enumerate(names) if name_key(own) == key]


def candidate_columns(names: Sequence[Any], role: str) -> list[int]:
    """Return the positions of columns called after a role, or else of any with a usual name."""
    matches = _PATTERNS[role].fullmatch
    return columns_named(names, role) or [
        k for k, name in enumerate(names) if matches(_letters_only(str(name)))
    ]


def position_of_name(names: Sequence[Any], name: Any, role: str) -> int:
    """Return the position of the one column that an option names."""
    positions = columns_named(names, name)
    if not positions:
        hint = suggest(name, (printable(own) for own in names if own != ""))
        raise DataError(
            f"There is no column {printable(name)}; name the right one with {option(role)}. {hint}"
        )
    if len(positions) > 1:
        raise DataError(
            f"{len(positions)} columns are called {printable(name)}. Rename all but one."
        )
    return positions[0]


def position_of_role(names: Sequence[Any], options: TableOptions, role: str) -> int:
    """Return the position of the column for a role, or raise if it is absent or ambiguous."""
    if (name := getattr(options, role)) is not None:
        return position_of_name(names, name, role)
    positions = candidate_columns(names, role)
    if not positions:
        dates = f", or two columns of dates with {option('entry')} and {option('exit')}"
        raise DataError(
            f"No column has a usual name for {_CONTENTS[role]}. Name it with {option(role)}"
            f"{dates if role == 'time' else ''}. "
            f"The columns are: {listing((printable(own) for own in names if own != ''), 40)}."
        )
    candidates = list(dict.fromkeys(str(names[position]) for position in positions))
    if len(candidates) > 1:
        raise DataError(
            f"More than one column could hold {_CONTENTS[role]}. Say "
            f"{option_choices(role, *candidates[:6])}."
        )
    return position_of_name(names, names[positions[0]], role)


def essential_columns(names: Sequence[Any], options: TableOptions) -> dict[str, int]:
    """Return the positions of `time` or `exit`, `event` and `arm`, in that order."""
    positions = {
        role: position_of_role(names, options, role)
        for role in (_end_role(names, options), "event", "arm")
    }
    if len(set(positions.values())) < len(positions):
        raise DataError(f"{listing(map(option, positions))} must name three different columns.")
    return positions


def is_header(names: Sequence[Any], options: TableOptions) -> bool:
    """Return whether a row has a name for each essential column."""

    def has(role: str) -> bool:
        name = getattr(options, role)
        return bool(candidate_columns(names, role) if name is None else columns_named(names, name))

    return has("arm") and has("event") and (has("time") or has("exit"))


def _end_role(names: Sequence[Any], options: TableOptions) -> str:
    """Decide whether follow-up ends at a length of `time` or at a date of `exit`."""
    if options.time is not None:
        return "time"
    if any(name is not None for name in (options.entry, options.exit, options.event_date)):
        return "exit"
    times, entries, exits = (candidate_columns(names, role) for role in ("time", "entry", "exit"))
    if columns_named(names, "time") or not exits or (times and not entries):
        return "time"
    if times:
        time, entry, end = (str(names[positions[0]]) for positions in (times, entries, exits))
        raise DataError(
            f"More than one column could give {_CONTENTS['time']}. Say {option('time', time)}, or "
            f"{option('entry', entry)} and {option('exit', end)}."
        )
    return "exit"


class UnsavedFormula(str):
    """A spreadsheet formula whose result was not saved in the file."""


@dataclass
class Columns:
    """A table whose columns can be looked up by role."""

    table: pd.DataFrame
    #: The position of each column that has a role, such as `time`.
    positions: dict[str, int]

    def __contains__(self, role: str) -> bool:
        return role in self.positions

    def __getitem__(self, role: str) -> pd.Series:
        return self.table.iloc[:, self.positions[role]]

    def named(self, name: Any, role: str) -> pd.Series:
        return self.table.iloc[:, position_of_name(list(self.table.columns), name, role)]

    def free_names(self) -> list[Any]:
        """Return the header, with a blank for each column that already has a role."""
        taken = self.positions.values()
        return [
            "" if position in taken else name for position, name in enumerate(self.table.columns)
        ]

    def unused(self, positions: Sequence[int]) -> list[pd.Series]:
        """Return the columns at these positions that have no role."""
        return [self.table.iloc[:, k] for k in positions if k not in self.positions.values()]


def choose_columns(table: pd.DataFrame, options: TableOptions, notes: Notes) -> Columns:
    """Assign columns to roles, and drop or refuse the rows with missing values."""
    header = list(table.columns)
    columns = Columns(table, essential_columns(header, options))
    for role in _OPTIONAL:
        if (name := getattr(options, role)) is not None:
            columns.positions[role] = position_of_name(header, name, role)
    if "time" in columns and holds_dates(columns["time"]):
        columns.positions["exit"] = columns.positions.pop("time")
    if "exit" in columns and "entry" not in columns:
        _find_entry(columns, options)
    if "exit" in columns:
        _end_at_events(columns, options, notes)
    found = [
        option(role, str(columns[role].name))
        for role in ("time", "entry", "exit", "event_date", "event", "arm")
        if role in columns and getattr(options, role) is None
    ]
    if found:
        notes.add(f"Columns taken: {', '.join(found)}.")
    _leave_out_missing(columns, options, notes)
    return columns


def _find_entry(columns: Columns, options: TableOptions) -> None:
    if candidate_columns(columns.free_names(), "entry"):
        columns.positions["entry"] = position_of_role(columns.free_names(), options, "entry")
    elif "start" not in columns:
        raise DataError(
            f"Column {printable(columns['exit'].name)} says when follow-up ended. Name the column "
            f"of when it began with {option('entry')}, or one of lengths of time with "
            f"{option('time')}."
        )


def _end_at_events(columns: Columns, options: TableOptions, notes: Notes) -> None:
    """End each case's time at risk at the event date, if a column gives one.

    Cases are often followed after their event, so their date of exit is too late.
    """
    if "event_date" not in columns:
        if not (found := candidate_columns(columns.free_names(), "event_date")):
            return
        if options.exit is not None or options.time is not None:
            name = str(columns.table.columns[found[0]])
            notes.warn(
                f"Column {printable(name)} is not used. If cases' time at risk ends there, say "
                f"{option('event_date', name)}."
            )
            return
        columns.positions["event_date"] = position_of_role(
            columns.free_names(), options, "event_date"
        )
    dates, ends = (columns[role].astype(object) for role in ("event_date", "exit"))
    columns.table = columns.table.copy()
    ends = ends.where(is_missing(dates, options.missing), dates.to_numpy())
    columns.table.isetitem(columns.positions["exit"], ends.to_numpy())


def is_missing(values: pd.Series, words: Sequence[Any]) -> Any:
    """Return whether each cell is empty or holds one of the `words` for a missing value."""
    empty = values.isna().to_numpy()
    if values.dtype.kind in "biufmM" and not words:
        return empty
    if values.dtype.kind == "O":
        unsaved = np.fromiter(
            (type(value) is UnsavedFormula for value in values.array), bool, len(values)
        )
        remedy = "Open the file in a spreadsheet program and save it again"
        refuse_where(values, unsaved, "holds a formula whose result was not saved", remedy)
    return empty | has_label(values, ("", *words))


def _leave_out_missing(columns: Columns, options: TableOptions, notes: Notes) -> None:
    """Drop or refuse rows with missing values, ignoring arms that are not being compared."""
    _leave_out_other_arms(columns, options, notes)
    needed = [columns[role] for role in columns.positions if role not in ("mark", "event_date")]
    for role in ("strata", "covariates", "interactions"):
        needed += [columns.named(name, role) for name in getattr(options, role)]
    dropped = np.zeros(len(columns.table), bool)
    for values in needed:
        missing = is_missing(values, options.missing) & ~dropped
        if not options.drop_missing:
            remedy = f"Fill it in, or leave such rows out with {option('drop_missing', True)}"
            refuse_where(values, missing, "has no value", remedy)
        notes.leave_out(values.index[missing], f"no value in column {printable(values.name)}")
        dropped |= missing
    if dropped.any() and "id" in columns and "start" not in columns:
        # Without start times, the person's next row would silently cover the dropped interval.
        others = columns["id"].isin(columns["id"][dropped]).to_numpy() & ~dropped
        notes.leave_out(columns.table.index[others], "another row of the person has no value")
        dropped |= others
    if dropped.all():
        raise DataError("Every row lacks a value, so none is left to analyse.")
    if dropped.any():
        columns.table = columns.table[~dropped]


def _leave_out_other_arms(columns: Columns, options: TableOptions, notes: Notes) -> None:
    if options.control is None:
        return
    arms = columns["arm"]
    _, labels = read_labels(arms)
    label_position(labels, arms, options.control, "control")
    if options.vaccine is None:
        return
    label_position(labels, arms, options.vaccine, "vaccine")
    kept = has_label(arms, (options.vaccine, options.control)) | is_missing(arms, options.missing)
    others = show_labels(read_labels(arms[~kept])[1])
    notes.leave_out(arms.index[~kept], f"in another arm ({others})")
    columns.table = columns.table[kept]
