"""The columns that an analysis uses, cut down to the rows that it can use."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from vaxcube.errors import DataError
from vaxcube.io import names
from vaxcube.io.dates import holds_dates
from vaxcube.io.labels import has_label, place_among, read_labels, show_labels
from vaxcube.io.layout import Layout
from vaxcube.io.notes import Notes, refuse_where
from vaxcube.io.spelling import option
from vaxcube.text import printable

_OPTIONAL = ("id", "start", "entry", "event_date", "offset", "exposure", "marker", "mark")


class Unsaved(str):
    """A spreadsheet's formula whose result was not saved with it."""


@dataclass
class Columns:
    table: pd.DataFrame
    #: The position of each column that has a role, such as `time`.
    places: dict[str, int]

    def __contains__(self, role: str) -> bool:
        return role in self.places

    def __getitem__(self, role: str) -> pd.Series:
        return self.table.iloc[:, self.places[role]]

    def named(self, name: Any, role: str) -> pd.Series:
        return self.table.iloc[:, names.named(list(self.table.columns), name, role)]

    def free_names(self) -> list[Any]:
        """The header, with a blank for each column that has a role."""
        taken = self.places.values()
        return ["" if place in taken else name for place, name in enumerate(self.table.columns)]

    def unused(self, places: Sequence[int]) -> list[pd.Series]:
        return [self.table.iloc[:, k] for k in places if k not in self.places.values()]


def choose_columns(table: pd.DataFrame, layout: Layout, notes: Notes) -> Columns:
    header = list(table.columns)
    columns = Columns(table, names.essential(header, layout))
    for role in _OPTIONAL:
        if (name := getattr(layout, role)) is not None:
            columns.places[role] = names.named(header, name, role)
    if "time" in columns and holds_dates(columns["time"]):
        columns.places["exit"] = columns.places.pop("time")
    if "exit" in columns and "entry" not in columns:
        _find_entry(columns, layout)
    if "exit" in columns:
        _end_at_events(columns, layout, notes)
    found = [
        option(role, str(columns[role].name))
        for role in ("time", "entry", "exit", "event_date", "event", "arm")
        if role in columns and getattr(layout, role) is None
    ]
    if found:
        notes.say(f"Columns taken: {', '.join(found)}.")
    _leave_out_missing(columns, layout, notes)
    return columns


def _find_entry(columns: Columns, layout: Layout) -> None:
    if names.usual(columns.free_names(), "entry"):
        columns.places["entry"] = names.place_of(columns.free_names(), layout, "entry")
    elif "start" not in columns:
        raise DataError(
            f"Column {printable(columns['exit'].name)} says when follow-up ended. Name the column "
            f"of when it began with {option('entry')}, or one of lengths of time with "
            f"{option('time')}."
        )


def _end_at_events(columns: Columns, layout: Layout, notes: Notes) -> None:
    """Cases are often followed on after their event, which then has a column of its own."""
    if "event_date" not in columns:
        if not (found := names.usual(columns.free_names(), "event_date")):
            return
        if layout.exit is not None or layout.time is not None:
            name = str(columns.table.columns[found[0]])
            notes.warn(
                f"Column {printable(name)} is not used. If cases' time at risk ends there, say "
                f"{option('event_date', name)}."
            )
            return
        columns.places["event_date"] = names.place_of(columns.free_names(), layout, "event_date")
    dates, ends = (columns[role].astype(object) for role in ("event_date", "exit"))
    columns.table = columns.table.copy()
    ends = ends.where(is_missing(dates, layout.missing), dates.to_numpy())
    columns.table.isetitem(columns.places["exit"], ends.to_numpy())


def is_missing(values: pd.Series, words: Sequence[Any]) -> Any:
    empty = values.isna().to_numpy()
    if values.dtype.kind in "biufmM" and not words:
        return empty
    if values.dtype.kind == "O":
        unsaved = np.fromiter((type(value) is Unsaved for value in values.array), bool, len(values))
        remedy = "Open the file in a spreadsheet program and save it again"
        refuse_where(values, unsaved, "holds a formula whose result was not saved", remedy)
    return empty | has_label(values, ("", *words))


def _leave_out_missing(columns: Columns, layout: Layout, notes: Notes) -> None:
    """Other arms go first: what is missing in them does not matter."""
    _leave_out_other_arms(columns, layout, notes)
    needed = [columns[role] for role in columns.places if role not in ("mark", "event_date")]
    for role in ("strata", "covariates", "interactions"):
        needed += [columns.named(name, role) for name in getattr(layout, role)]
    gone = np.zeros(len(columns.table), bool)
    for values in needed:
        missing = is_missing(values, layout.missing) & ~gone
        if not layout.drop_missing:
            remedy = f"Fill it in, or leave such rows out with {option('drop_missing', True)}"
            refuse_where(values, missing, "has no value", remedy)
        notes.leave_out(values.index[missing], f"no value in column {printable(values.name)}")
        gone |= missing
    if gone.any() and "id" in columns and "start" not in columns:
        # The next row would start where the one before ended, as if nothing had been missed.
        others = columns["id"].isin(columns["id"][gone]).to_numpy() & ~gone
        notes.leave_out(columns.table.index[others], "another row of the person has no value")
        gone |= others
    if gone.all():
        raise DataError("Every row lacks a value, so none is left to analyse.")
    if gone.any():
        columns.table = columns.table[~gone]


def _leave_out_other_arms(columns: Columns, layout: Layout, notes: Notes) -> None:
    if layout.control is None:
        return
    arms = columns["arm"]
    _, labels = read_labels(arms)
    place_among(labels, arms, layout.control, "control")
    if layout.vaccine is None:
        return
    place_among(labels, arms, layout.vaccine, "vaccine")
    kept = has_label(arms, (layout.vaccine, layout.control)) | is_missing(arms, layout.missing)
    others = show_labels(read_labels(arms[~kept])[1])
    notes.leave_out(arms.index[~kept], f"in another arm ({others})")
    columns.table = columns.table[kept]
