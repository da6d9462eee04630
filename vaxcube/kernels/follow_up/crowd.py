"""The participants to whom nothing happens, counted instead of listed.

When people enter at even intervals in a fixed pattern of arms, those still followed at a time
from entry are the first so many. So a trial need list only its cases and dropouts, and the cost
of a life table follows them.
"""

import math
from functools import lru_cache

import numpy as np

from vaxcube.core.jit import inlined, kernel
from vaxcube.core.record import Bytes, Floats, Ints, LifeTable
from vaxcube.kernels.follow_up.design import SAME_TIME, Design, arm_of, vaccinees_among
from vaxcube.kernels.follow_up.histories import Histories
from vaxcube.survival.ordering import order_until


@inlined
def entry_of(design: Design, person: int) -> float:
    """The first enters at 0 and the last at `accrual`."""
    return person * (design.accrual / (design.participants - 1))


@inlined
def _followed_for(design: Design, cut: float, time: float) -> int:
    """How many people entered at least `time` before the cut."""
    last = design.participants - 1
    if cut - entry_of(design, last) >= time:
        return design.participants
    if cut < time:
        return 0
    # The estimate is corrected by the very comparison that a listed person would undergo.
    person = min(int((cut - time) * (last / design.accrual)), last)
    while person < last and cut - entry_of(design, person + 1) >= time:
        person += 1
    while person >= 0 and cut - entry_of(design, person) < time:
        person -= 1
    return person + 1


@kernel
def entered_by(design: Design, cut: float, time: float) -> int:
    return _followed_for(design, cut, time)


def add_crowd(table: LifeTable, design: Design, listed: Histories, cut: float) -> None:
    """Add the unlisted to the numbers at risk of a life table of the listed."""
    ids, arm = listed.id, listed.arm
    if design.participants < 8 * ids.size:
        return _add_to_many(table.time, table.at_risk, design, ids, arm, cut)
    if not table.time.size or cut - design.accrual - SAME_TIME >= table.time[-1]:
        order = np.arange(ids.size)  # everybody is followed to the last event
    else:
        order = order_until(ids.astype(np.float64), float(design.participants))
    return _add_to_few(table.time, table.at_risk, design, ids, arm, order, cut)


@kernel
def _add_to_many(
    time: Floats, at_risk: Floats, design: Design, ids: Ints, arm: Bytes, cut: float
) -> None:
    """Where a good share of people are listed, one pass over everyone beats a sort."""
    # Of the first so many people, the listed and, in the upper half, the listed vaccinees.
    among = np.zeros(design.participants + 1, np.int64)
    for row in range(ids.size):
        among[ids[row] + 1] = 1 + (np.int64(arm[row]) << 32)
    both = 0
    for people in range(among.size):
        among[people] = both = both + among[people]
    for row in range(time.size):
        people = _followed_for(design, cut, time[row])
        _add_unlisted(at_risk, row, design, people, among[people] & 0xFFFFFFFF, among[people] >> 32)


@kernel
def _add_to_few(
    time: Floats, at_risk: Floats, design: Design, ids: Ints, arm: Bytes, order: Ints, cut: float
) -> None:
    listed = listed_vaccinees = 0
    for row in range(time.size - 1, -1, -1):
        people = _followed_for(design, cut, time[row])
        while listed < order.size and ids[order[listed]] < people:
            listed_vaccinees += arm[order[listed]]
            listed += 1
        _add_unlisted(at_risk, row, design, people, listed, listed_vaccinees)


@inlined
def _add_unlisted(
    at_risk: Floats, row: int, design: Design, people: int, listed: int, listed_vaccinees: int
) -> None:
    vaccinees = vaccinees_among(people, design.allocation) - listed_vaccinees
    at_risk[row, 0] += people - listed - vaccinees
    at_risk[row, 1] += vaccinees


def _counted(design: Design, cut: float) -> int:
    """How many would be in the analysis if nothing happened to anyone."""
    first = math.nextafter(design.count_from + SAME_TIME, math.inf) if design.count_from else 0.0
    return entered_by(design, cut, first) if first <= design.follow_up else 0


def crowd_sizes(design: Design, listed: Histories, cut: float) -> Floats:
    """By arm, the unlisted who are in the analysis."""
    people = _counted(design, cut)
    vaccinees = vaccinees_among(people, design.allocation)
    among_listed = np.bincount(listed.arm, listed.id < people, 2)
    return np.array([people - vaccinees, vaccinees], np.float64) - among_listed


def person_time(design: Design, listed: Histories, cut: float, at_risk: Floats) -> Floats:
    """By arm: all that people could have had, less what the listed lost by having `at_risk`.

    Who is listed, and in what order, depends on how far ahead the kernel looked. Those whose
    fate lies beyond the cut lose exactly 0, and `fsum` does not depend on order.
    """
    people = _counted(design, cut)
    whole = min(entered_by(design, cut, design.follow_up), people)
    sizes, entries = _running_totals(design.participants, design.allocation, design.accrual)
    time = sizes[whole] * design.follow_up - sizes[people] * design.count_from
    if whole < people:
        time += (sizes[people] - sizes[whole]) * cut - (entries[people] - entries[whole])
    possible = np.minimum(design.follow_up, cut - listed.entry) - design.count_from
    lost = np.where(listed.id < people, possible, 0.0) - at_risk
    time -= [math.fsum(lost[listed.arm == arm].tolist()) for arm in (0, 1)]
    return np.maximum(time, 0.0)


@lru_cache(maxsize=2)
def _running_totals(participants: int, allocation: float, accrual: float) -> tuple[Floats, Floats]:
    """[k, arm]: among the first k people, their number and the sum of their entries."""
    everyone = uneventful(Design(participants, allocation, 0.0, accrual, 0.0, 0.0, 0.0))
    sizes, entries = np.zeros((2, participants + 1, 2))
    for arm in (0, 1):
        np.cumsum(everyone.arm == arm, out=sizes[1:, arm])
        np.cumsum((everyone.arm == arm) * everyone.entry, out=entries[1:, arm])
    return sizes, entries


def uneventful(design: Design) -> Histories:
    """Everybody, listed, with nothing happening."""
    return Histories(*_uneventful(design))


@kernel
def _uneventful(design: Design) -> tuple[Ints, Bytes, Floats, Floats, Floats]:
    size = design.participants
    ids, arm = np.empty(size, np.int64), np.empty(size, np.int8)
    entry, end, found = np.empty(size), np.empty(size), np.empty(size)
    for person in range(size):
        ids[person], arm[person] = person, arm_of(person, design.allocation)
        entry[person], end[person], found[person] = (
            entry_of(design, person),
            design.follow_up,
            math.inf,
        )
    return ids, arm, entry, end, found
