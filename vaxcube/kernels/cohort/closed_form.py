"""Sums over an arm's people, who differ in risk class, in the marker and in protection."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaincc

from vaxcube.core.record import Floats
from vaxcube.kernels.cohort.exposure import Risk, incidence_of, marker_groups, quartiles, risk_of
from vaxcube.kernels.cohort.marks import efficacies, shares_by_class
from vaxcube.kernels.cohort.parameters import CohortCell
from vaxcube.kernels.cohort.vaccinees import controls_at, vaccinees_at

#: From a dose, a group's people who escape it and their total risk, as shares of everyone's.
Escape = Callable[[Any], tuple[Any, Any]]


class Sums(NamedTuple):
    """Each is per person in the whole arm."""

    infected: float
    escaped: float
    #: Relative risk × susceptibility, of those who have escaped and of everyone.
    hazard: float
    susceptibility: float


def sums(cell: CohortCell, vaccinated: bool, time: float) -> Sums:
    risk, rows = risk_of(cell), shares_by_class(cell)
    groups = [partial(_in_class, risk, place) for place in range(len(rows))]
    if len(rows) == 1:
        groups = [partial(_in_all, risk)]
    parts = [_sums(cell, vaccinated, time, *pair) for pair in zip(groups, rows, strict=True)]
    return Sums(*np.sum(parts, axis=0).tolist())


def high_risk_sums(cell: CohortCell, vaccinated: bool, time: float) -> Sums:
    """Over the high group of `two_point`, or the top quartile of `gamma`."""
    risk = risk_of(cell)
    group = partial(_in_class, risk, 3 if risk.variance else 1)
    return Sums(*_sums(cell, vaccinated, time, group, shares_by_class(cell)[-1]).tolist())


def _sums(
    cell: CohortCell, vaccinated: bool, time: float, escape: Escape, shares: list[float]
) -> Floats:
    total, incidence, (people, whole_risk) = np.zeros(4), incidence_of(cell), escape(0.0)
    for (share, factor), row in zip(marker_groups(cell), efficacies(cell), strict=True):
        kinds = vaccinees_at(cell, time, row, shares) if vaccinated else controls_at(cell, time)
        escaped, risk = escape(incidence * factor * kinds.area)
        relative = factor * kinds.susceptibility
        columns = [people - escaped, escaped, relative * risk, relative * whole_risk]
        total += share * (np.array(columns) @ kinds.share)
    return total


def _in_all(risk: Risk, dose: Any) -> tuple[Any, Any]:
    return risk.escape(dose), risk.escaping_risk(dose)


def _in_class(risk: Risk, place: int, dose: Any) -> tuple[Any, Any]:
    if not risk.variance:
        share, own = (risk.high_share, risk.high) if place else (1 - risk.high_share, risk.low)
        escaped = share * np.exp(-own * dose)
        return escaped, own * escaped
    shape, edges = 1 / risk.variance, [0.0, *quartiles(risk.variance), np.inf][place : place + 2]

    def within(shape_of_those: float) -> Any:
        above_low, above_high = (gammaincc(shape_of_those, edge * (shape + dose)) for edge in edges)
        return above_low - above_high

    return risk.escape(dose) * within(shape), risk.escaping_risk(dose) * within(shape + 1)
