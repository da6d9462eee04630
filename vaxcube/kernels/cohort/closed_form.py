"""What an infinitely large cohort trial would show, worked out without simulating.

An arm is a mixture of groups that differ in risk class, in the marker and in protection. Each
group has a known cumulative hazard, so the arm's survival is a sum over the groups.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from vaxcube.core.record import Floats
from vaxcube.core.steps import areas_until, starting_at
from vaxcube.design.enrolment import typical_entries
from vaxcube.design.protection import NODES, WEIGHTS, degrees_by_quantile, time_courses
from vaxcube.kernels.cohort.exposure import Risk, incidence_of, marker_groups, risk_of
from vaxcube.kernels.cohort.marks import efficacies, proportions_by_class
from vaxcube.kernels.cohort.parameters import CohortCell

#: From a cumulative hazard at average risk, a group's survivors and their total relative risk,
#: both as proportions of the whole arm's.
Survival = Callable[[Any], tuple[Any, Any]]

#: The entry times over which risks are averaged: for each window's length of accrual, and at most.
_ENTRIES_A_WINDOW, _MAX_ENTRIES = 128, 2001


class ArmTotals(NamedTuple):
    """Each is per person in the whole arm."""

    infected: float
    uninfected: float
    #: The sum of relative risk × susceptibility over the uninfected, and over everyone.
    hazard: float
    susceptibility: float


class _Groups(NamedTuple):
    proportion: Floats
    #: The area under the incidence curve so far, less the part that protection has blocked.
    area: Floats
    susceptibility: Floats


def has_closed_form(cell: CohortCell) -> bool:
    """Repeated exposures to one mark have none, if efficacy differs between the marks."""
    return not (cell.replacement_bias and any(len(set(row)) > 1 for row in efficacies(cell)))


@lru_cache(maxsize=65_536)
def cumulative_efficacy(cell: CohortCell) -> float | None:
    """1 minus the ratio of the arms' risks from `count_from` to the end of follow-up."""
    if not has_closed_form(cell):
        return None
    entries = np.zeros(1)
    if cell.incidence_curve and cell.accrual:
        windows = max(cell.accrual / (cell.follow_up - cell.count_from), 1)
        entries = typical_entries(cell, min(math.ceil(_ENTRIES_A_WINDOW * windows), _MAX_ENTRIES))
    fixed = replace(cell, incidence=incidence_of(cell), attack_rate=None)
    cohorts = [
        replace(fixed, incidence_curve=starting_at(cell.incidence_curve, entry))
        for entry in entries.tolist()
    ]

    def risk(vaccinated: bool) -> float:
        at_start, at_end = (
            math.fsum(arm_totals(cohort, vaccinated, time).uninfected for cohort in cohorts)
            for time in (cell.count_from, cell.follow_up)
        )
        return 1 - at_end / at_start if at_start else math.nan

    control = risk(False)
    if not control > 0:
        return math.nan
    return 1 - risk(True) / control if any(map(any, efficacies(cell))) else 0.0


def arm_totals(cell: CohortCell, vaccinated: bool, time: float) -> ArmTotals:
    """At a time from entry, for people who enter as the trial opens."""
    risk, rows = risk_of(cell), proportions_by_class(cell)
    classes = [partial(_survival_in_class, risk, place) for place in range(len(rows))]
    if len(rows) == 1:
        classes = [partial(_survival_of_all, risk)]
    parts = [_totals(cell, vaccinated, time, *pair) for pair in zip(classes, rows, strict=True)]
    return ArmTotals(*np.sum(parts, axis=0).tolist())


def high_risk_totals(cell: CohortCell, vaccinated: bool, time: float) -> ArmTotals:
    """The same over the high group of `two_point`, or the top quartile of `gamma`."""
    risk = risk_of(cell)
    survival = partial(_survival_in_class, risk, 3 if risk.variance else 1)
    return ArmTotals(
        *_totals(cell, vaccinated, time, survival, proportions_by_class(cell)[-1]).tolist()
    )


def _totals(
    cell: CohortCell, vaccinated: bool, time: float, survival: Survival, marks: list[float]
) -> Floats:
    total, incidence, (people, whole_risk) = np.zeros(4), incidence_of(cell), survival(0.0)
    for (proportion, factor), row in zip(marker_groups(cell), efficacies(cell), strict=True):
        groups = _vaccinees(cell, time, row, marks) if vaccinated else _controls(cell, time)
        uninfected, risk = survival(incidence * factor * groups.area)
        relative = factor * groups.susceptibility
        columns = [people - uninfected, uninfected, relative * risk, relative * whole_risk]
        total += proportion * (np.array(columns) @ groups.proportion)
    return total


def _controls(cell: CohortCell, time: float) -> _Groups:
    return _Groups(np.ones(1), areas_until(cell.incidence_curve, np.array([time])), np.ones(1))


def _vaccinees(cell: CohortCell, time: float, efficacy: list[float], marks: list[float]) -> _Groups:
    """Those who meet the marks in these proportions, and have these efficacies against them."""
    (takes,), (degrees,) = degrees_by_quantile(cell, [efficacy], NODES)
    edges = np.unique([0.0, *takes, 1.0])
    responds = takes >= edges[1:, None]  # [band of vaccinees, mark]
    by_degree = np.outer(np.diff(edges), WEIGHTS if degrees.shape[1] > 1 else np.ones(1))
    degree = ((responds * np.array(marks)) @ degrees).ravel()
    courses = time_courses(cell, cell.incidence_curve, time)
    area = _controls(cell, time).area - np.outer(degree, courses.protected_area)
    return _Groups(
        np.outer(by_degree, courses.proportion).ravel(),
        np.maximum(area, 0).ravel(),
        1 - np.outer(degree, courses.current).ravel(),
    )


def _survival_of_all(risk: Risk, hazard: Any) -> tuple[Any, Any]:
    return risk.survival(hazard), risk.surviving_risk(hazard)


def _survival_in_class(risk: Risk, place: int, hazard: Any) -> tuple[Any, Any]:
    if not risk.variance:
        size, own = (
            (risk.high_proportion, risk.high) if place else (1 - risk.high_proportion, risk.low)
        )
        survivors = size * np.exp(-own * hazard)
        return survivors, own * survivors
    from scipy.special import gammaincc

    shape, edges = 1 / risk.variance, [0.0, *risk.quartiles, np.inf][place : place + 2]

    def within(own_shape: float) -> Any:
        above_low, above_high = (gammaincc(own_shape, edge * (shape + hazard)) for edge in edges)
        return above_low - above_high

    return risk.survival(hazard) * within(shape), risk.surviving_risk(hazard) * within(shape + 1)
