"""The explanatory columns of a trial: covariates, the cases' marks and the baseline marker."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vaxcube.core.record import Bytes, Floats, Ints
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
from vaxcube.io.numerals import Numbers, both_readings, is_mostly_numbers, is_number
from vaxcube.io.spelling import option
from vaxcube.io.timeline import refuse_changes
from vaxcube.text import count, printable

MAX_TERMS = 100


MAX_MARKS = 50


class DesignMatrix(NamedTuple):
    names: list[str]
    values: Floats  # [row, term]
    #: The columns that are the arm times a covariate, each with that covariate's.
    interactions: tuple[tuple[int, int], ...]


def build_design_matrix(
    arm: Bytes,
    covariates: Mapping[str, pd.Series],
    layout: Layout,
    weights: Floats,
    numbers: Numbers,
) -> DesignMatrix:
    """Covariates are centred at `at`, or at their means, where the arm's term then applies."""
    at, interacting = layout.at, layout.interactions
    for name in at.keys() - set(interacting):
        raise DataError(
            f"{option('at')} names {name}, which is not in `interactions`. "
            f"Add {option('interactions', name)}."
        )
    names, values, products = ["vaccine"], [arm.astype(np.float64)], []
    for name, series in covariates.items():
        for label, column, chosen in _expand(series, at.get(name), numbers):
            if name in interacting:
                products.append(len(names))
            names.append(label)
            values.append(
                column - (np.average(column, weights=weights) if chosen is None else chosen)
            )
    interactions = tuple((len(names) + k, own) for k, own in enumerate(products))
    names += [f"vaccine × {names[own]}" for own in products]
    if len(names) > MAX_TERMS:
        raise DataError(f"The covariates make {len(names)} terms; the limit is {MAX_TERMS}.")
    matrix = np.column_stack(values + [values[0] * values[own] for own in products])
    _check_distinct(names, matrix)
    return DesignMatrix(names, matrix, interactions)


def _expand(series: pd.Series, at: Any, numbers: Numbers) -> list[tuple[str, Floats, float | None]]:
    """Numbers are one term. Labels get one for each but the first, in alphabetical order."""
    name = str(series.name)
    if not isinstance(series.dtype, pd.CategoricalDtype) and is_mostly_numbers(series):
        chosen = None if at is None else both_readings(at)[0]
        if chosen is not None and not math.isfinite(chosen):
            raise DataError(f"{option('at')} must give a number for {name}, not {at}.")
        return [(name, numbers.read(series), chosen)]
    codes, labels = read_labels(series)
    if not 1 < len(labels) <= MAX_TERMS:
        raise DataError(
            f"Column {name} holds {count(len(labels), 'label')}; a covariate has 2 to {MAX_TERMS}."
        )
    place = None if at is None else place_among(labels, series, at, "at")
    return [
        (f"{name} = {label}", (codes == code) * 1.0, None if place is None else place == code)
        for code, label in enumerate(labels)
        if code
    ]


def _check_distinct(names: list[str], matrix: Floats) -> None:
    if len(names) == 1:
        return
    centred = matrix - matrix.mean(axis=0)
    # Each diagonal entry of R is what is left of a column once the earlier ones are taken out.
    left = np.zeros(len(names))
    diagonal = np.abs(np.diag(np.linalg.qr(centred, mode="r")))
    left[: diagonal.size] = diagonal
    for name, rest, whole in zip(names, left, np.linalg.norm(centred, axis=0), strict=True):
        if rest <= 1e-7 * whole:
            raise DataError(
                f"The term {name} is constant, or follows from the arm and the covariates before "
                "it. Leave it out."
            )


class Marks(NamedTuple):
    codes: Ints  # by row, from 0; -1 where there is none
    mark_count: int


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
