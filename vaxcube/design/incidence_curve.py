"""A rate that changes in steps over calendar time, for use in kernels."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vaxcube.core.jit import inlined
from vaxcube.core.record import Floats
from vaxcube.core.steps import cumulate


class Curve(NamedTuple):
    """From each time on, until the next, the rate; and its integral from 0 to that time."""

    times: Floats
    rates: Floats
    areas: Floats


def curve_of(steps: Sequence[tuple[float, float]] = ()) -> Curve:
    return Curve(*map(np.array, cumulate(steps)))


@inlined
def _last_at_most(values: Floats, limit: float) -> int:
    if values.size == 1:
        return 0
    low, high = 0, values.size
    while high - low > 1:
        middle = (low + high) >> 1
        if values[middle] <= limit:
            low = middle
        else:
            high = middle
    return low


@inlined
def area_until(curve: Curve, time: float) -> float:
    step = _last_at_most(curve.times, time)
    return curve.areas[step] + curve.rates[step] * (time - curve.times[step])


@inlined
def time_of_area(curve: Curve, area: float) -> float:
    """The inverse of `area_until`; inf if the rate stays 0 before that."""
    step = _last_at_most(curve.areas, area)
    if curve.rates[step] == 0:
        return np.inf
    return curve.times[step] + (area - curve.areas[step]) / curve.rates[step]


@inlined
def area_of_span(curve: Curve, start: float, length: float) -> float:
    """Within one step it depends on the length alone, to the last digit."""
    step = _last_at_most(curve.times, start)
    if step + 1 == curve.times.size or start + length < curve.times[step + 1]:
        return curve.rates[step] * length
    return area_until(curve, start + length) - area_until(curve, start)
