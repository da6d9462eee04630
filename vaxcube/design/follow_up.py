"""How a participant is followed: for how long, when an infection is detected, and if it counts."""

import math
from typing import NamedTuple

import numpy as np

from vaxcube.core import stream_ids
from vaxcube.core.distributions import exponential
from vaxcube.core.jit import inlined, kernel
from vaxcube.core.record import Floats
from vaxcube.core.streams import Seed, open_stream
from vaxcube.design.parameters import FollowUpParameters

#: Times closer than this, about 0.03 seconds, are the same visit.
SAME_TIME = 1e-9


class FollowUp(NamedTuple):
    duration: float
    dropout: float
    count_from: float
    visit_interval: float

    @classmethod
    def of(cls, cell: FollowUpParameters) -> "FollowUp":
        return cls(
            *map(float, (cell.follow_up, cell.dropout, cell.count_from, cell.visit_interval))
        )

    @property
    def first_counted_time(self) -> float:
        """The earliest time from entry that `is_counted`."""
        return math.nextafter(self.count_from + SAME_TIME, math.inf) if self.count_from else 0.0


@inlined
def is_counted(follow_up: FollowUp, time: float) -> bool:
    """Whether a time from entry is late enough to count."""
    return (follow_up.count_from == 0) | (time > follow_up.count_from + SAME_TIME)


@inlined
def visit_after(follow_up: FollowUp, infection: float) -> float:
    """When an infection within follow-up is detected in someone who stays to the end.

    The last visit is at the end of follow-up.
    """
    if follow_up.visit_interval < SAME_TIME:
        return infection
    visit = np.ceil(infection / follow_up.visit_interval) * follow_up.visit_interval
    return visit if visit < follow_up.duration - SAME_TIME else follow_up.duration


@inlined
def detection_time(follow_up: FollowUp, infection: float, exit: float) -> float:
    """The same for someone who leaves at `exit`, with no closing visit; inf if it never is."""
    visit = visit_after(follow_up, infection)
    return visit if max(infection, visit) <= exit else math.inf


@kernel
def exits_and_detections(
    follow_up: FollowUp, infection: Floats, death: Floats, seed: Seed
) -> tuple[Floats, Floats]:
    """Draw everyone's dropout, given the times from entry to infection and to death."""
    stream = open_stream(seed, stream_ids.DROPOUT, 0)
    exits, detections = np.empty(infection.size), np.empty(infection.size)
    for person in range(infection.size):
        exits[person] = min(follow_up.duration, death[person])
        if follow_up.dropout > 0:
            exits[person] = min(exits[person], exponential(stream) / follow_up.dropout)
        detections[person] = detection_time(follow_up, infection[person], exits[person])
    return exits, detections
