"""From a trial's file or table, and what is known of its columns, to a record."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from vaxcube.core.parameters import Values
from vaxcube.core.record import (
    FIRST_EVENTS,
    MARKER,
    MARKS,
    STRATA,
    VISITS,
    Bytes,
    CountingProcess,
    Floats,
    Ints,
    Record,
)
from vaxcube.core.trial import Trial
from vaxcube.errors import DataError
from vaxcube.io import names
from vaxcube.io.columns import Columns, choose_columns, is_missing
from vaxcube.io.covariates import build_design_matrix, read_markers, read_marks
from vaxcube.io.files import read_file
from vaxcube.io.labels import ARM, EVENT, Split, read_groups, read_labels, read_split
from vaxcube.io.layout import Layout
from vaxcube.io.notes import Notes, name_rows, refuse_where
from vaxcube.io.numerals import Numbers
from vaxcube.io.observed import ObservedTrial
from vaxcube.io.spelling import option
from vaxcube.io.timeline import Timeline, read_timeline, refuse_changes
from vaxcube.text import listing, printable

MAX_ROWS = 20_000_000
#: What stands for no value in a file, beside an empty cell.
USUALLY_MISSING = ("na", "n/a", "n.a.", "nan", "null", "<na>", "#n/a", "missing", ".", "?")

Data = str | os.PathLike[str] | pd.DataFrame | Trial
T = TypeVar("T")


@dataclass(frozen=True)
class Reading:
    record: Record
    observed: frozenset[str]
    term_names: Sequence[str] = ("vaccine",)
    #: Whether the rows look like intervals between visits rather than between episodes.
    by_visit: bool = True
    #: Of the table's times; None if nothing says, and they were taken as years.
    unit: str | None = "years"
    arm_labels: tuple[str, str] = ("0", "1")
    layout: Layout = field(default_factory=Layout)
    notes: Notes = field(default_factory=Notes)
    #: A simulated trial's.
    parameters: Values = field(default_factory=dict)


def read_data(data: Data, **options: Any) -> Reading:
    """A file, a DataFrame or a Trial, read with the options of `analyze` that describe a table."""
    layout = Layout.of(options)
    if isinstance(data, Trial):
        if layout not in (Layout(), Layout(time_unit="years")):
            raise DataError("A Trial has no columns to name. Pass one of its tables instead.")
        return Reading(data.record, data.observed, parameters=data.parameters)
    if isinstance(data, pd.DataFrame):
        if layout.sheet is not None or layout.encoding or layout.skip_rows:
            raise DataError("sheet=, encoding= and skip_rows= are for a file, not a DataFrame.")
        return read_trial(data, layout)
    if not isinstance(data, str | os.PathLike):
        raise DataError(f"Give a file's path, a DataFrame or a Trial, not {type(data).__name__}.")
    layout, notes = replace(layout, missing=layout.missing or USUALLY_MISSING), Notes()
    try:
        table, by_commas = read_file(Path(data).expanduser(), layout, notes)
        reading = read_trial(table, layout, notes, trusts_points=by_commas)
        if not reading.record.counting_process().stop.any():
            raise DataError("Every time is 0. If formulas give them, recalculate and save again.")
    except DataError as error:
        doubt = "" if str(error).isascii() else notes.of_the_encoding
        raise DataError(f"{os.fspath(data)}: {error} {doubt}".rstrip()) from None
    return reading


def read_trial(
    table: pd.DataFrame, layout: Layout, notes: Notes | None = None, trusts_points: bool = True
) -> Reading:
    if not 0 < len(table) <= MAX_ROWS:
        raise DataError(f"The table has {len(table):,} rows; it must have 1 to {MAX_ROWS:,}.")
    notes = notes or Notes()
    columns = choose_columns(table, layout, notes)
    numbers = Numbers(columns.table, layout.decimal, trusts_points, notes)
    arm, arm_labels = _arms(columns["arm"], layout, notes)
    event = _events(columns["event"], layout, notes)
    timeline = read_timeline(columns, layout, event, numbers, notes)
    person, start, stop, order, unit = timeline
    if "id" in columns:
        refuse_changes(columns["arm"], arm, person)
    _note_no_follow_up(columns.table.index, timeline, event, notes)
    covariates = {
        name: columns.named(name, role)
        for role in ("covariates", "interactions")
        for name in getattr(layout, role)
    }
    terms = build_design_matrix(arm, covariates, layout, 1 / np.bincount(person)[person], numbers)
    strata = _strata(columns, layout, notes)
    layers = np.zeros(len(arm), np.int64) if strata is None else strata
    exposure = _exposure(columns, numbers, stop - start, event)
    rows = CountingProcess(
        person, start, stop, event, terms.values, exposure, layers * bool(layout.strata)
    )
    spells = CountingProcess._make(column[order] for column in rows)
    marks = _if_there(
        columns, "mark", notes, lambda x: read_marks(x, _first(event, timeline), layout, notes)
    )
    markers = _if_there(columns, "marker", notes, lambda x: read_markers(x, person, layout, notes))
    record = ObservedTrial(
        spells,
        layers[order],
        terms,
        marks and marks._replace(codes=marks.codes[order]),
        None if markers is None else markers[order],
    )
    kinds = {STRATA: strata, VISITS: layout.id, MARKS: marks, MARKER: markers}
    observed = frozenset({FIRST_EVENTS, *(kind for kind, x in kinds.items() if x is not None)})
    # Between episodes, only a person's last row ends without an event.
    by_visit = bool(((np.diff(spells.person) == 0) & (spells.event[:-1] == 0)).any())
    if "time" in columns:
        layout = replace(layout, time=str(columns["time"].name))
    return Reading(record, observed, terms.names, by_visit, unit, arm_labels, layout, notes)


def _arms(values: pd.Series, layout: Layout, notes: Notes) -> Split:
    remedy = f"Correct it, or choose two arms with {option('vaccine')} and {option('control')}"
    if layout.vaccine is None and layout.control is not None:
        flags, labels = read_split(values, ARM, layout.control, remedy)
        arms = Split(1 - flags, labels[::-1])
    else:
        arms = read_split(values, ARM, layout.vaccine, remedy)
    name, (control, vaccine) = printable(values.name), arms.labels
    if not (control and vaccine):
        raise DataError(
            f"Column {name} holds only one arm ({control or vaccine}); an efficacy needs two. "
            f"If it has two labels, say which is the vaccine with {option('vaccine')}."
        )
    notes.say(f"The vaccine arm is {vaccine} in column {name}, and the control arm {control}.")
    if values.nunique() > 2 and len(read_labels(values)[1]) > 2:
        notes.warn(f"Column {name} has more than two labels, which were pooled. {remedy}.")
    return arms


def _events(values: pd.Series, layout: Layout, notes: Notes) -> Bytes:
    event, (_, cases) = read_split(values, EVENT, layout.event_value)
    name = printable(values.name)
    notes.say(f"A case is {cases} in column {name}." if cases else f"Column {name} has no case.")
    return event


def _first(event: Bytes, timeline: Timeline) -> Any:
    """Whether each row holds a person's first event."""
    rows = timeline.order[event[timeline.order] == 1]
    first = np.zeros(event.size, bool)
    first[rows[np.diff(timeline.person[rows], prepend=-1) != 0]] = True
    return first


def _note_no_follow_up(rows: pd.Index, timeline: Timeline, event: Bytes, notes: Notes) -> None:
    unseen = (np.bincount(timeline.person, timeline.stop - timeline.start) == 0)[timeline.person]
    if (idle := unseen & (event == 0)).any():
        notes.say(
            f"No follow-up in {name_rows(rows[idle])}. They are kept: they count as participants "
            "in the risk ratios, and add no person-time."
        )
    if (at_entry := (timeline.stop == 0) & (event == 1)).any():
        notes.say(f"A case at time 0 in {name_rows(rows[at_entry])}, counted like any other.")


def _if_there(
    columns: Columns, role: str, notes: Notes, read: Callable[[pd.Series], T]
) -> T | None:
    """A column with the role's own name is used unasked, but is never a reason to stop."""
    if role in columns:
        return read(columns[role])
    for values in columns.unused(names.find(list(columns.table.columns), role))[:1]:
        try:
            return read(values)
        except DataError as error:
            notes.warn(f"Column {printable(values.name)} is not used. {error}")
    return None


def _strata(columns: Columns, layout: Layout, notes: Notes) -> Ints | None:
    def groups(*chosen: pd.Series) -> Ints:
        for values in chosen:
            refuse_where(values, is_missing(values, layout.missing), "has no value")
        read = read_groups(chosen, len(columns.table), notes)
        shown = listing(printable(values.name) for values in chosen)
        notes.say(f"Strata: {read.max() + 1:,}, from {shown}.")
        return read

    if layout.strata:
        return groups(*(columns.named(name, "strata") for name in layout.strata))
    if "risk_class" in map(names.name_key, (*layout.covariates, *layout.interactions)):
        return None
    return _if_there(columns, "risk_class", notes, groups)


def _exposure(columns: Columns, numbers: Numbers, lengths: Floats, event: Bytes) -> Floats:
    if "offset" in columns:
        offsets = numbers.read(values := columns["offset"])
        remedy = f"If it is an intensity, name it with {option('exposure')}"
        refuse_where(values, np.abs(offsets) > 50, "is too large for a logarithm", remedy)
        return np.exp(offsets)
    if "exposure" in columns:
        intensity = numbers.read(values := columns["exposure"])
        refuse_where(values, intensity < 0, "holds a negative exposure")
        refuse_where(values, (intensity == 0) & (event == 1), "has an event but no exposure")
        return intensity * lengths
    return lengths
