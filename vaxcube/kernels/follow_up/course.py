"""A trial's whole course, which can be looked at as it stood at any cut."""

import numpy as np

from vaxcube.core.record import Ints, LifeTable
from vaxcube.kernels.follow_up import crowd
from vaxcube.kernels.follow_up.design import Design
from vaxcube.kernels.follow_up.histories import (
    Episodes,
    Histories,
    Seen,
    cases_by,
    counted_cases,
    seen_at,
)
from vaxcube.survival.life_table import life_table, time_order


class Course:
    """`episodes` is None unless events recur. With `has_crowd`, only some people are listed."""

    def __init__(
        self,
        design: Design,
        histories: Histories,
        episodes: Episodes | None = None,
        has_crowd: bool = False,
    ) -> None:
        self.design, self.histories, self.episodes = design, histories, episodes
        self.has_crowd = has_crowd
        #: The row of each case that counts, and its time from the opening of the trial.
        if episodes is None:
            self.case_rows, self.case_times = counted_cases(
                design, histories.entry, histories.found
            )
        else:
            self.case_rows = episodes.row
            self.case_times = histories.entry[episodes.row] + episodes.time
        self._seen: dict[float, Seen] = {}
        self._orders: dict[float, Ints] = {}
        self._tables: dict[float, LifeTable] = {}

    def cases(self, cut: float) -> tuple[int, int]:
        """Of controls and of vaccinees."""
        return cases_by(self.case_rows, self.case_times, self.histories.arm, cut)

    def seen(self, cut: float) -> Seen:
        """The listed people who are in the analysis."""
        if cut not in self._seen:
            self._seen[cut] = seen_at(self.design, self.histories, cut)
        return self._seen[cut]

    def order(self, cut: float) -> Ints:
        if cut not in self._orders:
            seen = self.seen(cut)
            self._orders[cut] = time_order(seen.time, seen.event)
        return self._orders[cut]

    def life_table(self, cut: float) -> LifeTable:
        if cut not in self._tables:
            seen = self.seen(cut)
            self._tables[cut] = life_table(self.order(cut), seen.time, seen.event, seen.arm)
            if self.has_crowd:
                crowd.add_crowd(self._tables[cut], self.design, self.histories, cut)
        return self._tables[cut]

    def enrolled(self, cut: float) -> int:
        if self.has_crowd:
            return crowd.entered_by(self.design, cut, 0.0)
        return int(self.histories.entry.searchsorted(cut, "right"))

    def planned_end(self) -> float:
        """When the last person's follow-up would end."""
        if self.has_crowd:
            return self.design.accrual + self.design.follow_up
        entry = self.histories.entry
        return float(entry[-1]) + self.design.follow_up if entry.size else 0.0

    def in_full(self) -> "Course":
        """The same course with everybody listed, in order of entry."""
        if not self.has_crowd:
            return self
        listed, everyone, episodes = self.histories, crowd.uneventful(self.design), self.episodes
        everyone.end[listed.id], everyone.found[listed.id] = listed.end, listed.found
        if episodes is not None:
            people = listed.id[episodes.row]
            order = np.argsort(people, kind="stable")
            episodes = Episodes(people[order], episodes.time[order])
        return Course(self.design, everyone, episodes)
