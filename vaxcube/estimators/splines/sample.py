"""All that the likelihood of a hazard depends on: the times of events, and who was at risk when."""

from typing import NamedTuple

import numpy as np

from vaxcube.core.jit import kernel
from vaxcube.core.record import Floats, Ints, Record

#: Times this close, in proportion, are one time but for rounding.
TIED = 1e-9


class Arm(NamedTuple):
    events: Floats  # in order
    #: `at_risk[k]` people are at risk from `steps[k]` to `steps[k + 1]`.
    steps: Floats
    at_risk: Floats
    people: int
    #: Whether anyone's time is exactly 0.
    has_zero: bool

    def follows(self, time: float) -> bool:
        """Whether anyone is at risk just before or just after a time."""
        first, last = self.steps.searchsorted([time * (1 - TIED), time * (1 + TIED)])
        return bool(self.at_risk[max(first - 1, 0) : last].any())


class Sample(NamedTuple):
    """One arm, or controls and vaccinees, as kernels take them."""

    events: Floats  # of all arms, in order
    vaccine_events: Floats
    #: Arm a's part of `steps` and `at_risk` runs from `starts[a]` to `starts[a + 1]`.
    steps: Floats
    at_risk: Floats
    starts: Ints


def arms_of(record: Record) -> tuple[Arm, Arm]:
    """Controls and vaccinees, until their first events."""
    spells, sizes = record.first_event_process(), record.arm_sizes()

    def arm(which: int) -> Arm:
        rows = np.flatnonzero(spells.design_matrix[:, 0] == which)
        stop = spells.stop[rows]
        events = np.sort(stop[spells.event[rows] == 1])
        stop.sort()
        steps = _steps(np.sort(spells.start[rows]), stop)
        return Arm(events, *steps, int(sizes[which]), bool(stop.size and stop[0] == 0))

    return arm(0), arm(1)


def alone(arm: Arm) -> Sample:
    starts = np.array([0, arm.steps.size])
    return Sample(arm.events, arm.events[:0], arm.steps, arm.at_risk, starts)


def together(control: Arm, vaccine: Arm) -> Sample:
    return Sample(
        np.sort(np.concatenate([control.events, vaccine.events])),
        vaccine.events,
        np.concatenate([control.steps, vaccine.steps]),
        np.concatenate([control.at_risk, vaccine.at_risk]),
        np.array([0, control.steps.size, control.steps.size + vaccine.steps.size]),
    )


@kernel
def _steps(start: Floats, stop: Floats) -> tuple[Floats, Floats]:
    """The times at which the number at risk changes, and the number from each on."""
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
    """How many of the ordered `times` are less than `time`."""
    low, high = 0, times.size
    while low < high:
        middle = (low + high) >> 1
        if times[middle] < time:
            low = middle + 1
        else:
            high = middle
    return low
