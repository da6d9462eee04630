"""Who enters the trial, when, and in which arm. Every model takes these from here."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from vaxcube.core.record import Bytes, Floats, Ints
from vaxcube.design.parameters import TimedCell

#: A model that recruits from a population enrols in monthly waves.
WAVES_A_YEAR = 12


class Enrolment:
    """The planned participants in order of entry, with a row for each.

    Cells share an enrolment, so its arrays must not be changed.
    """

    def __init__(
        self, entry: Floats, arm: Bytes, site: Ints | None = None, cluster: Ints | None = None
    ) -> None:
        if (np.diff(entry) < 0).any():
            raise ValueError("participants must be listed in order of entry")
        #: From the opening of the trial.
        self.entry = entry
        #: Arms are numbered from 0, which is the control.
        self.arm = arm
        #: None if there is a single site, and None if people are randomised individually.
        self.site, self.cluster = site, cluster
        self.size = entry.size


def allocate(people: int, proportions: Sequence[float]) -> Bytes:
    """The arm of each of `people` in turn, given each arm's proportion.

    People arrive in random order, so a fixed pattern randomises them. The pattern keeps the arms'
    sizes in proportion however many have been enrolled.
    """
    arm, members, remaining = np.zeros(people, np.int8), np.arange(people), 1.0
    for code in range(1, len(proportions)):
        # Of those in arm `code - 1` so far, move on the ones who belong to any later arm.
        later = math.fsum(proportions[code:])
        moved_so_far = (np.arange(members.size + 1) * (later / remaining) + 0.5).astype(np.int64)
        members, remaining = members[np.diff(moved_so_far) > 0], later
        arm[members] = code
    return arm


def evenly_spaced_entries(people: int, accrual: float) -> Floats:
    """The first person enters at 0 and the last at `accrual`."""
    return np.linspace(0, accrual, people)


def typical_entries(cell: TimedCell, count: int) -> Floats:
    """At most `count` entry times, each of which stands for an equal part of the participants."""
    if cell.participants <= count:
        return evenly_spaced_entries(cell.participants, cell.accrual)
    return cell.accrual * (np.arange(count) + 0.5) / count


class Waves(NamedTuple):
    """Groups of people who enter together."""

    times: Floats
    sizes: Ints


def monthly_waves(people: int, accrual: float, largest_first: bool = False) -> Waves:
    """Waves whose sizes differ by at most 1. The first is never empty.

    The larger waves are spread evenly over the accrual period, unless `largest_first`.
    """
    count = max(1, math.ceil(accrual * WAVES_A_YEAR - 1e-9))
    sizes = np.bincount(np.arange(people) * count // people, minlength=count)
    return Waves(
        np.arange(count) / WAVES_A_YEAR, np.sort(sizes)[::-1].copy() if largest_first else sizes
    )


@lru_cache(maxsize=4)
def even_enrolment(people: int, accrual: float, proportions: tuple[float, ...]) -> Enrolment:
    return Enrolment(evenly_spaced_entries(people, accrual), allocate(people, proportions))


def enrolment_in_waves(waves: Waves, proportions: Sequence[float]) -> Enrolment:
    entry = np.repeat(waves.times, waves.sizes)
    return Enrolment(entry, allocate(entry.size, proportions))
