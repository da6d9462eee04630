"""When a trial stops.

A trigger says when the trial is analysed. At each look a rule compares a statistic with its
boundary, and the trial stops at the first look at which any rule's boundary is crossed.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from vaxcube.core.jit import allocating, kernel
from vaxcube.core.record import Bytes, Flags, Floats, Ints
from vaxcube.design.data_cut import DataCut
from vaxcube.design.follow_up import SAME_TIME
from vaxcube.design.histories import Cases, Histories
from vaxcube.design.parameters import MonitoringParameters, TimedCell, looks_of
from vaxcube.survival.ordering import buckets_of, finish_sort, sort_times, value_of_rank
from vaxcube.survival.risk_sets import score_statistics

# Triggers


class Looks(NamedTuple):
    """A batch of trials with the analyses that each would have if it never stopped early."""

    histories: Histories
    #: [trial, look]: the calendar time of the data cut, or inf if follow-up ends first.
    cuts: Floats
    #: [trial]: False if follow-up ended before the last look's trigger. That look is then held
    #: on all the data, and any other look that was not reached is skipped.
    reached: Flags


class Trigger(Protocol):
    @property
    def cases_needed(self) -> int:
        """A model may stop simulating a trial once this many cases are in; 0 if it may not."""

    def looks(self, histories: Histories) -> Looks: ...


class EndOfFollowUp:
    cases_needed = 0

    def looks(self, histories: Histories) -> Looks:
        return Looks(histories, np.full((histories.size, 1), np.inf), np.ones(histories.size, bool))


@dataclass(frozen=True)
class CaseCounts:
    counts: tuple[int, ...]

    @property
    def cases_needed(self) -> int:
        return self.counts[-1]

    def looks(self, histories: Histories) -> Looks:
        cuts = _times_of_cases(histories.cases, np.array(self.counts))
        if histories.design.follow_up.visit_interval:
            cuts += SAME_TIME  # visits on one day may differ in the last digit, and all count
        return Looks(histories, cuts, cuts[:, -1] < np.inf)


@kernel
def _times_of_cases(cases: Cases, counts: Ints) -> Floats:
    cuts = np.full((cases.starts.size - 1, counts.size), np.inf)
    for trial in range(cuts.shape[0]):
        times = cases.calendar_time[cases.starts[trial] : cases.starts[trial + 1]]
        buckets = buckets_of(times, 0.25)
        for look in range(counts.size):
            if counts[look] <= times.size:
                cuts[trial, look] = value_of_rank(times, buckets, counts[look] - 1)
    return cuts


# Statistics


class Statistic(Protocol):
    def at(self, looks: Looks) -> Floats:
        """Indexed by [trial, look]. It is NaN where it has no value, which crosses no boundary."""


@dataclass(frozen=True)
class ScoreStatistic:
    """Cox's score statistic against a null log hazard ratio, from the first events."""

    null_log_ratio: float

    def at(self, looks: Looks) -> Floats:
        is_held = looks.cuts < np.inf
        is_held[:, -1] = True
        by_look = [
            score_statistics(DataCut(looks.histories, cuts).life_tables, self.null_log_ratio)
            for cuts in np.ascontiguousarray(np.where(is_held, looks.cuts, -np.inf).T)
        ]
        return np.where(is_held, np.transpose(by_look), np.nan)


@dataclass(frozen=True)
class VaccineCases:
    """The vaccinees among the first so many cases. Tied cases are taken in order of enrolment."""

    counts: tuple[int, ...]

    def at(self, looks: Looks) -> Floats:
        histories = looks.histories
        person, sides = histories.listing.person, histories.sides
        return _vaccine_cases(histories.cases, person, sides, np.array(self.counts))


@kernel
def _vaccine_cases(cases: Cases, person: Ints, sides: Bytes, counts: Ints) -> Floats:
    found = np.full((cases.starts.size - 1, counts.size), np.nan)
    for trial in range(found.shape[0]):
        start, stop = cases.starts[trial], cases.starts[trial + 1]
        rows = _in_order(cases.calendar_time[start:stop], cases.row[start:stop], person)
        vaccine = look = 0
        for case in range(min(rows.size, counts[-1])):
            vaccine += sides[rows[case]] == 1
            if case + 1 == counts[look]:
                found[trial, look] = vaccine
                look += 1
    return found


@allocating
def _in_order(times: Floats, rows: Ints, person: Ints) -> Ints:
    """The rows in order of time, and then of person."""
    ascending, ordered = sort_times(times, buckets_of(times, 2))
    people, first = np.empty(times.size), 0
    for case in range(times.size):
        ordered[case] = rows[ordered[case]]
        people[case] = person[ordered[case]]
        if case + 1 == times.size or ascending[case + 1] != ascending[case]:
            finish_sort(people, ordered, first, case + 1)
            first = case + 1
    return ordered


# Rules


class Rule(Protocol):
    def crossed(self, looks: Looks) -> Flags:
        """Indexed by [trial, look]. Only a trial's first crossing matters."""


@dataclass(frozen=True)
class FixedBoundary:
    """The statistic reaches a stated value, from below or from above. NaN skips a look."""

    statistic: Statistic
    boundary: tuple[float, ...]
    is_upper: bool

    def crossed(self, looks: Looks) -> Flags:
        values = self.statistic.at(looks)
        return values >= self.boundary if self.is_upper else values <= self.boundary


@dataclass(frozen=True)
class AlphaSpending:
    """A z statistic reaches the boundary that a spending function gives for the case counts."""

    statistic: Statistic
    spending: str
    alpha: float
    counts: tuple[int, ...]

    def crossed(self, looks: Looks) -> Flags:
        values = self.statistic.at(looks)
        crossed = values >= self._boundary(self.counts)
        # A final analysis that falls short of the target spends all the alpha that is left.
        for trial in np.flatnonzero(~looks.reached & ~crossed[:, :-1].any(axis=1)):
            cases = int(np.diff(looks.histories.cases.starts[trial : trial + 2])[0])
            held = (*(count for count in self.counts if count <= cases), cases)
            crossed[trial, -1] = cases > 0 and values[trial, -1] >= self._boundary(held)[-1]
        return crossed

    def _boundary(self, counts: tuple[int, ...]) -> Floats:
        from vaxcube.design.boundaries import spending_bounds  # it imports scipy

        return spending_bounds(self.spending, self.alpha, self.counts[-1], counts)


# The whole plan


class Stops(NamedTuple):
    """How each trial of a batch ended."""

    cut: Floats  # calendar time; inf if follow-up ran to its end
    look: Ints  # from 1
    #: False if follow-up ran out before the trigger that was waited for.
    reached: Flags
    #: Whether a boundary for success was crossed; None if there is no such boundary.
    success: Flags | None


@dataclass(frozen=True)
class Monitoring:
    trigger: Trigger
    success: Rule | None = None
    futility: Rule | None = None

    def stops(self, histories: Histories) -> Stops:
        looks = self.trigger.looks(histories)
        never = np.zeros(looks.cuts.shape, bool)
        succeeds, is_futile = (
            rule.crossed(looks) if rule else never for rule in (self.success, self.futility)
        )
        stops, last = succeeds | is_futile, looks.cuts.shape[1] - 1
        stops[:, last] = True
        at = np.arange(histories.size), stops.argmax(axis=1)
        reached = looks.reached | (at[1] < last)
        return Stops(looks.cuts[at], at[1] + 1, reached, succeeds[at] if self.success else None)


def monitoring_of(cell: TimedCell) -> Monitoring:
    counts, stated = looks_of(cell), MonitoringParameters.of(cell)
    if not counts:
        return Monitoring(EndOfFollowUp())
    success: Rule | None = None
    futility: Rule | None = None
    if stated.success_cases:
        success = FixedBoundary(VaccineCases(counts), stated.success_cases, is_upper=False)
    elif stated.looks or stated.spending:
        spending = stated.spending or "obrien_fleming"
        success = AlphaSpending(ScoreStatistic(cell.null_log_ratio), spending, cell.alpha, counts)
    if stated.futility_cases:
        skipped = (math.nan,) * (len(counts) - len(stated.futility_cases))
        boundary = (*stated.futility_cases, *skipped)
        futility = FixedBoundary(VaccineCases(counts), boundary, is_upper=True)
    return Monitoring(CaseCounts(counts), success, futility)
