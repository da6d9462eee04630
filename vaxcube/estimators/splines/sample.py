"""The data that a hazard's likelihood depends on: event times, and the number at risk over time."""

from typing import NamedTuple

import numpy as np

from vaxcube.core.jit import kernel
from vaxcube.core.record import Floats, Ints, Record

#: Times whose relative difference is below this are taken as tied.
TIE_TOLERANCE = 1e-9


class Arm(NamedTuple):
    """One arm's event times, and its number at risk as a step function of time."""

    events: Floats  # in order
    #: `at_risk[k]` people are at risk from `steps[k]` to `steps[k + 1]`.
    steps: Floats
    at_risk: Floats
    participants: int
    #: Whether anyone's time is exactly 0.
    has_zero: bool

    def follows(self, time: float) -> bool:
        """Say whether anyone is at risk just before or just after a time."""
        first, last = self.steps.searchsorted(
            [time * (1 - TIE_TOLERANCE), time * (1 + TIE_TOLERANCE)]
        )
        return bool(self.at_risk[max(first - 1, 0) : last].any())


class Sample(NamedTuple):
    """One arm, or the controls and then the vaccinees, in the form that kernels take."""

    events: Floats  # of all arms, in order
    vaccine_events: Floats
    #: Arm a's part of `steps` and `at_risk` runs from `starts[a]` to `starts[a + 1]`.
    steps: Floats
    at_risk: Floats
    starts: Ints


def arms_of(record: Record) -> tuple[Arm, Arm]:
    """Return the controls and the vaccinees, each followed until the first event."""
    process, sizes = record.first_event_process(), record.arm_sizes()

    def arm(which: int) -> Arm:
        rows = np.flatnonzero(process.design_matrix[:, 0] == which)
        stop = process.stop[rows]
        events = np.sort(stop[process.event[rows] == 1])
        stop.sort()
        steps = _steps(np.sort(process.start[rows]), stop)
        return Arm(events, *steps, int(sizes[which]), bool(stop.size and stop[0] == 0))

    return arm(0), arm(1)


def one_arm_sample(arm: Arm) -> Sample:
    starts = np.array([0, arm.steps.size])
    return Sample(arm.events, arm.events[:0], arm.steps, arm.at_risk, starts)


def two_arm_sample(control: Arm, vaccine: Arm) -> Sample:
    return Sample(
        np.sort(np.concatenate([control.events, vaccine.events])),
        vaccine.events,
        np.concatenate([control.steps, vaccine.steps]),
        np.concatenate([control.at_risk, vaccine.at_risk]),
        np.array([0, control.steps.size, control.steps.size + vaccine.steps.size]),
    )


@kernel
def _steps(start: Floats, stop: Floats) -> tuple[Floats, Floats]:
    """Return the times at which the number at risk changes, and the number after each."""
    steps, at_risk = np.empty(2 * stop.size), np.empty(2 * stop.size)
    size = entered = left = 0
    before = 0
    while left < stop.size:
        time = min(start[entered], stop[left]) if entered < start.size else stop[left]
        while entered < start.size and start[entered] <= time:
            entered += 1
        while left < stop.size and stop[left] <= time:
            left += 1
        if entered - left != before:
            before = entered - left
            steps[size], at_risk[size] = time, before
            size += 1
    return steps[:size], at_risk[:size]


@kernel
def count_below(times: Floats, time: float) -> int:
    """Count the sorted `times` that are less than `time`."""
    low, high = 0, times.size
    while low < high:
        middle = (low + high) >> 1
        if times[middle] < time:
            low = middle + 1
        else:
            high = middle
    return low
