"""The marks of the cases, and who carries the marker."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vaxcube.core.record import Bytes, Ints
from vaxcube.errors import DataError
from vaxcube.io.columns import is_missing
from vaxcube.io.labels import (
    CARRIER,
    label_of,
    place_among,
    read_labels,
    read_split,
    show_labels,
)
from vaxcube.io.layout import Layout
from vaxcube.io.notes import Notes, name_rows, refuse_where
from vaxcube.io.numerals import both_readings, is_number
from vaxcube.io.spelling import option
from vaxcube.io.timeline import refuse_changes
from vaxcube.text import printable

MAX_MARKS = 50


class Marks(NamedTuple):
    codes: Ints  # by row, from 0; -1 where there is none
    kinds: int


def read_marks(values: pd.Series, is_case: Any, layout: Layout, notes: Notes) -> Marks:
    """Only the rows with a person's first event need a mark."""
    name, cases = printable(values.name), values[is_case]
    missing = is_missing(cases, (*layout.missing, -1))
    if not layout.drop_missing:
        drop = option("drop_missing", True)
        remedy = f"Fill it in, or count such cases under no mark with {drop}"
        refuse_where(cases, missing, "gives no mark for a case", remedy)
    codes, labels = read_labels(cases[~missing])
    if len(labels) > MAX_MARKS:
        raise DataError(f"Column {name} holds {len(labels):,} marks; the limit is {MAX_MARKS}.")
    ordered = _in_order(labels, values)
    if layout.first_mark is not None:
        ordered.insert(
            0, ordered.pop(place_among(ordered, values, layout.first_mark, "first_mark"))
        )
    if missing.any():
        notes.warn(
            f"Column {name} gives no mark for the cases in {name_rows(cases.index[missing])}. "
            "They count towards efficacy, but under no mark in the sieve analyses."
        )
    if len(ordered) > 1:
        first, second = map(printable, ordered[:2])
        notes.say(
            f"Marks in column {name}: {show_labels(ordered)}. Sieve estimates compare {second} "
            f"with the first mark, {first}; change that with {option('first_mark')}."
            + (" Their tests are of all the marks." if len(ordered) > 2 else "")
        )
    marks = np.full(len(values), -1, np.int64)
    places = np.array([ordered.index(label) for label in labels], np.int64)
    marks[np.flatnonzero(is_case)[~missing]] = places[codes]
    return Marks(marks, max(len(labels), 2))


def _in_order(labels: list[str], values: pd.Series) -> list[str]:
    """That of a categorical's categories, of numbers, or of the alphabet."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        categories = list(map(label_of, values.cat.categories))
        return sorted(labels, key=lambda label: categories.index(label_of(label)))
    if all(map(is_number, labels)):
        return sorted(labels, key=lambda label: np.nanmin(both_readings(label)))
    return list(labels)


def read_markers(values: pd.Series, person: Ints, layout: Layout, notes: Notes) -> Bytes:
    refuse_where(values, is_missing(values, layout.missing), "has no value")
    flags, (others, carriers) = read_split(values, CARRIER, layout.carrier)
    refuse_changes(values, flags, person)
    notes.say(
        f"Carriers are {carriers or 'absent'} in column {printable(values.name)}, and "
        f"non-carriers {others or 'absent'}."
    )
    return flags
