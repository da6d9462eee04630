"""A batch of trials as they stand at their data cuts."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vaxcube.core.jit import kernel
from vaxcube.core.record import CASES, PEOPLE, Bytes, Floats, Ints, LifeTables
from vaxcube.design import event_free
from vaxcube.design.follow_up import FollowUp, is_counted
from vaxcube.design.histories import Histories, Listing
from vaxcube.design.trial_design import LEFT_OUT
from vaxcube.survival.life_table import Outcomes, count_outcomes, life_tables


class AnalysisSet(NamedTuple):
    """The listed participants who are in the analysis, in the order of the listing."""

    row: Ints  # in the Listing
    outcomes: Outcomes


class DataCut:
    """The life tables, counts and person-time of the listed and event-free participants."""

    def __init__(self, histories: Histories, cuts: Floats) -> None:
        """`cuts` are calendar times. A cut at inf sees the whole trial, and one at -inf nothing."""
        self.histories, self.cuts, self.design = histories, cuts, histories.design

    @cached_property
    def outcomes(self) -> Outcomes:
        """The outcome of each listed person. Anyone outside the analysis has the arm LEFT_OUT."""
        listing, follow_up = self.histories.listing, self.design.follow_up
        return Outcomes(listing.starts, *_cut(follow_up, listing, self.histories.sides, self.cuts))

    @cached_property
    def analysis_set(self) -> AnalysisSet:
        starts, arm, time, event = self.outcomes
        row = np.flatnonzero(arm >= 0)
        return AnalysisSet(row, Outcomes(row.searchsorted(starts), arm[row], time[row], event[row]))

    @cached_property
    def life_tables(self) -> LifeTables:
        tables = life_tables(self.outcomes)
        if not self.histories.lists_everyone:
            event_free.add_at_risk(
                self.histories, self.cuts, tables.starts, tables.time, tables.at_risk
            )
        return tables

    @cached_property
    def counts(self) -> Floats:
        """Indexed by [trial, arm, PEOPLE or CASES]."""
        counts = count_outcomes(self.outcomes)
        if not self.histories.lists_everyone:
            counts[:, :, PEOPLE] += event_free.in_analysis(self.histories, self.cuts)
        return counts

    @cached_property
    def episode_counts(self) -> Floats:
        """Indexed by [trial, arm]."""
        if self.histories.episodes is None:
            return self.counts[:, :, CASES]
        return self.histories.case_counts(self.cuts).astype(np.float64)

    @cached_property
    def enrolled(self) -> Ints:
        """For each trial, the people of every arm who have entered."""
        if not self.histories.lists_everyone:
            return self.design.enrolment.entry.searchsorted(self.cuts, "right")
        listing = self.histories.listing
        entries = (listing.entry[listing.rows_of(trial)] for trial in range(self.cuts.size))
        pairs = zip(entries, self.cuts, strict=True)
        return np.array([entry.searchsorted(cut, "right") for entry, cut in pairs])

    @cached_property
    def risk_ends(self) -> Floats:
        """For each row of the analysis set, the time from entry at which the risk ends."""
        (row, outcomes), (_, _, _, entry, exit, _) = self.analysis_set, self.histories.listing
        if self.histories.episodes is None:
            return outcomes.time
        ends = np.minimum(exit[row], np.repeat(self.cuts, np.diff(outcomes.starts)) - entry[row])
        # The episode that sets the cut must not fall after it by a rounding error.
        owner, times, _ = self.events
        ends[owner] = np.maximum(ends[owner], times)
        return ends

    @cached_property
    def events(self) -> tuple[Ints, Floats, Ints]:
        """Every event in the analysis: its row in the analysis set, its time from entry, and its
        place among the histories' episodes or, if there are none, its row in the listing.
        """
        (row, outcomes), episodes = self.analysis_set, self.histories.episodes
        if episodes is None:
            cases = np.flatnonzero(outcomes.event)
            return cases, outcomes.time[cases], row[cases]
        is_seen = self.histories.cases.calendar_time <= np.repeat(
            self.cuts, np.diff(episodes.starts)
        )
        is_compared = self.histories.cases.side >= 0
        places = np.flatnonzero(is_seen & is_compared)
        return row.searchsorted(episodes.row[places]), episodes.time[places], places

    @cached_property
    def person_time(self) -> Floats:
        """Indexed by [trial, arm]."""
        starts, arm, _, _ = self.analysis_set.outcomes
        if self.histories.lists_everyone:
            return sum_by_arm(starts, arm, self.risk_ends - self.design.follow_up.count_from)
        # What everyone could have had, less what the listed lost to events and dropout. Those
        # whose event comes after the cut lose exactly 0, so it does not matter who is listed.
        listing, follow_up = self.histories.listing, self.design.follow_up
        at_risk_until = np.full(listing.arm.size, follow_up.count_from)
        at_risk_until[self.analysis_set.row] = self.risk_ends
        followed = np.repeat(self.cuts, np.diff(listing.starts)) - listing.entry
        planned = np.minimum(followed, follow_up.duration)
        lost = np.where(planned >= follow_up.first_counted_time, planned, follow_up.count_from)
        lost = sum_by_arm(listing.starts, self.histories.sides, lost - at_risk_until)
        return np.maximum(event_free.planned_person_time(self.design, self.cuts) - lost, 0.0)


@kernel
def _cut(
    follow_up: FollowUp, listing: Listing, sides: Bytes, cuts: Floats
) -> tuple[Bytes, Floats, Bytes]:
    arms, times, events = np.empty_like(sides), np.empty(sides.size), np.empty_like(sides)
    for trial in range(cuts.size):
        rows, cut = slice(listing.starts[trial], listing.starts[trial + 1]), cuts[trial]
        entry, exit, detection = listing.entry[rows], listing.exit[rows], listing.detection[rows]
        side, arm, time, event = sides[rows], arms[rows], times[rows], events[rows]
        for row in range(side.size):
            is_case = (detection[row] < math.inf) & (entry[row] + detection[row] <= cut)
            censoring = min(exit[row], cut - entry[row])
            time[row] = until = detection[row] if is_case else censoring
            is_in = (entry[row] <= cut) & (side[row] >= 0) & is_counted(follow_up, until)
            arm[row], event[row] = side[row] if is_in else LEFT_OUT, is_case & is_in
    return arms, times, events


@kernel
def sum_by_arm(starts: Ints, arm: Bytes, years: Floats) -> Floats:
    """[trial, arm]: sums of times, which skip any arm below 0.

    They are added as whole multiples of 2^-60, so that the order of the rows changes no digit.
    """
    sums = np.empty((starts.size - 1, 2))
    for trial in range(sums.shape[0]):
        for side in range(2):
            coarse = fine = 0
            for row in range(starts[trial], starts[trial + 1]):
                scaled = years[row] * 2.0**20 * (arm[row] == side)
                coarse += int(scaled)
                fine += int((scaled - int(scaled)) * 2.0**40)
            sums[trial, side] = (coarse + fine * 2.0**-40) * 2.0**-20
    return sums
