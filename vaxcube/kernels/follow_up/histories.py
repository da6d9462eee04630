"""What befalls participants if the trial runs to its end, and what is seen of it at a cut."""

import math
from typing import NamedTuple

import numpy as np

from vaxcube.core import stream_ids
from vaxcube.core.distributions import exponential
from vaxcube.core.jit import kernel
from vaxcube.core.record import Bytes, Floats, Ints
from vaxcube.core.streams import Seed, open_stream
from vaxcube.kernels.follow_up.design import Design, found_at, is_counted


class Histories(NamedTuple):
    """A row a person. `end` and `found` count from the person's entry."""

    id: Ints
    arm: Bytes
    entry: Floats
    end: Floats  # of follow-up, by dropout, death or design
    found: Floats  # when the first event is; inf if never


class Episodes(NamedTuple):
    """Every episode that counts, at its exact time from entry. A person's are together."""

    row: Ints  # in the Histories
    time: Floats


class Seen(NamedTuple):
    """Those in the analysis at a cut."""

    row: Ints  # in the Histories
    arm: Bytes
    time: Floats
    event: Bytes


@kernel
def ends_and_findings(
    design: Design, infection: Floats, death: Floats, seed: Seed
) -> tuple[Floats, Floats]:
    """The last two columns of Histories, from the times of infection and of death."""
    stream = open_stream(seed, stream_ids.DROPOUT, 0)
    end, found = np.empty(infection.size), np.empty(infection.size)
    for person in range(infection.size):
        end[person] = min(design.follow_up, death[person])
        if design.dropout > 0:
            end[person] = min(end[person], exponential(stream) / design.dropout)
        found[person] = found_at(design, infection[person], end[person])
    return end, found


def seen_at(design: Design, histories: Histories, cut: float) -> Seen:
    """At a time from the opening of the trial."""
    return Seen(*_seen_at(design, *histories[1:], cut))


@kernel
def _seen_at(
    design: Design, arm: Bytes, entry: Floats, end: Floats, found: Floats, cut: float
) -> tuple[Ints, Bytes, Floats, Bytes]:
    rows, time = np.empty(arm.size, np.int64), np.empty(arm.size)
    arms, event = np.empty(arm.size, np.int8), np.empty(arm.size, np.int8)
    size = 0
    for row in range(arm.size):
        is_case = (found[row] < math.inf) & (entry[row] + found[row] <= cut)
        rows[size], arms[size], event[size] = row, arm[row], is_case
        time[size] = until = found[row] if is_case else min(end[row], cut - entry[row])
        size += (entry[row] <= cut) & is_counted(design, until)
    return rows[:size], arms[:size], time[:size], event[:size]


@kernel
def counted_cases(design: Design, entry: Floats, found: Floats) -> tuple[Ints, Floats]:
    """The rows with a first event that counts, and its time from the opening of the trial."""
    rows, calendar = np.empty(entry.size, np.int64), np.empty(entry.size)
    size = 0
    for row in range(entry.size):
        rows[size], calendar[size] = row, entry[row] + found[row]
        size += (found[row] < math.inf) & is_counted(design, found[row])
    return rows[:size], calendar[:size]


@kernel
def cases_by(rows: Ints, calendar: Floats, arm: Bytes, cut: float) -> tuple[int, int]:
    """Of controls and of vaccinees."""
    vaccine = total = 0
    for case in range(rows.size):
        seen = calendar[case] <= cut
        vaccine += seen * arm[rows[case]]
        total += seen
    return total - vaccine, vaccine
