"""Inference on one ratio of the couples model from its profile likelihood."""

import math
from typing import NamedTuple

import numpy as np

from vaxcube.core.jit import allocating, inlined, kernel
from vaxcube.core.record import Floats
from vaxcube.estimators.partners.likelihood import (
    OF_COMBINED,
    OF_INFECTIOUSNESS,
    OF_SUSCEPTIBILITY,
    ROWS,
    SIZE,
    dot,
    rough_point,
)
from vaxcube.estimators.partners.maximum import (
    Search,
    any_certain,
    climb,
    covariance,
    hold,
    let_go,
    new_search,
)
from vaxcube.survival.newton import root_finder

#: A log ratio with a larger standard error is infinite or unknown; with a smaller, pinned.
_WIDEST, _NARROWEST = 1e3, 1e-5
#: A log ratio beyond this is taken as infinite.
_FAR = 12.0
#: Gains in log likelihood at which a search ends: for an estimate, a test and a limit.
_FINE, _FAIR, _COARSE = 1e-12, 1e-9, 1e-4
#: A smaller deviance is rounding.
NO_DEVIANCE = 1e-6


class Profile(NamedTuple):
    """All on the scale of the log ratio."""

    estimate: float  # NaN if the data leave it open
    se: float  # NaN unless the estimate is finite and free to move
    low: float
    high: float
    #: Twice the log likelihood ratio against the null; NaN if a search failed.
    deviance: float
    #: Of the two effects' estimates under the null; only for the combined ratio.
    correlation: float


@kernel
def inner_maximum(singles: Floats, couples: Floats, traced: Floats) -> tuple[Floats, float, float]:
    """The maximum, then the log ratio of susceptibility and its standard error.

    The last is NaN, and the maximum is no place to start from, if it lies at a boundary.
    """
    search = new_search(singles, couples, traced)
    rough_point(search.counts, search.point)
    best = climb(search, _FINE)
    estimate, se = _estimate(search, np.int64(OF_SUSCEPTIBILITY))
    is_inner = _NARROWEST < se < math.inf and not any_certain(search) and not math.isnan(best)
    return search.point, estimate, se if is_inner else math.nan


@allocating
def _estimate(search: Search, row: int | np.int64) -> tuple[float, float]:
    estimate, se = dot(ROWS[row], search.point), math.sqrt(max(covariance(search, row, row), 0))
    return estimate, se if se < _WIDEST and abs(estimate) < _FAR else math.inf


@kernel
def profile(
    singles: Floats,
    couples: Floats,
    traced: Floats,
    inner: tuple[Floats, float, float],
    row: int,
    null: float,
    z: float,
) -> tuple[float, float, float, float, float, float]:
    """The fields of a Profile for one of ROWS, with limits `z` standard errors out.

    For the combined ratio neither effect may harm, and the null is no effect at all.
    """
    search, (start, _, inner_se) = new_search(singles, couples, traced), inner
    harms = max(dot(ROWS[OF_SUSCEPTIBILITY], start), dot(ROWS[OF_INFECTIOUSNESS], start)) > 0
    if row == OF_COMBINED:
        search.high[OF_SUSCEPTIBILITY] = search.high[OF_INFECTIOUSNESS] = 0.0
    if math.isnan(inner_se) or (row == OF_COMBINED and harms):
        rough_point(search.counts, search.point)
    else:
        _restart(search, start)
    best = climb(search, _FINE)
    estimate, se = _estimate(search, row)
    if math.isnan(best):
        return math.nan, math.nan, math.nan, math.nan, math.nan, math.nan
    top = np.empty(SIZE)
    _copy(search.point, top)
    if se == math.inf:
        estimate = _unbounded(search, row, top, best)
    low = _limit(search, row, top, (best, se), -z) if estimate > -math.inf else -math.inf
    high = _limit(search, row, top, (best, se), z) if estimate != math.inf else math.inf
    deviance, correlation = 2 * (best - _at_null(search, row, top, null)), math.nan
    if row == OF_COMBINED:
        correlation = _correlation(search)
    se = se if _NARROWEST < se < math.inf else math.nan
    return estimate, se, low, high, deviance if high >= low else math.nan, correlation


@allocating
def _unbounded(search: Search, row: int, top: Floats, best: float) -> float:
    """A log ratio with no standard error: infinite, or NaN if no effect fits as well."""
    estimate, limit = dot(ROWS[row], top), 0.0 if row == OF_COMBINED else math.inf
    effect = OF_INFECTIOUSNESS if row == OF_COMBINED else row
    if row == OF_COMBINED and dot(ROWS[OF_SUSCEPTIBILITY], top) < -_FAR:
        return -math.inf
    _restart(search, top)
    hold(search, effect, 0.0)
    is_open = 2 * (best - climb(search, _FAIR)) < NO_DEVIANCE
    let_go(search, effect, limit)
    return math.nan if is_open else math.copysign(math.inf, estimate)


@allocating
def _at_null(search: Search, row: int, top: Floats, null: float) -> float:
    _restart(search, top)
    if row == OF_COMBINED:
        let_go(search, row, math.inf)
        hold(search, OF_SUSCEPTIBILITY, 0.0)
        hold(search, OF_INFECTIOUSNESS, 0.0)
    else:
        hold(search, row, null)
    return climb(search, _FAIR)


@inlined
def _copy(source: Floats, target: Floats) -> None:
    for i in range(SIZE):
        target[i] = source[i]


@inlined
def _restart(search: Search, top: Floats) -> None:
    """From the maximum, unless a chance is near 0 there: the likelihood is too flat to leave."""
    _copy(top, search.point)
    if min(min(top[0], top[1]), min(top[2], top[3])) < -9:
        rough_point(search.counts, search.point)


@allocating
def _correlation(search: Search) -> float:
    first, second = np.int64(OF_SUSCEPTIBILITY), np.int64(OF_INFECTIOUSNESS)
    variances = covariance(search, first, first) * covariance(search, second, second)
    return covariance(search, first, second) / math.sqrt(variances) if variances > 0 else 0.0


@allocating
def _excess_root_deviance(
    data: tuple[Search, int, float, float], place: float
) -> tuple[float, float]:
    """The root of the deviance less |z|, and its slope, with the log ratio at sign(z) × place."""
    search, row, best, z = data
    side = math.copysign(1.0, z)
    _restart(search, search.point)
    hold(search, row, side * place)
    drop = best - climb(search, _COARSE)
    root = 0.0 if drop < 0 else math.sqrt(2 * drop)
    slope = -side * search.limits.multiplier[row] / root
    return root - abs(z), slope if slope > 1e-9 else 0.0


_solve_limit = root_finder(
    _excess_root_deviance,
    step_tolerance=0.01,
    value_tolerance=0.01,
    bracket_tolerance=1e-6,
    max_rise=3.0,
    jit=allocating,
)


@allocating
def _limit(search: Search, row: int, top: Floats, maximum: tuple[float, float], z: float) -> float:
    """Where the root of the deviance reaches |z|, on z's side."""
    (best, se), estimate, side = maximum, dot(ROWS[row], top), math.copysign(1.0, z)
    # Mirrored, so that the limit lies above `inside`.
    inside = min(max(side * estimate, -_FAR), _FAR)
    end = 0.0 if row == OF_COMBINED and side > 0 else _FAR
    start = inside + abs(z) * max(se, 0.01) if se < 1 else max(inside + 1, -1.0)
    _copy(top, search.point)
    limit, _ = _solve_limit((search, row, best, z), start, inside, end)
    return 0.0 if limit == math.inf and end == 0 else side * limit
