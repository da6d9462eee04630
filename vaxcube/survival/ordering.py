"""Sorting times, several times faster than a general sort does."""

import numpy as np

from vaxcube.core.jit import inlined, kernel
from vaxcube.core.record import Floats, Ints

#: Insertion sort is abandoned after this many moves a row.
_MOVES_A_ROW = 16


def order_until(time: Floats, last: float) -> Ints:
    """The rows whose time is from 0 to `last`, earliest first."""
    order, finished = _bucket_sort(time, last)
    return order if finished else order[np.argsort(time[order])]


@kernel
def _bucket_sort(time: Floats, last: float) -> tuple[Ints, bool]:
    """Linear in the rows when times are spread out or tied; False if they are too clumped."""
    rows = np.empty(time.size + 1, np.int64)
    size = 0
    for row in range(time.size):
        rows[size] = row
        size += time[row] <= last
    scale = 2 * size / last if last > 1e-300 else 0.0
    starts = np.empty(2 * size + 2, np.int64)
    for bucket in range(starts.size):
        starts[bucket] = 0
    for place in range(size):
        starts[int(time[rows[place]] * scale) + 1] += 1
    for bucket in range(1, starts.size):
        starts[bucket] += starts[bucket - 1]
    order = np.empty(size, np.int64)
    for place in range(size):
        bucket = int(time[rows[place]] * scale)
        order[starts[bucket]] = rows[place]
        starts[bucket] += 1
    return order, _insertion_sort(order, time)


@inlined
def _insertion_sort(order: Ints, time: Floats) -> bool:
    moves_left = _MOVES_A_ROW * order.size
    for end in range(1, order.size):
        row, place = order[end], end
        while place > 0 and time[order[place - 1]] > time[row]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = row
        moves_left -= end - place
        if moves_left < 0:
            return False
    return True


def nth_smallest(times: Floats, rank: int) -> float:
    """Of times that are not negative, counting from 0."""
    near, below = _same_bucket(times, rank)
    near.sort()
    return float(near[rank - below])


@kernel
def _same_bucket(times: Floats, rank: int) -> tuple[Floats, int]:
    """The times in the same 256th of the range as the one wanted, and how many come earlier."""
    last = 1e-300
    for time in times:
        last = time if time > last else last
    scale, counts = 255 / last, np.zeros(256, np.int64)
    for time in times:
        counts[int(time * scale)] += 1
    bucket = below = 0
    while below + counts[bucket] <= rank:
        below += counts[bucket]
        bucket += 1
    near, size = np.empty(counts[bucket] + 1), 0
    for time in times:
        near[size] = time
        size += int(time * scale) == bucket
    return near[:size], below
