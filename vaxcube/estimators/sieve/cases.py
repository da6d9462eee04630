"""A trial's first events with their risk sets, and a quick Cox model of a few groups."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vaxcube.core.jit import inlined, kernel
from vaxcube.core.record import CountingProcess, Floats, Ints, Record
from vaxcube.estimators.regression.fit import Fitted
from vaxcube.survival.efron import efron_sum
from vaxcube.survival.newton import Evaluation, maximiser

#: The Newton decrement at which a fit has converged.
_TOLERANCE = 1e-18
#: A log hazard ratio with a larger variance has no finite estimate.
_MAX_VARIANCE = 1e10


class FirstEvents(NamedTuple):
    """Counting-process data up to the first event, with the rows of the cases picked out."""

    process: CountingProcess
    arm: Ints  # [row]
    rows: Ints  # the rows that end in an event, earliest first

    @property
    def has_covariates(self) -> bool:
        return self.process.design_matrix.shape[1] > 1

    def of_cases(self, by_person: NDArray[Any]) -> Ints:
        """Pick each case's value from an array that is indexed by participant."""
        return by_person[self.process.person[self.rows]].astype(np.int64)

    def grouped(self, group: Ints, groups: int) -> "Cases":
        """Count those at risk in each group at each case, given the group of each row."""
        time = self.process.stop[self.rows]
        at_risk = _at_risk(time, self.process.start, self.process.stop, group, groups)
        return Cases(time, group[self.rows], at_risk)


def first_events(record: Record) -> FirstEvents:
    process = record.first_event_process()
    rows = np.flatnonzero(process.event == 1)
    return FirstEvents(
        process, process.design_matrix[:, 0].astype(np.int64), rows[process.stop[rows].argsort()]
    )


class Cases(NamedTuple):
    """One row for each case, earliest first, with its group and the numbers at risk."""

    time: Floats
    group: Ints
    at_risk: Floats  # [case, group]

    def take(self, rows: Ints) -> "Cases":
        return Cases(self.time[rows], self.group[rows], self.at_risk.take(rows, axis=0))

    def between(self, first: int, second: int) -> "Cases":
        """Keep the cases of two groups that arose while both were at risk, coded 0 and 1."""
        return Cases(*_between(*self, first, second))

    def risk_sets(self) -> Floats:
        """Return the numbers at risk after Efron's (1977) rule for ties."""
        return _efron(*self)

    def fit(self) -> Fitted:
        """Estimate each group's log hazard ratio to the first.

        The covariance is NaN if the partial likelihood has no finite maximum.
        """
        return Fitted(*_fit(self.risk_sets(), self.group))


@kernel
def _at_risk(times: Floats, start: Floats, stop: Floats, group: Ints, groups: int) -> Floats:
    changes = np.zeros((times.size + 1, groups), np.int64)
    for row in range(stop.size):
        # Someone who starts at 0 is at risk at 0 too, as in a table that has no starts.
        changes[_count_until(times, start[row]) if start[row] > 0 else 0, group[row]] += 1
        changes[_count_until(times, stop[row]), group[row]] -= 1
    at_risk = np.empty((times.size, groups))
    for column in range(groups):
        people = 0
        for case in range(times.size):
            people += changes[case, column]
            at_risk[case, column] = people
    return at_risk


@inlined
def _count_until(times: Floats, time: float) -> int:
    """Count the sorted `times` that are no later than `time`."""
    low, high = 0, times.size
    if high and time >= times[high - 1]:  # Most people are followed beyond the last case.
        return high
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if times[middle] <= time else (low, middle)
    return low


@kernel
def _between(
    time: Floats, group: Ints, at_risk: Floats, first: int, second: int
) -> tuple[Floats, Ints, Floats]:
    times = np.empty(time.size)
    is_second = np.empty(time.size, np.int64)
    pairs = np.empty((time.size, 2))
    size = 0
    for case in range(time.size):
        times[size], is_second[size] = time[case], group[case] == second
        pairs[size, 0], pairs[size, 1] = at_risk[case, first], at_risk[case, second]
        belongs = (group[case] == first) | (group[case] == second)
        size += belongs & (pairs[size, 0] > 0) & (pairs[size, 1] > 0)
    return times[:size], is_second[:size], pairs[:size]


@kernel
def _efron(time: Floats, group: Ints, at_risk: Floats) -> Floats:
    risk_sets, first = np.empty_like(at_risk), 0
    while first < time.size:
        end = first + 1
        while end < time.size and time[end] == time[first]:
            end += 1
        for column in range(risk_sets.shape[1]):
            tied = 0
            for case in range(first, end):
                tied += group[case] == column
            for case in range(first, end):
                risk_sets[case, column] = efron_sum(
                    at_risk[case, column], tied, case - first, end - first
                )
        first = end
    return risk_sets


@kernel
def _evaluate(cases: tuple[Floats, Ints], log_ratios: Floats) -> Evaluation:
    """Return the log partial likelihood, its score and its information."""
    (risk_sets, group), free = cases, log_ratios.size
    gradient, information = np.zeros(free), np.zeros((free, free))
    ratios, risks = np.full(free + 1, 1.0), np.zeros(free)
    for row in range(free):
        ratios[row + 1] = math.exp(log_ratios[row])
    log_likelihood, product = 0.0, 1.0
    for case in range(group.size):
        total = risk_sets[case, 0]
        for row in range(free):
            risks[row] = ratios[row + 1] * risk_sets[case, row + 1]
            total += risks[row]
        scale = 1 / total
        # A logarithm for each case would double the cost, so their factors are multiplied first.
        product *= scale * ratios[group[case]]
        if not 1e-100 < product < 1e100:
            log_likelihood, product = log_likelihood + math.log(product), 1.0
        for row in range(free):
            probability = risks[row] * scale
            gradient[row] += (group[case] == row + 1) - probability
            for column in range(free):
                information[row, column] += probability * ((row == column) - risks[column] * scale)
    return log_likelihood + math.log(product), gradient, information


_maximise = maximiser(_evaluate)


@kernel
def _fit(risk_sets: Floats, group: Ints) -> tuple[Floats, Floats]:
    # Start from the ratios of crude rates.
    cases, at_risk = np.full(risk_sets.shape[1], 0.5), np.full(risk_sets.shape[1], 0.5)
    for case in range(group.size):
        cases[group[case]] += 1
        for column in range(risk_sets.shape[1]):
            at_risk[column] += risk_sets[case, column]
    log_ratios = np.zeros(risk_sets.shape[1] - 1)
    for row in range(log_ratios.size):
        log_ratios[row] = math.log(cases[row + 1] / at_risk[row + 1] * at_risk[0] / cases[0])
    converged, _, (_, _, covariance) = _maximise((risk_sets, group), log_ratios, _TOLERANCE)
    for row in range(log_ratios.size):
        converged &= covariance[row, row] < _MAX_VARIANCE
    return log_ratios, covariance if converged else np.full(covariance.shape, math.nan)
