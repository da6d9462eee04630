"""The record of a simulated trial: its course, as it stood when the trial stopped."""

import math
from collections.abc import Callable, Mapping
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from vaxcube.core.record import (
    CountingProcess,
    Floats,
    Ints,
    LifeTable,
    Participants,
    Record,
    Table,
    VisitRuns,
)
from vaxcube.kernels.follow_up import crowd
from vaxcube.kernels.follow_up.course import Course
from vaxcube.kernels.follow_up.curve import Curve
from vaxcube.kernels.follow_up.intervals import Rows, between_episodes, between_visits
from vaxcube.kernels.follow_up.monitoring import Monitor


class Details(Protocol):
    """What only the model knows of a trial. Each is asked for only when it is needed."""

    #: The part of the force of infection that an analyst could know.
    curve: Curve

    def risk_classes(self) -> Ints:
        """By id."""

    def tables(self) -> Mapping[str, Callable[[], Table]]: ...


class SimulatedTrial(Record):
    def __init__(self, course: Course, monitor: Monitor, details: Details, **facts: float) -> None:
        super().__init__()
        stop = monitor.stop(course)
        self._course, self._cut, self._details = course, stop.cut, details
        self._design = course.design
        self._cases = control, vaccine = course.cases(stop.cut)
        self.decision = stop.success
        self.facts = {
            "cases_vaccine": vaccine,
            "cases_control": control,
            "duration": stop.cut if stop.cut < math.inf else course.planned_end(),
            "enrolled": course.enrolled(stop.cut),
            "target_reached": stop.reached,
            "look": stop.look,
            **facts,
        }

    def life_table(self) -> LifeTable:
        return self._course.life_table(self._cut)

    def time_order(self) -> Ints:
        return self.shared(in_full).order(self._cut)

    def arm_sizes(self) -> Floats:
        arm = self._course.seen(self._cut).arm
        vaccinees = np.count_nonzero(arm)
        sizes = np.array([arm.size - vaccinees, vaccinees], np.float64)
        if self._course.has_crowd:
            sizes += crowd.crowd_sizes(self._design, self._course.histories, self._cut)
        return sizes

    def first_cases(self) -> Floats:
        if self._course.episodes is None:
            return np.array(self._cases, np.float64)
        return super().first_cases()

    def rates(self) -> tuple[Floats, Floats]:
        course, listed = self._course, self._course.histories
        at_risk = np.zeros(listed.id.size)
        at_risk[course.seen(self._cut).row] = self._stops(course) - self._design.count_from
        if course.has_crowd:
            time = crowd.person_time(self._design, listed, self._cut, at_risk)
        else:
            time = np.bincount(listed.arm, at_risk, 2).astype(np.float64)
        return np.array(self._cases, np.float64), time

    def participants(self) -> Participants:
        return self.shared(SimulatedTrial._people)

    def _people(self) -> Participants:
        full = self.shared(in_full)
        rows, arm, time, event = full.seen(self._cut)
        risk_class = self._details.risk_classes()[rows]
        return Participants(rows, arm, full.histories.entry[rows], time, event, risk_class)

    def first_event_process(self) -> CountingProcess:
        _, _, time, event = self.shared(in_full).seen(self._cut)
        start = np.full(time.size, self._design.count_from)
        return self._spells(np.arange(time.size), start, time, event, time - start)

    def counting_process(self) -> CountingProcess:
        full = self.shared(in_full)
        if full.episodes is None:
            return self.first_event_process()
        rows = between_episodes(self._design.count_from, self._stops(full), *self._episodes(full))
        return self._spells(*rows[:5])

    def visits(self) -> CountingProcess:
        return self._spells(*self._between_visits(merge=False)[:5])

    def visit_runs(self) -> VisitRuns:
        person, _, _, positives, exposure, intervals = self._between_visits(merge=True)
        return VisitRuns(person, self._terms(person), exposure, intervals, positives)

    def _between_visits(self, merge: bool) -> Rows:
        full = self.shared(in_full)
        people = (full.histories.entry[full.seen(self._cut).row], self._stops(full))
        episodes = (self._episodes(full), full.episodes is not None)
        return between_visits(self._design, self._details.curve, *people, *episodes, merge)

    def _stops(self, course: Course) -> Floats:
        """When each person in the analysis stops being at risk."""
        seen = course.seen(self._cut)
        if course.episodes is None:
            return seen.time
        histories = course.histories
        until = np.minimum(histories.end[seen.row], self._cut - histories.entry[seen.row])
        # The episode that sets the cut must not fall after it by a rounding.
        owner, times = self._episodes(course)
        until[owner] = np.maximum(until[owner], times)
        return until

    def _episodes(self, course: Course) -> tuple[Ints, Floats]:
        """Each episode's person, by place among those in the analysis, and its time."""
        seen = course.seen(self._cut)
        if course.episodes is None:
            cases = np.flatnonzero(seen.event)
            return cases, seen.time[cases]
        before = course.case_times <= self._cut
        return seen.row.searchsorted(course.case_rows[before]), course.episodes.time[before]

    def _spells(
        self, person: Ints, start: Floats, stop: Floats, event: NDArray[Any], exposure: Floats
    ) -> CountingProcess:
        terms, stratum = self._terms(person), np.zeros(person.size, np.int64)
        return CountingProcess(person, start, stop, event.astype(np.int8), terms, exposure, stratum)

    def _terms(self, person: Ints) -> Floats:
        return self.shared(in_full).seen(self._cut).arm[person].astype(np.float64).reshape(-1, 1)

    def tables(self) -> Mapping[str, Callable[[], Table]]:
        tables: dict[str, Callable[[], Table]] = {"participants": self._participants}
        if self._course.episodes is not None:
            tables["episodes"] = lambda: self._long_table(self.counting_process())
        if self._design.visit_interval:
            tables["visits"] = self._visits_table
        if self._design.count_from:
            tables["excluded"] = self._excluded
        return {**tables, **self._details.tables()}

    def _participants(self) -> Table:
        people, full = self.participants(), self.shared(in_full)
        if full.episodes is None:
            return people._asdict()
        episodes = np.bincount(self._episodes(full)[0], minlength=people.id.size)
        return people._asdict() | {"episodes": episodes, "exit": self._stops(full)}

    def _long_table(self, spells: CountingProcess) -> Table:
        people = self.participants()
        own = {name: getattr(people, name)[spells.person] for name in ("id", "arm", "risk_class")}
        return own | {"start": spells.start, "time": spells.stop, "event": spells.event}

    def _visits_table(self) -> Table:
        visits = self.visits()
        return {**self._long_table(visits), "offset": np.log(visits.exposure)}

    def _excluded(self) -> Table:
        """Those enrolled whose follow-up ended by `count_from`."""
        full = self.shared(in_full)
        unrestricted = Course(self._design._replace(count_from=0.0), full.histories)
        rows, arm, time, event = unrestricted.seen(self._cut)
        risk_class = self._details.risk_classes()[rows]
        everyone = Participants(rows, arm, full.histories.entry[rows], time, event, risk_class)
        left_out = ~np.isin(rows, self.participants().id)
        return {name: column[left_out] for name, column in everyone._asdict().items()}


def in_full(trial: SimulatedTrial) -> Course:
    return trial._course.in_full()
