"""The participants to whom nothing happens, who are counted instead of listed.

People are enrolled in order of entry, so those still followed at some time from entry are the
first so many. A trial therefore need list only its cases and dropouts, and its cost follows them.
The tests compare every view here with that of the same trial listed in full.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vaxcube.core.jit import inlined, kernel, unsigned
from vaxcube.core.record import Bytes, Floats, Ints
from vaxcube.design.enrolment import Enrolment
from vaxcube.design.histories import Histories, Listing
from vaxcube.design.trial_design import Contrast, Design
from vaxcube.survival.life_table import arm_sizes
from vaxcube.survival.ordering import Buckets, buckets_of, count_at_most


class RunningTotals(NamedTuple):
    """An enrolment, indexed for questions about its first k people."""

    entry: Floats
    buckets: Buckets
    #: [k, side of the contrast]: their number, and the sum of their entry times.
    people: NDArray[np.int32]
    entries: Floats


def running_totals(design: Design) -> RunningTotals:
    return _running_totals(design.enrolment, design.contrast, len(design.arms))


@lru_cache(maxsize=4)
def _running_totals(enrolment: Enrolment, contrast: Contrast, arms: int) -> RunningTotals:
    side = contrast.sides(arms)[enrolment.arm]
    people, entries = np.zeros((side.size + 1, 2), np.int32), np.zeros((side.size + 1, 2))
    for arm in (0, 1):
        np.cumsum(side == arm, out=people[1:, arm])
        np.cumsum((side == arm) * enrolment.entry, out=entries[1:, arm])
    return RunningTotals(enrolment.entry, _buckets_of(enrolment.entry), people, entries)


@kernel
def _buckets_of(entry: Floats) -> Buckets:
    return buckets_of(entry, 2)


@inlined
def _followed_for(totals: RunningTotals, cut: float, time: float) -> int:
    """How many people entered at least `time` before the cut."""
    entry = totals.entry
    if cut - totals.buckets.highest >= time:
        return entry.size
    if not cut - totals.buckets.lowest >= time:
        return 0
    # The two loops correct for rounding, with the comparison that censors a listed person.
    people = count_at_most(entry, totals.buckets, cut - time)
    while people < entry.size and cut - entry[unsigned(people)] >= time:
        people += 1
    while cut - entry[unsigned(people - 1)] < time:
        people -= 1
    return people


def add_at_risk(
    histories: Histories, cuts: Floats, starts: Ints, times: Floats, at_risk: Floats
) -> None:
    """Add to `at_risk[row, arm]` the unlisted who are still followed at `times[row]` from entry.

    `starts` divides the rows among the trials. A trial's times ascend, and lie within follow-up.
    """
    rows = starts, times, at_risk
    _add_at_risk(running_totals(histories.design), histories.sides, histories.listing, cuts, *rows)


@kernel
def _add_at_risk(
    totals: RunningTotals,
    sides: Bytes,
    listing: Listing,
    cuts: Floats,
    starts: Ints,
    times: Floats,
    at_risk: Floats,
) -> None:
    for trial in range(cuts.size):
        rows, cut = slice(listing.starts[trial], listing.starts[trial + 1]), cuts[trial]
        entry, side = listing.entry[rows], sides[rows]
        start, stop = starts[trial], starts[trial + 1]
        controls, vaccinees = arm_sizes(side)
        controls, vaccinees = totals.people[-1, 0] - controls, totals.people[-1, 1] - vaccinees
        # Until the last to enter is censored by the cut, all the unlisted are at risk.
        while start < stop and times[unsigned(start)] <= cut - totals.entry[-1]:
            at_risk[unsigned(start), 0] += controls
            at_risk[unsigned(start), 1] += vaccinees
            start += 1
        if start < stop:
            later = times[start:stop]
            listed = np.zeros((later.size + 1, 3), np.int32)
            _rank_listed(later, buckets_of(later, 4), cut, entry, side, listed)
            _add_unlisted(totals, cut, later, listed, at_risk[start:stop])


@inlined
def _rank_listed(
    times: Floats,
    buckets: Buckets,
    cut: float,
    entry: Floats,
    side: Bytes,
    listed: NDArray[np.int32],
) -> None:
    """Count in `listed[k, 1 + side]` those who would be followed for just the first k times."""
    for row in range(side.size):
        rank = unsigned(count_at_most(times, buckets, cut - entry[row]))
        listed[rank, unsigned(1 + side[row])] += 1


@inlined
def _add_unlisted(
    totals: RunningTotals, cut: float, times: Floats, listed: NDArray[np.int32], at_risk: Floats
) -> None:
    controls = vaccinees = 0
    for step in range(times.size):
        row = unsigned(times.size - 1 - step)
        controls += listed[row + unsigned(1), 1]
        vaccinees += listed[row + unsigned(1), 2]
        people = unsigned(_followed_for(totals, cut, times[row]))
        at_risk[row, 0] += totals.people[people, 0] - controls
        at_risk[row, 1] += totals.people[people, 1] - vaccinees


def in_analysis(histories: Histories, cuts: Floats) -> Floats:
    """[trial, arm]: the unlisted who are in the analysis."""
    follow_up, people = histories.design.follow_up, np.zeros((cuts.size, 2))
    if follow_up.first_counted_time <= follow_up.duration:
        times = np.full(cuts.size, follow_up.first_counted_time)
        add_at_risk(histories, cuts, np.arange(cuts.size + 1), times, people)
    return people


def planned_person_time(design: Design, cuts: Floats) -> Floats:
    """[trial, arm]: the person-time that there would be without any event or dropout."""
    follow_up = design.follow_up
    times = follow_up.count_from, follow_up.first_counted_time, follow_up.duration
    return _planned_person_time(running_totals(design), cuts, *times)


@kernel
def _planned_person_time(
    totals: RunningTotals, cuts: Floats, count_from: float, first_counted: float, duration: float
) -> Floats:
    years, people, entries = np.zeros((cuts.size, 2)), totals.people, totals.entries
    for trial in range(cuts.size if first_counted <= duration else 0):
        counted = _followed_for(totals, cuts[trial], first_counted)
        finished = _followed_for(totals, cuts[trial], duration)
        for arm in range(2):
            years[trial, arm] = people[finished, arm] * duration - people[counted, arm] * count_from
            if finished < counted:
                unfinished = people[counted, arm] - people[finished, arm]
                since_entry = unfinished * cuts[trial] - (
                    entries[counted, arm] - entries[finished, arm]
                )
                years[trial, arm] += since_entry
    return years
