"""Life tables and counts of participants who are all at risk from the start of follow-up."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vaxcube.core.jit import allocating, inlined, kernel, unsigned
from vaxcube.core.record import CASES, PEOPLE, Bytes, Floats, Ints, LifeTables
from vaxcube.survival.ordering import Buckets, buckets_of, count_at_most, sort_times


class Outcomes(NamedTuple):
    """Participants' first events, in consecutive groups such as the trials of a batch."""

    #: [group]: its first row. A last entry closes the last group.
    starts: Ints
    #: 1 for vaccine and 0 for control. A row with -1 is ignored, and must have no event.
    arm: Bytes
    time: Floats  # from entry to the event or to censoring
    event: Bytes

    @classmethod
    def of_one_group(cls, arm: Bytes, time: Floats, event: Bytes) -> "Outcomes":
        columns = ((arm, np.int8), (time, np.float64), (event, np.int8))
        return cls(
            np.array([0, arm.size]), *(np.require(x, dtype, ["C", "W"]) for x, dtype in columns)
        )

    def by_stratum(self, stratum: Ints, strata: int) -> "Outcomes":
        """Split each group into one for each stratum."""
        return Outcomes(*_split(self, np.require(stratum, np.int64, ["C", "W"]), strata))


@kernel
def _split(outcomes: Outcomes, stratum: Ints, strata: int) -> tuple[Ints, Bytes, Floats, Bytes]:
    """A counting sort of the rows by group and stratum."""
    starts, arm, time, event = outcomes
    free = np.zeros((starts.size - 1) * strata + 2, np.int64)
    for group in range(starts.size - 1):
        for row in range(unsigned(starts[group]), unsigned(starts[group + 1])):
            free[unsigned(group * strata + stratum[row] + 2)] += 1
    for part in range(1, free.size):
        free[part] += free[part - 1]
    arms, times, events = np.empty_like(arm), np.empty_like(time), np.empty_like(event)
    for group in range(starts.size - 1):
        for row in range(unsigned(starts[group]), unsigned(starts[group + 1])):
            part = unsigned(group * strata + stratum[row] + 1)
            target, free[part] = unsigned(free[part]), free[part] + 1
            arms[target], times[target], events[target] = arm[row], time[row], event[row]
    return free[:-1], arms, times, events


@kernel
def count_outcomes(outcomes: Outcomes) -> Floats:
    """Indexed by [group, arm, PEOPLE or CASES]."""
    counts = np.empty((outcomes.starts.size - 1, 2, 2))
    for group in range(counts.shape[0]):
        start, stop = outcomes.starts[group], outcomes.starts[group + 1]
        arm, event = outcomes.arm[start:stop], outcomes.event[start:stop]
        cases = vaccine_cases = 0
        for row in range(arm.size):
            cases += event[row]
            vaccine_cases += arm[row] * event[row]
        counts[group, 0, PEOPLE], counts[group, 1, PEOPLE] = arm_sizes(arm)
        counts[group, 0, CASES], counts[group, 1, CASES] = cases - vaccine_cases, vaccine_cases
    return counts


@kernel
def event_times(outcomes: Outcomes, opening: float) -> tuple[Ints, Floats]:
    """Where each group starts, and for each `opening` followed by its event times in order."""
    starts, (arm, time, event) = np.zeros(outcomes.starts.size, np.int64), outcomes[1:]
    times, arms = np.empty(arm.size + starts.size), np.empty(arm.size + 1, np.int8)
    for group in range(starts.size - 1):
        rows, own = (
            slice(outcomes.starts[group], outcomes.starts[group + 1]),
            times[starts[group] :],
        )
        events = _gather_events(arm[rows], time[rows], event[rows], own, arms)
        ascending, _ = sort_times(own[:events], buckets_of(own[:events], 2))
        own[0], starts[group + 1] = opening, starts[group] + events + 1
        for place in range(events):
            own[place + 1] = ascending[place]
    return starts, times[: starts[-1]]


def life_tables(outcomes: Outcomes) -> LifeTables:
    """One for each group."""
    return LifeTables(*_life_tables(outcomes, int(np.count_nonzero(outcomes.event))))


@kernel
def _life_tables(outcomes: Outcomes, events: int) -> tuple[Ints, Floats, Floats, Floats]:
    starts = np.zeros(outcomes.starts.size, np.int64)
    table = LifeTables(starts, np.empty(events), np.empty((events, 2)), np.empty((events, 2)))
    for group in range(starts.size - 1):
        start, stop = outcomes.starts[group], outcomes.starts[group + 1]
        rows = outcomes.arm[start:stop], outcomes.time[start:stop], outcomes.event[start:stop]
        starts[group + 1] = _add_table(rows[0], rows[1], rows[2], table, starts[group])
    size = starts[-1]
    return starts, table.time[:size], table.at_risk[:size], table.cases[:size]


@allocating
def _add_table(arm: Bytes, time: Floats, event: Bytes, table: LifeTables, size: int) -> int:
    """Only the events are sorted. Each censored person is ranked among them."""
    times, arms = np.empty(arm.size + 1), np.empty(arm.size + 1, np.int8)
    events = _gather_events(arm, time, event, times, arms)
    buckets = buckets_of(times[:events], 2)
    ascending, places = sort_times(times[:events], buckets)
    censored = np.zeros((events + 1, 2), np.int32)
    _rank_censored(arm, time, event, ascending, buckets, np.empty(arm.size + 1, np.int64), censored)
    return _write_rows(ascending, places, arms, censored, arm_sizes(arm), table, size)


@inlined
def arm_sizes(arm: Bytes) -> tuple[int, int]:
    controls = vaccinees = 0
    for row in range(arm.size):
        controls, vaccinees = controls + (arm[row] == 0), vaccinees + (arm[row] == 1)
    return controls, vaccinees


@inlined
def _gather_events(arm: Bytes, time: Floats, event: Bytes, times: Floats, arms: Bytes) -> int:
    """Copy the events' times and arms, and return their number."""
    events = 0
    for row in range(arm.size):
        times[unsigned(events)], arms[unsigned(events)] = time[row], arm[row]
        events += event[row]
    return events


@inlined
def _rank_censored(
    arm: Bytes,
    time: Floats,
    event: Bytes,
    ascending: Floats,
    buckets: Buckets,
    rows: Ints,
    censored: NDArray[np.int32],
) -> None:
    """Count in `censored[k, arm]` those who leave the risk set just before event k."""
    early = 0
    for row in range(arm.size):
        rows[unsigned(early)] = row
        early += (event[row] == 0) & (arm[row] >= 0) & (time[row] < buckets.highest)
    for place in range(early):
        own = unsigned(rows[place])
        censored[unsigned(count_at_most(ascending, buckets, time[own])), np.uint8(arm[own])] += 1


@inlined
def _write_rows(
    ascending: Floats,
    places: Ints,
    arms: Bytes,
    censored: NDArray[np.int32],
    sizes: tuple[int, int],
    table: LifeTables,
    size: int,
) -> int:
    """Append a row for each distinct event time, and return the table's new size."""
    (controls, vaccinees), row, last = sizes, unsigned(size), -1.0
    for place in range(ascending.size):
        controls, vaccinees = controls - censored[place, 0], vaccinees - censored[place, 1]
        arm = arms[unsigned(places[place])]
        if ascending[place] != last:
            row, size, last = unsigned(size), size + 1, ascending[place]
            table.time[row] = last
            table.at_risk[row, 0], table.at_risk[row, 1] = controls, vaccinees
            table.cases[row, 0], table.cases[row, 1] = 1 - arm, arm
        else:
            table.cases[row, np.uint8(arm)] += 1
        controls, vaccinees = controls - (1 - arm), vaccinees - arm
    return size
