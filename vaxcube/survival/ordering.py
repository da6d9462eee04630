"""Sorting and ranking times by buckets, which takes linear time when they are spread out."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vaxcube.core.jit import allocating, inlined, unsigned
from vaxcube.core.record import Floats, Ints

#: Insertion sort gives way to Shell's sort after this many moves for each value.
_MOVES_A_VALUE = 16


class Buckets(NamedTuple):
    """Equal intervals that cover some values. Each value is in the bucket that `_bucket` gives."""

    lowest: float
    highest: float
    per_unit: float
    #: [bucket]: how many values lie in earlier buckets.
    before: NDArray[np.int32]


@allocating
def buckets_of(values: Floats) -> Buckets:
    lowest, highest = _extremes(values)
    count = 2 * values.size
    per_unit = count / (highest - lowest) if highest - lowest > 1e-300 else 0.0
    buckets = Buckets(lowest, highest, per_unit, np.zeros(count + 2, np.int32))
    _count(values, buckets)
    return buckets


@inlined
def _extremes(values: Floats) -> tuple[float, float]:
    lowest, highest = math.inf, -math.inf
    for place in range(values.size):
        value = values[place]
        lowest = value if value < lowest else lowest
        highest = value if value > highest else highest
    return lowest, highest


@inlined
def _bucket(buckets: Buckets, value: float) -> int:
    return unsigned(int((value - buckets.lowest) * buckets.per_unit))


@inlined
def _count(values: Floats, buckets: Buckets) -> None:
    before, total = buckets.before, 0
    for place in range(values.size):
        before[_bucket(buckets, values[place])] += 1
    for bucket in range(before.size):
        before[bucket], total = total, total + before[bucket]


@allocating
def in_buckets(values: Floats, buckets: Buckets) -> tuple[Floats, Ints]:
    """The values in order of their buckets, and the place that each had."""
    arranged, places = np.empty(values.size), np.empty(values.size, np.int64)
    _scatter(values, buckets, buckets.before.copy(), arranged, places)
    return arranged, places


@inlined
def _scatter(
    values: Floats, buckets: Buckets, free: NDArray[np.int32], arranged: Floats, places: Ints
) -> None:
    for place in range(values.size):
        bucket = _bucket(buckets, values[place])
        target = np.uint32(free[bucket])
        arranged[target], places[target] = values[place], place
        free[bucket] += 1


@allocating
def sort_times(values: Floats, buckets: Buckets) -> tuple[Floats, Ints]:
    """The values in ascending order, and the place that each had."""
    arranged, places = in_buckets(values, buckets)
    finish_sort(arranged, places, 0, values.size)
    return arranged, places


@inlined
def finish_sort(values: Floats, companions: Ints, start: int, stop: int) -> None:
    """Sort a range in place, and move the companions along. It is quick if nearly sorted."""
    gap, moves = 1, _MOVES_A_VALUE * (stop - start)
    while not _insertion_sort(values, companions, start, stop, gap, moves) or gap > 1:
        # The values are clumped, so Shell's sort takes over, with ever smaller gaps.
        gap, moves = (stop - start if gap == 1 else gap) * 4 // 9 | 1, 2**62


@inlined
def _insertion_sort(
    values: Floats, companions: Ints, start: int, stop: int, gap: int, moves: int
) -> bool:
    """Sort the values that lie `gap` apart. Return False if that takes more than `moves`."""
    for end in range(start + gap, stop):
        value = values[end]
        if values[end - gap] > value:
            companion, place = companions[end], end
            while place - gap >= start and values[place - gap] > value:
                values[place], companions[place] = values[place - gap], companions[place - gap]
                place -= gap
            values[place], companions[place] = value, companion
            moves -= end - place
            if moves < 0:
                return False
    return True


@inlined
def value_of_rank(arranged: Floats, places: Ints, buckets: Buckets, rank: int) -> float:
    """The value with `rank` others before it, given `in_buckets`. Only its bucket is sorted."""
    bucket = _bucket(buckets, arranged[rank])
    finish_sort(arranged, places, buckets.before[bucket], buckets.before[bucket + unsigned(1)])
    return arranged[rank]


@inlined
def count_at_most(ascending: Floats, buckets: Buckets, limit: float) -> int:
    """How many of the sorted values do not exceed `limit`."""
    if limit >= buckets.highest:
        return ascending.size
    if limit < buckets.lowest:
        return 0
    bucket = _bucket(buckets, limit)
    low, high = np.int64(buckets.before[bucket]), np.int64(buckets.before[bucket + unsigned(1)])
    while high - low > 2:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if ascending[middle] <= limit else (low, middle)
    # The highest value stops these two steps, which need no branch.
    low += ascending[unsigned(low)] <= limit
    return low + (ascending[unsigned(low)] <= limit)
