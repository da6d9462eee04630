"""A trial's design: who gets the vaccine, and when an infection is found."""

import math
from typing import NamedTuple

from vaxcube.core.jit import inlined
from vaxcube.design.parameters import TimedCell

#: Times closer than this, about 0.03 seconds, are the same visit.
SAME_TIME = 1e-9
#: A model that draws participants from a population enrols them in monthly waves.
WAVES_A_YEAR = 12


class Design(NamedTuple):
    participants: int
    allocation: float
    follow_up: float
    accrual: float
    dropout: float
    count_from: float
    visit_interval: float


def design_of(cell: TimedCell) -> Design:
    return Design(*(getattr(cell, name) for name in Design._fields))


@inlined
def count_waves(design: Design) -> int:
    return max(1, math.ceil(design.accrual * WAVES_A_YEAR - 1e-9))


@inlined
def vaccinees_among(people: int, allocation: float) -> int:
    """Of the first `people` to be enrolled."""
    return int(people * allocation + 0.5)


@inlined
def arm_of(person: int, allocation: float) -> int:
    """1 for vaccine. People arrive in random order, so a fixed pattern randomises them.

    The pattern keeps the count of vaccinees exact however many have been enrolled.
    """
    return vaccinees_among(person + 1, allocation) - vaccinees_among(person, allocation)


@inlined
def found_at(design: Design, infection: float, end: float) -> float:
    """When an infection is found in someone who leaves at `end`; inf if it never is.

    The last visit is at the end of follow-up. Someone who drops out has no closing visit.
    """
    if infection > end:
        return math.inf
    if design.visit_interval < SAME_TIME:
        return infection
    visit = float(math.ceil(infection / design.visit_interval)) * design.visit_interval
    visit = visit if visit < design.follow_up - SAME_TIME else design.follow_up
    return visit if visit <= end else math.inf


@inlined
def is_counted(design: Design, time: float) -> bool:
    """Whether a time from entry is late enough to count."""
    return design.count_from == 0 or time > design.count_from + SAME_TIME
