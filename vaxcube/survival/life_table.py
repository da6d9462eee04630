"""Who was at risk, and who became a case, at each time with an event."""

import numpy as np

from vaxcube.core.jit import allocating, kernel
from vaxcube.core.record import Bytes, Floats, Ints, LifeTable
from vaxcube.survival.ordering import order_until


def time_order(time: Floats, event: Bytes) -> Ints:
    """The rows up to the last event. The others are at risk throughout, in whatever order."""
    return order_until(time, _last_event(time, event))


def life_table(
    order: Ints, time: Floats, event: Bytes, arm: Bytes, stratum: Ints | None = None
) -> LifeTable:
    """For people who are all at risk from the start, given their `time_order`."""
    if stratum is None:
        return LifeTable(*_walk(order, time, event, arm))
    return LifeTable(*_walk_strata(order, time, event, arm, stratum))


@kernel
def _last_event(time: Floats, event: Bytes) -> float:
    last = -1.0
    for row in range(time.size):
        last = max(last, time[row] if event[row] else -1.0)
    return last


@kernel
def _walk(order: Ints, time: Floats, event: Bytes, arm: Bytes) -> tuple[Floats, Floats, Floats]:
    """A row of the table is written again for each person with its time, and kept for a case."""
    vaccinees = 0
    for row in range(arm.size):
        vaccinees += arm[row]
    times, at_risk, cases = _empty_table(order.size)
    size = total = vaccine = first = 0
    opening = vaccinees
    for place in range(order.size):
        row = order[place]
        total, vaccine = total + event[row], vaccine + event[row] * arm[row]
        vaccinees -= arm[row]
        times[size], cases[size, 0], cases[size, 1] = time[row], total - vaccine, vaccine
        at_risk[size, 0], at_risk[size, 1] = arm.size - first - opening, opening
        if place + 1 == order.size or time[order[place + 1]] != time[row]:
            size, total, vaccine = size + (total > 0), 0, 0
            first, opening = place + 1, vaccinees
    return times[:size], at_risk[:size], cases[:size]


@allocating
def _empty_table(rows: int) -> tuple[Floats, Floats, Floats]:
    return np.empty(rows), np.empty((rows, 2)), np.empty((rows, 2))


@kernel
def _walk_strata(
    order: Ints, time: Floats, event: Bytes, arm: Bytes, stratum: Ints
) -> tuple[Floats, Floats, Floats]:
    strata = 1
    for row in range(stratum.size):
        strata = max(strata, stratum[row] + 1)
    left = np.zeros((strata, 2), np.int64)
    for row in range(stratum.size):
        left[stratum[row], arm[row]] += 1
    # Each stratum's latest row of the table. Every time gets one; those with no case go below.
    line = np.full(strata, -1)
    times, at_risk, cases = _empty_table(order.size)
    size = 0
    for row in order:
        layer = stratum[row]
        if line[layer] < 0 or time[row] != times[line[layer]]:
            line[layer], times[size] = size, time[row]
            at_risk[size, 0], at_risk[size, 1] = left[layer, 0], left[layer, 1]
            cases[size, 0] = cases[size, 1] = 0.0
            size += 1
        cases[line[layer], arm[row]] += event[row]
        left[layer, arm[row]] -= 1
    kept = 0
    for at in range(size):
        times[kept] = times[at]
        at_risk[kept, 0], at_risk[kept, 1] = at_risk[at, 0], at_risk[at, 1]
        cases[kept, 0], cases[kept, 1] = cases[at, 0], cases[at, 1]
        kept += cases[at, 0] + cases[at, 1] > 0
    return times[:kept], at_risk[:kept], cases[:kept]
