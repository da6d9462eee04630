"""When a trial stops: at its planned end, at a count of cases, or at an interim look."""

import math
from typing import NamedTuple

import numpy as np

from vaxcube.design.parameters import MonitoringParameters, TimedCell, looks_of
from vaxcube.kernels.follow_up.course import Course
from vaxcube.kernels.follow_up.design import SAME_TIME
from vaxcube.survival.ordering import nth_smallest
from vaxcube.survival.risk_sets import risk_sets, score_statistic


class Stop(NamedTuple):
    cut: float  # from the opening of the trial; inf if follow-up ran to its end
    look: int  # from 1
    #: False if follow-up ran out before the count of cases that was waited for.
    reached: bool
    #: Whether a bound for success was crossed; None if the trial has no bounds.
    success: bool | None


class Monitor:
    def __init__(self, cell: TimedCell) -> None:
        self.looks = looks_of(cell)
        if not isinstance(cell, MonitoringParameters):
            return
        self._success_cases, self._futility_cases = cell.success_cases, cell.futility_cases
        self._by_spending = bool(cell.looks or cell.spending) and not self._success_cases
        self._spending = (cell.spending or "obrien_fleming", cell.alpha)
        self._null_log_ratio = math.log1p(-cell.null_efficacy)
        # Visits on the same day may differ in the last digit; a cut takes in all of them.
        self._slack = SAME_TIME if cell.visit_interval else 0.0

    def stop(self, course: Course) -> Stop:
        if not self.looks:
            return Stop(math.inf, 1, True, None)
        times = course.case_times
        cuts = [nth_smallest(times, n - 1) + self._slack for n in self.looks if n <= times.size]
        if self._success_cases:
            return self._by_counts(course, cuts)
        if self._by_spending:
            return self._by_score(course, cuts)
        return Stop(cuts[0] if cuts else math.inf, 1, bool(cuts), None)

    def _by_counts(self, course: Course, cuts: list[float]) -> Stop:
        """Cases found at the same visit are taken in order of enrolment."""
        rows, histories = course.case_rows, course.histories
        order = np.lexsort((histories.id[rows], course.case_times))
        vaccine_cases = np.cumsum(histories.arm[rows[order]], dtype=np.int64)
        for place, cut in enumerate(cuts):
            count = int(vaccine_cases[self.looks[place] - 1])
            success = count <= self._success_cases[place]
            futile = place < len(self._futility_cases) and count >= self._futility_cases[place]
            if success or futile or place + 1 == len(self.looks):
                return Stop(cut, place + 1, True, success)
        return Stop(math.inf, len(self.looks), False, False)

    def _by_score(self, course: Course, cuts: list[float]) -> Stop:
        from vaxcube.kernels.follow_up.bounds import spending_bounds

        target = self.looks[-1]
        planned = spending_bounds(*self._spending, target, self.looks)
        for place, cut in enumerate(cuts):
            success = bool(self._score(course, cut) >= planned[place])
            if success or place + 1 == len(self.looks):
                return Stop(cut, place + 1, True, success)
        success = False
        if cases := course.case_times.size:
            held = (*self.looks[: len(cuts)], cases)
            bound = spending_bounds(*self._spending, target, held)[-1]
            success = bool(self._score(course, math.inf) >= bound)
        return Stop(math.inf, len(self.looks), False, success)

    def _score(self, course: Course, cut: float) -> float:
        return score_statistic(*risk_sets(course.life_table(cut)), self._null_log_ratio)
