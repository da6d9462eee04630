"""The maximum of the couples likelihood, with every chance at most 1 and some ratios held.

Each step maximises a quadratic within the limits. A chance whose maximum is at 0 falls until the
likelihood no longer gains.
"""

import math
from typing import NamedTuple

import numpy as np

from vaxcube.core.jit import allocating, inlined
from vaxcube.core.record import Floats
from vaxcube.estimators.partners.likelihood import (
    CHANCES,
    FACTORS,
    ROWS,
    SIZE,
    count_factors,
    dot,
    evaluate,
    occurs,
)
from vaxcube.estimators.partners.quadratic import (
    BINDING,
    FREE,
    HELD,
    LIMITS,
    Limits,
    flatten_across,
    is_positive,
    maximise,
    solve,
)
from vaxcube.survival.newton import Evaluation, Proposal, maximiser

_LONGEST_STEP, _LEAST_RIDGE = 3.0, 1e-11


class Search(NamedTuple):
    """The state of a search, kept so that the next can start where it ended."""

    counts: Floats
    point: Floats
    gradient: Floats
    step: Floats
    information: Floats
    #: The information, made positive definite.
    curvature: Floats
    #: The most that each of ROWS may be.
    high: Floats
    limits: Limits


@allocating
def new_search(singles: Floats, couples: Floats, traced: Floats) -> Search:
    counts, vectors, rows = np.zeros(FACTORS), np.zeros((3, SIZE)), np.zeros((4, LIMITS))
    count_factors(singles, couples, traced, counts)
    for row in range(LIMITS):
        rows[0, row] = 0.0 if row < len(CHANCES) and occurs(counts, row) else math.inf
    squares, system = np.zeros((2, SIZE, SIZE)), np.zeros((SIZE + LIMITS, SIZE + LIMITS + 1))
    limits = Limits(rows[1], rows[2], rows[3], system)
    return Search(
        counts, vectors[0], vectors[1], vectors[2], squares[0], squares[1], rows[0], limits
    )


@inlined
def hold(search: Search, row: int, value: float) -> None:
    search.high[row], search.limits.state[row] = value, HELD


@inlined
def let_go(search: Search, row: int, high: float) -> None:
    search.high[row], search.limits.state[row], search.limits.multiplier[row] = high, FREE, 0.0


@allocating
def climb(search: Search, small_gain: float) -> float:
    """Move the point to the maximum within the limits, and return that; NaN if there is none."""
    converged, (here,), (_, decrement) = _maximise(search, search.point, 2 * small_gain)
    if converged:
        return here + decrement / 2
    return here if decrement < 2e-6 else math.nan  # so small a gain can be lost in rounding


@inlined
def _evaluate(search: Search, point: Floats) -> Evaluation:
    return (evaluate(search.counts, point, search.gradient, search.information),)


@inlined
def _propose(search: Search, point: Floats, _: Evaluation) -> Proposal:
    if not _make_concave(search):
        return (0.0, 0.0, 0.0, 0.0), math.nan
    outside, gain, longest = _plan_step(search)
    step, scale = search.step, min(1.0, _LONGEST_STEP / longest)
    scaled = (scale * step[0], scale * step[1], scale * step[2], scale * step[3])
    return scaled, math.inf if outside else 2 * gain


# Where nearly everyone is infected the likelihood has a long, almost flat ridge.
_maximise = maximiser(_evaluate, _propose, stall_decrement=2e-7, max_iterations=200, jit=inlined)


@inlined
def _make_concave(search: Search) -> bool:
    """If need be, forget the curvature across the limits that bind; then add to the diagonal."""
    curvature, room, ridge = search.curvature, search.limits.system, 0.0
    while ridge < 1e6:
        for i in range(SIZE):
            for j in range(SIZE):
                curvature[i, j] = search.information[i, j]
        across = 0
        for row in range(LIMITS * (ridge > 0)):
            at_limit = abs(search.high[row] - dot(ROWS[row], search.point)) < 1e-6
            if at_limit and search.limits.state[row] != FREE:
                across += flatten_across(curvature, ROWS[row], room, across)
        ridge = max(_LEAST_RIDGE, ridge * (100 if ridge < 1e-3 else 4))
        for i in range(SIZE):
            scale = abs(curvature[i, i]) + abs(search.gradient[i]) + 1e-3
            curvature[i, i] += ridge * scale + 1e-12
        if is_positive(curvature, room):
            return True
    return False


@inlined
def _plan_step(search: Search) -> tuple[bool, float, float]:
    """Whether the point is outside the limits; the step's gain; and its longest part."""
    step, limits, outside = search.step, search.limits, False
    for row in range(LIMITS):
        slack = search.high[row] - dot(ROWS[row], search.point)
        outside |= slack < -1e-7 or (limits.state[row] == HELD and slack > 1e-7)
        # A chance that has ever failed cannot be 1, so a step goes only part of the way there.
        fails = row < len(CHANCES) and search.counts[row] > 0
        limits.slack[row] = slack * (0.75 if fails else 1.0)
    maximise(search.curvature, search.gradient, limits, step)
    gain, longest = dot(search.gradient, step), 1e-300
    for i in range(SIZE):
        gain -= step[i] * dot(search.curvature[i], step) / 2
        longest = max(longest, abs(step[i]))
    return outside, gain, longest


@inlined
def _is_certain(search: Search, row: int) -> bool:
    return row < len(CHANCES) and search.high[row] == 0 and dot(ROWS[row], search.point) > -1e-6


@inlined
def any_certain(search: Search) -> bool:
    """Whether a chance is at 1."""
    found = False
    for row in range(len(CHANCES)):
        found |= _is_certain(search, row)
    return found


@allocating
def covariance(search: Search, row: int | np.int64, other: int | np.int64) -> float:
    """Of two of ROWS at the maximum, given that the chances which are at 1 stay there."""
    limits = search.limits
    for limit in range(LIMITS):
        limits.state[limit] = BINDING if _is_certain(search, limit) else FREE
        limits.slack[limit] = limits.multiplier[limit] = 0.0
    _make_concave(search)
    solve(search.curvature, ROWS[other], limits, search.step)
    return dot(ROWS[row], search.step)
