"""Covariates, and their interactions with the vaccine, as the columns of a regression."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vaxcube.core.record import Bytes, Floats
from vaxcube.errors import DataError
from vaxcube.io.labels import place_among, read_labels
from vaxcube.io.layout import Layout
from vaxcube.io.numerals import Numbers, both_readings, is_mostly_numbers
from vaxcube.io.spelling import option
from vaxcube.text import count

MAX_TERMS = 100


class Terms(NamedTuple):
    names: list[str]
    values: Floats  # [row, term]
    #: The columns that are the arm times a covariate, each with that covariate's.
    interactions: tuple[tuple[int, int], ...]


def build_terms(
    arm: Bytes,
    covariates: Mapping[str, pd.Series],
    layout: Layout,
    weights: Floats,
    numbers: Numbers,
) -> Terms:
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
    return Terms(names, matrix, interactions)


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
