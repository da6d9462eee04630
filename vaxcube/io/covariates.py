"""The explanatory columns of a trial: covariates, the cases' marks and the baseline marker."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vaxcube.core.record import Bytes, Floats, Ints
from vaxcube.errors import DataError
from vaxcube.io.columns import is_missing
from vaxcube.io.follow_up import require_constant_within_person
from vaxcube.io.labels import (
    CARRIER,
    label_key,
    label_position,
    read_binary,
    read_labels,
    show_labels,
)
from vaxcube.io.notes import Notes, name_rows, refuse_where
from vaxcube.io.numbers import NumberReader, is_mostly_numbers, is_number, parse_number
from vaxcube.io.options import TableOptions, option
from vaxcube.text import count, printable

MAX_TERMS = 100


MAX_MARKS = 50


class DesignMatrix(NamedTuple):
    """The terms of a regression: the arm, the covariates, and then the interactions."""

    names: list[str]
    values: Floats  # [row, term]
    #: For each interaction with the arm, its column and the column of its covariate.
    interactions: tuple[tuple[int, int], ...]


def build_design_matrix(
    arm: Bytes,
    covariates: Mapping[str, pd.Series],
    options: TableOptions,
    weights: Floats,
    numbers: NumberReader,
) -> DesignMatrix:
    """Build the design matrix, with each covariate centred at its `at` value or its mean.

    The arm's coefficient is then the vaccine's effect at those values.
    """
    at, interacting = options.at, options.interactions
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
    _check_full_rank(names, matrix)
    return DesignMatrix(names, matrix, interactions)


def _expand(
    series: pd.Series, at: Any, numbers: NumberReader
) -> list[tuple[str, Floats, float | None]]:
    """Return a covariate's terms, each as its name, its values and its value under `at`.

    A numeric covariate is one term. A categorical one has an indicator for each label but the first
    in alphabetical order.
    """
    name = str(series.name)
    if not isinstance(series.dtype, pd.CategoricalDtype) and is_mostly_numbers(series):
        chosen = None if at is None else parse_number(at)[0]
        if chosen is not None and not math.isfinite(chosen):
            raise DataError(f"{option('at')} must give a number for {name}, not {at}.")
        return [(name, numbers.read(series), chosen)]
    codes, labels = read_labels(series)
    if not 1 < len(labels) <= MAX_TERMS:
        raise DataError(
            f"Column {name} holds {count(len(labels), 'label')}; a covariate has 2 to {MAX_TERMS}."
        )
    position = None if at is None else label_position(labels, series, at, "at")
    return [
        (f"{name} = {label}", (codes == code) * 1.0, None if position is None else position == code)
        for code, label in enumerate(labels)
        if code
    ]


def _check_full_rank(names: list[str], matrix: Floats) -> None:
    if len(names) == 1:
        return
    centred = matrix - matrix.mean(axis=0)
    # Each diagonal entry of R is the norm of a column's residual on the columns before it.
    residual_norms = np.zeros(len(names))
    diagonal = np.abs(np.diag(np.linalg.qr(centred, mode="r")))
    residual_norms[: diagonal.size] = diagonal
    for name, residual, norm in zip(
        names, residual_norms, np.linalg.norm(centred, axis=0), strict=True
    ):
        if residual <= 1e-7 * norm:
            raise DataError(
                f"The term {name} is constant, or collinear with the arm and the covariates "
                "before it. Leave it out."
            )


class Marks(NamedTuple):
    """The mark (pathogen type) of each case, and the number of distinct marks."""

    codes: Ints  # by row, from 0; -1 where there is none
    mark_count: int


def read_marks(values: pd.Series, is_case: Any, options: TableOptions, notes: Notes) -> Marks:
    """Read the cases' marks. Only the row of a participant's first event needs one."""
    name, cases = printable(values.name), values[is_case]
    missing = is_missing(cases, (*options.missing, -1))
    if not options.drop_missing:
        drop = option("drop_missing", True)
        remedy = f"Fill it in, or count such cases under no mark with {drop}"
        refuse_where(cases, missing, "gives no mark for a case", remedy)
    codes, labels = read_labels(cases[~missing])
    if len(labels) > MAX_MARKS:
        raise DataError(f"Column {name} holds {len(labels):,} marks; the limit is {MAX_MARKS}.")
    ordered = _sort_marks(labels, values)
    if options.first_mark is not None:
        ordered.insert(
            0, ordered.pop(label_position(ordered, values, options.first_mark, "first_mark"))
        )
    if missing.any():
        notes.warn(
            f"Column {name} gives no mark for the cases in {name_rows(cases.index[missing])}. "
            "They count towards efficacy, but under no mark in the sieve analyses."
        )
    if len(ordered) > 1:
        first, second = map(printable, ordered[:2])
        notes.add(
            f"Marks in column {name}: {show_labels(ordered)}. Sieve estimates compare {second} "
            f"with the first mark, {first}; change that with {option('first_mark')}."
            + (" Their tests are of all the marks." if len(ordered) > 2 else "")
        )
    marks = np.full(len(values), -1, np.int64)
    positions = np.array([ordered.index(label) for label in labels], np.int64)
    marks[np.flatnonzero(is_case)[~missing]] = positions[codes]
    return Marks(marks, max(len(labels), 2))


def _sort_marks(labels: list[str], values: pd.Series) -> list[str]:
    """Sort marks by a categorical's own order, or else numerically, or else alphabetically."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        categories = list(map(label_key, values.cat.categories))
        return sorted(labels, key=lambda label: categories.index(label_key(label)))
    if all(map(is_number, labels)):
        return sorted(labels, key=lambda label: np.nanmin(parse_number(label)))
    return list(labels)


def read_markers(values: pd.Series, person: Ints, options: TableOptions, notes: Notes) -> Bytes:
    """Read the baseline marker as 1 for a carrier and 0 for a non-carrier."""
    refuse_where(values, is_missing(values, options.missing), "has no value")
    flags, (others, carriers) = read_binary(values, CARRIER, options.carrier)
    require_constant_within_person(values, flags, person)
    notes.add(
        f"Carriers are {carriers or 'absent'} in column {printable(values.name)}, and "
        f"non-carriers {others or 'absent'}."
    )
    return flags
