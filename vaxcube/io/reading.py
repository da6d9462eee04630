"""Turning a trial's file or table into a trial record."""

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
from vaxcube.io.columns import (
    Columns,
    choose_columns,
    columns_named,
    is_missing,
)
from vaxcube.io.covariates import build_design_matrix, read_markers, read_marks
from vaxcube.io.files import read_file
from vaxcube.io.follow_up import FollowUp, read_follow_up, require_constant_within_person
from vaxcube.io.labels import (
    ARM,
    EVENT,
    BinaryColumn,
    name_key,
    read_binary,
    read_groups,
    read_labels,
)
from vaxcube.io.notes import Notes, name_rows, refuse_where
from vaxcube.io.numbers import NumberReader
from vaxcube.io.observed import ObservedTrial
from vaxcube.io.options import TableOptions, option
from vaxcube.text import listing, printable

MAX_ROWS = 20_000_000
#: The texts that mean a missing value in a file, in addition to an empty cell.
USUALLY_MISSING = ("na", "n/a", "n.a.", "nan", "null", "<na>", "#n/a", "missing", ".", "?")

Data = str | os.PathLike[str] | pd.DataFrame | Trial
T = TypeVar("T")


@dataclass(frozen=True)
class TrialData:
    """A trial's record, with what was learnt while reading it."""

    record: Record
    #: The kinds of data that the trial has, which decide the estimators that apply.
    observed: frozenset[str]
    term_names: Sequence[str] = ("vaccine",)
    #: Whether the rows look like intervals between visits rather than between episodes.
    rows_are_visits: bool = True
    #: The unit of the table's times. None means that it is unknown and years were assumed.
    unit: str | None = "years"
    arm_labels: tuple[str, str] = ("0", "1")
    options: TableOptions = field(default_factory=TableOptions)
    notes: Notes = field(default_factory=Notes)
    #: The parameters of a simulated trial; empty for a real one.
    parameters: Values = field(default_factory=dict)


def read_data(data: Data, **keywords: Any) -> TrialData:
    """Read a file, a DataFrame or a Trial. `keywords` are the table options of `analyze`."""
    options = TableOptions.from_keywords(keywords)
    if isinstance(data, Trial):
        if options not in (TableOptions(), TableOptions(time_unit="years")):
            raise DataError("A Trial has no columns to name. Pass one of its tables instead.")
        return TrialData(data.record, data.observed, parameters=data.parameters)
    if isinstance(data, pd.DataFrame):
        if options.sheet is not None or options.encoding or options.skip_rows:
            raise DataError("sheet=, encoding= and skip_rows= are for a file, not a DataFrame.")
        return read_trial(data, options)
    if not isinstance(data, str | os.PathLike):
        raise DataError(f"Give a file's path, a DataFrame or a Trial, not {type(data).__name__}.")
    options, notes = replace(options, missing=options.missing or USUALLY_MISSING), Notes()
    try:
        table, is_comma_separated = read_file(Path(data).expanduser(), options, notes)
        trial = read_trial(table, options, notes, assume_decimal_point=is_comma_separated)
        if not trial.record.counting_process().stop.any():
            raise DataError("Every time is 0. If formulas give them, recalculate and save again.")
    except DataError as error:
        hint = "" if str(error).isascii() else notes.encoding_hint
        raise DataError(f"{os.fspath(data)}: {error} {hint}".rstrip()) from None
    return trial


def read_trial(
    table: pd.DataFrame,
    options: TableOptions,
    notes: Notes | None = None,
    assume_decimal_point: bool = True,
) -> TrialData:
    """Build a trial's record from a table that holds only its data rows."""
    if not 0 < len(table) <= MAX_ROWS:
        raise DataError(f"The table has {len(table):,} rows; it must have 1 to {MAX_ROWS:,}.")
    notes = notes or Notes()
    columns = choose_columns(table, options, notes)
    numbers = NumberReader(columns.table, options.decimal, assume_decimal_point, notes)
    arm, arm_labels = _read_arms(columns["arm"], options, notes)
    event = _read_events(columns["event"], options, notes)
    follow_up = read_follow_up(columns, options, event, numbers, notes)
    person, start, stop, order, unit = follow_up
    if "id" in columns:
        require_constant_within_person(columns["arm"], arm, person)
    _note_no_follow_up(columns.table.index, follow_up, event, notes)
    covariates = {
        name: columns.named(name, role)
        for role in ("covariates", "interactions")
        for name in getattr(options, role)
    }
    design_matrix = build_design_matrix(
        arm, covariates, options, 1 / np.bincount(person)[person], numbers
    )
    strata = _read_strata(columns, options, notes)
    stratum = np.zeros(len(arm), np.int64) if strata is None else strata
    exposure = _read_exposure(columns, numbers, stop - start, event)
    unsorted = CountingProcess(
        person, start, stop, event, design_matrix.values, exposure, stratum * bool(options.strata)
    )
    rows = CountingProcess._make(column[order] for column in unsorted)
    marks = _read_optional(
        columns,
        "mark",
        notes,
        lambda x: read_marks(x, _is_first_event(event, follow_up), options, notes),
    )
    markers = _read_optional(
        columns, "marker", notes, lambda x: read_markers(x, person, options, notes)
    )
    record = ObservedTrial(
        rows,
        stratum[order],
        design_matrix,
        marks and marks._replace(codes=marks.codes[order]),
        None if markers is None else markers[order],
    )
    kinds = {STRATA: strata, VISITS: options.id, MARKS: marks, MARKER: markers}
    observed = frozenset({FIRST_EVENTS, *(kind for kind, x in kinds.items() if x is not None)})
    # If rows ran from episode to episode, only a person's last row could lack an event.
    rows_are_visits = bool(((np.diff(rows.person) == 0) & (rows.event[:-1] == 0)).any())
    if "time" in columns:
        options = replace(options, time=str(columns["time"].name))
    return TrialData(
        record, observed, design_matrix.names, rows_are_visits, unit, arm_labels, options, notes
    )


def _read_arms(values: pd.Series, options: TableOptions, notes: Notes) -> BinaryColumn:
    remedy = f"Correct it, or choose two arms with {option('vaccine')} and {option('control')}"
    if options.vaccine is None and options.control is not None:
        flags, labels = read_binary(values, ARM, options.control, remedy)
        arms = BinaryColumn(1 - flags, labels[::-1])
    else:
        arms = read_binary(values, ARM, options.vaccine, remedy)
    name, (control, vaccine) = printable(values.name), arms.labels
    if not (control and vaccine):
        raise DataError(
            f"Column {name} holds only one arm ({control or vaccine}); an efficacy needs two. "
            f"If it has two labels, say which is the vaccine with {option('vaccine')}."
        )
    notes.add(f"The vaccine arm is {vaccine} in column {name}, and the control arm {control}.")
    if values.nunique() > 2 and len(read_labels(values)[1]) > 2:
        notes.warn(f"Column {name} has more than two labels, which were pooled. {remedy}.")
    return arms


def _read_events(values: pd.Series, options: TableOptions, notes: Notes) -> Bytes:
    event, (_, cases) = read_binary(values, EVENT, options.event_value)
    name = printable(values.name)
    notes.add(f"A case is {cases} in column {name}." if cases else f"Column {name} has no case.")
    return event


def _is_first_event(event: Bytes, follow_up: FollowUp) -> Any:
    """Return whether each row holds a participant's first event."""
    rows = follow_up.order[event[follow_up.order] == 1]
    first = np.zeros(event.size, bool)
    first[rows[np.diff(follow_up.person[rows], prepend=-1) != 0]] = True
    return first


def _note_no_follow_up(rows: pd.Index, follow_up: FollowUp, event: Bytes, notes: Notes) -> None:
    no_follow_up = (np.bincount(follow_up.person, follow_up.stop - follow_up.start) == 0)[
        follow_up.person
    ]
    if (censored_at_entry := no_follow_up & (event == 0)).any():
        notes.add(
            f"No follow-up in {name_rows(rows[censored_at_entry])}. They are kept: they count as "
            "participants in the risk ratios, and add no person-time."
        )
    if (at_entry := (follow_up.stop == 0) & (event == 1)).any():
        notes.add(f"A case at time 0 in {name_rows(rows[at_entry])}, counted like any other.")


def _read_optional(
    columns: Columns, role: str, notes: Notes, read: Callable[[pd.Series], T]
) -> T | None:
    """Read the column for an optional role, or return None if there is none.

    A column that is called after the role is used even if the user did not name it. If such a
    column cannot be read, that is a warning and not an error.
    """
    if role in columns:
        return read(columns[role])
    for values in columns.unused(columns_named(list(columns.table.columns), role))[:1]:
        try:
            return read(values)
        except DataError as error:
            notes.warn(f"Column {printable(values.name)} is not used. {error}")
    return None


def _read_strata(columns: Columns, options: TableOptions, notes: Notes) -> Ints | None:
    """Number each row's stratum, from the `strata` columns or else from `risk_class`."""

    def groups(*chosen: pd.Series) -> Ints:
        for values in chosen:
            refuse_where(values, is_missing(values, options.missing), "has no value")
        read = read_groups(chosen, len(columns.table), notes)
        shown = listing(printable(values.name) for values in chosen)
        notes.add(f"Strata: {read.max() + 1:,}, from {shown}.")
        return read

    if options.strata:
        return groups(*(columns.named(name, "strata") for name in options.strata))
    if "risk_class" in map(name_key, (*options.covariates, *options.interactions)):
        return None
    return _read_optional(columns, "risk_class", notes, groups)


def _read_exposure(
    columns: Columns, numbers: NumberReader, lengths: Floats, event: Bytes
) -> Floats:
    """Return each row's exposure, whose logarithm is the offset of a regression."""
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
