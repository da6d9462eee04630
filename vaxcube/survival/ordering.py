"""Sorting and ranking times by buckets, which takes linear time when they are spread out."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vaxcube.core.jit import allocating, inlined, unsigned
from vaxcube.core.record import Floats, Ints

#: Insertion sort gives way to Shell's sort after this many moves for each value.
_MOVES_A_VALUE = 16
_BITS_OF_INFINITY = int(np.float64(math.inf).view(np.int64))
_BITS_OF_MINUS_ZERO = -(2**63)


class Buckets(NamedTuple):
    """Equal intervals that cover some values. Each value is in the bucket that `_bucket` gives."""

    lowest: float
    highest: float
    per_unit: float
    #: [bucket]: how many values lie in earlier buckets.
    before: NDArray[np.int32]


@allocating
def buckets_of(values: Floats, buckets_a_value: float) -> Buckets:
    lowest, highest = _extremes(values.view(np.int64))
    count = int(buckets_a_value * values.size)
    per_unit = count / (highest - lowest) if highest - lowest > 1e-300 else 0.0
    buckets = Buckets(lowest, highest, per_unit, np.zeros(count + 2, np.int32))
    _count(values, buckets)
    return buckets


@inlined
def _extremes(bits: Ints) -> tuple[float, float]:
    """Floats that are not negative are in the order of their bits, which compare in parallel."""
    lowest, highest = np.int64(_BITS_OF_INFINITY), np.int64(0)
    any_negative = False
    for place in range(bits.size):
        lowest, highest = min(lowest, bits[place]), max(highest, bits[place])
        any_negative |= (bits[place] < 0) & (bits[place] != _BITS_OF_MINUS_ZERO)
    if any_negative or highest >= _BITS_OF_INFINITY:
        raise ValueError("a time is negative or is not finite")
    return np.int64(lowest).view(np.float64), np.int64(highest).view(np.float64)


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
    arranged, places = np.empty(values.size), np.empty(values.size, np.int64)
    _scatter(values, buckets, buckets.before.copy(), arranged, places)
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
    step, first = unsigned(gap), unsigned(start + gap)
    for end in range(first, unsigned(stop)):
        value = values[end]
        if values[end - step] > value:
            companion, place = companions[end], end
            while place >= first and values[place - step] > value:
                values[place], companions[place] = values[place - step], companions[place - step]
                place, moves = place - step, moves - 1
            values[place], companions[place] = value, companion
            if moves < 0:
                return False
    return True


@allocating
def value_of_rank(values: Floats, buckets: Buckets, rank: int) -> float:
    """The value with `rank` others before it. Only the values in its bucket are sorted."""
    bucket, beyond = 0, buckets.before.size - 1
    while beyond - bucket > 1:
        middle = (bucket + beyond) >> 1
        bucket, beyond = (middle, beyond) if buckets.before[middle] <= rank else (bucket, middle)
    own, size = np.empty(buckets.before[beyond] - buckets.before[bucket]), 0
    for place in range(values.size):
        if _bucket(buckets, values[place]) == unsigned(bucket):
            own[size], size = values[place], size + 1
    finish_sort(own, np.zeros(size, np.int64), 0, size)
    return own[rank - buckets.before[bucket]]


@inlined
def count_at_most(ascending: Floats, buckets: Buckets, limit: float) -> int:
    """How many of the sorted values, of which there must be some, do not exceed `limit`."""
    bucket = _bucket(buckets, min(max(limit, buckets.lowest), buckets.highest))
    low, high = int(buckets.before[bucket]), int(buckets.before[bucket + unsigned(1)])
    while high - low > 2:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if ascending[middle] <= limit else (low, middle)
    # The last two steps need no branch.
    last = ascending.size - 1
    first, second = ascending[unsigned(min(low, last))], ascending[unsigned(min(low + 1, last))]
    return min(low + (first <= limit) + (second <= limit), high)
