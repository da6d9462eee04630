"""Estimates, tests and confidence intervals for a vaccine's effects in the couples model.

The ratio of infectiousness is often estimated near 0, where the standard error of its logarithm
grows faster than the logarithm does (Hauck and Donner 1977). A Wald test would then almost never
reject, so its test and interval, and those of the combined ratio, use the profile likelihood.
"""

import math
from typing import NamedTuple

import numpy as np

from vaxcube.core.jit import allocating, inlined, kernel
from vaxcube.core.record import Floats, Record
from vaxcube.core.results import NO_INFORMATION, NOT_CONVERGED, Result, Settings, Status
from vaxcube.estimators.partners.likelihood import (
    COMBINED_ROW,
    CONTRASTS,
    INFECTIOUSNESS_ROW,
    SIZE,
    SUSCEPTIBILITY_ROW,
    dot,
    set_starting_point,
)
from vaxcube.estimators.partners.optimiser import (
    Optimiser,
    any_at_one,
    covariance,
    find_maximum,
    fix,
    new_optimiser,
    release,
)
from vaxcube.estimators.ratio import NO_CONTROL_CASES, wald
from vaxcube.survival.newton import root_finder

#: A log ratio with a larger standard error than the first is infinite or unidentified. With a
#: smaller one than the second, it is fixed by a constraint.
_MAX_SE, _MIN_SE = 1e3, 1e-5
#: A log ratio beyond this is taken as infinite.
_MAX_LOG_RATIO = 12.0
#: A maximisation ends when its expected gain in log likelihood is below its tolerance.
_ESTIMATE_TOLERANCE, _TEST_TOLERANCE, _LIMIT_TOLERANCE = 1e-12, 1e-9, 1e-4
#: A smaller deviance is rounding error.
_MIN_DEVIANCE = 1e-6


class Profile(NamedTuple):
    """What the profile likelihood says of one log ratio."""

    estimate: float  # NaN if it is not identified
    se: float  # NaN unless the estimate is finite and unconstrained
    low: float
    high: float
    #: Twice the log likelihood ratio against the null; NaN if a search failed.
    deviance: float
    #: For the combined ratio, the correlation of the two effects' estimates under the null.
    correlation: float


def partner_susceptibility(record: Record, settings: Settings) -> Result:
    _, log_ratio, se = record.shared(_maximum)
    if se > 0:
        return wald(log_ratio, se, settings)
    return _signed_root_result(_profile(record, SUSCEPTIBILITY_ROW, settings), settings)


def partner_infectiousness(record: Record, settings: Settings) -> Result:
    return _signed_root_result(_profile(record, INFECTIOUSNESS_ROW, settings), settings)


def partner_joint(record: Record, settings: Settings) -> Result:
    """Estimate the combined efficacy, and test no effect by a chi-bar-square (Kudô 1963)."""
    found = _profile(record, COMBINED_ROW, settings)
    if math.isnan(found.deviance):
        return NOT_CONVERGED
    if found.deviance < _MIN_DEVIANCE:
        none = found._replace(estimate=0.0, se=math.nan)
        return _result(none, 1.0, settings) if math.isfinite(found.estimate) else NO_INFORMATION
    both_positive = 0.25 + math.asin(max(-1.0, min(found.correlation, 1.0))) / (2 * math.pi)
    half = found.deviance / 2
    p_value = math.erfc(math.sqrt(half)) / 2 + both_positive * math.exp(-half)
    return _result(found, p_value, settings)


def _maximum(record: Record) -> tuple[Floats, float, float]:
    return interior_maximum(*record.partners())


def _profile(record: Record, row: int, settings: Settings) -> Profile:
    interior = record.shared(_maximum)
    return Profile(
        *_profile_likelihood(*record.partners(), interior, row, settings.null_log_ratio, settings.z)
    )


def _signed_root_result(found: Profile, settings: Settings) -> Result:
    """Return the result with the one-sided test on the signed root of the deviance."""
    if math.isnan(found.deviance):
        return NOT_CONVERGED
    if math.isnan(found.estimate):
        return NO_INFORMATION
    if found.estimate == math.inf:
        return NO_CONTROL_CASES
    root = math.copysign(max(found.deviance, 0) ** 0.5, settings.null_log_ratio - found.estimate)
    return _result(found, math.erfc(root / math.sqrt(2)) / 2, settings)


def _result(found: Profile, p_value: float, settings: Settings) -> Result:
    ratio = math.exp(found.estimate)
    return Result(
        1 - ratio,
        ratio * found.se,
        0.0 - math.expm1(found.high),
        0.0 - math.expm1(found.low),
        p_value,
        p_value < settings.alpha,
        Status.OK if found.se > 0 else Status.BOUNDARY,
    )


@kernel
def interior_maximum(
    singles: Floats, couples: Floats, traced: Floats
) -> tuple[Floats, float, float]:
    """Return the parameters' estimates, the log ratio of susceptibility, and its standard error.

    If the maximum is on a boundary, the standard error is NaN and no search should start there.
    """
    optimiser = new_optimiser(singles, couples, traced)
    set_starting_point(optimiser.counts, optimiser.point)
    max_log_likelihood = find_maximum(optimiser, _ESTIMATE_TOLERANCE)
    estimate, se = _estimate(optimiser, np.int64(SUSCEPTIBILITY_ROW))
    is_interior = (
        _MIN_SE < se < math.inf and not any_at_one(optimiser) and not math.isnan(max_log_likelihood)
    )
    return optimiser.point, estimate, se if is_interior else math.nan


@allocating
def _estimate(optimiser: Optimiser, row: int | np.int64) -> tuple[float, float]:
    estimate = dot(CONTRASTS[row], optimiser.point)
    se = math.sqrt(max(covariance(optimiser, row, row), 0))
    return estimate, se if se < _MAX_SE and abs(estimate) < _MAX_LOG_RATIO else math.inf


@kernel
def _profile_likelihood(
    singles: Floats,
    couples: Floats,
    traced: Floats,
    interior: tuple[Floats, float, float],
    row: int,
    null: float,
    z: float,
) -> tuple[float, float, float, float, float, float]:
    """Return the fields of `Profile` for one log ratio, with limits at a deviance of z².

    For the combined ratio neither effect may be harmful, and the null is no effect at all.
    """
    optimiser, (start, _, interior_se) = new_optimiser(singles, couples, traced), interior
    log_susceptibility = dot(CONTRASTS[SUSCEPTIBILITY_ROW], start)
    harms = max(log_susceptibility, dot(CONTRASTS[INFECTIOUSNESS_ROW], start)) > 0
    if row == COMBINED_ROW:
        optimiser.upper_bound[SUSCEPTIBILITY_ROW] = optimiser.upper_bound[INFECTIOUSNESS_ROW] = 0.0
    if math.isnan(interior_se) or (row == COMBINED_ROW and harms):
        set_starting_point(optimiser.counts, optimiser.point)
    else:
        _restart(optimiser, start)
    max_log_likelihood = find_maximum(optimiser, _ESTIMATE_TOLERANCE)
    estimate, se = _estimate(optimiser, row)
    if math.isnan(max_log_likelihood):
        return math.nan, math.nan, math.nan, math.nan, math.nan, math.nan
    mle = np.empty(SIZE)
    _copy(optimiser.point, mle)
    if se == math.inf:
        estimate = _infinite_estimate(optimiser, row, mle, max_log_likelihood)
    maximum = (max_log_likelihood, se)
    low = _confidence_limit(optimiser, row, mle, maximum, -z) if estimate > -math.inf else -math.inf
    high = _confidence_limit(optimiser, row, mle, maximum, z) if estimate != math.inf else math.inf
    deviance = 2 * (max_log_likelihood - _maximum_under_null(optimiser, row, mle, null))
    correlation = _correlation(optimiser) if row == COMBINED_ROW else math.nan
    se = se if _MIN_SE < se < math.inf else math.nan
    return estimate, se, low, high, deviance if high >= low else math.nan, correlation


@allocating
def _infinite_estimate(
    optimiser: Optimiser, row: int, mle: Floats, max_log_likelihood: float
) -> float:
    """Estimate a log ratio that has no standard error: infinite, or NaN if 0 fits as well."""
    estimate, upper_bound = dot(CONTRASTS[row], mle), 0.0 if row == COMBINED_ROW else math.inf
    effect = INFECTIOUSNESS_ROW if row == COMBINED_ROW else row
    if row == COMBINED_ROW and dot(CONTRASTS[SUSCEPTIBILITY_ROW], mle) < -_MAX_LOG_RATIO:
        return -math.inf
    _restart(optimiser, mle)
    fix(optimiser, effect, 0.0)
    is_unidentified = (
        2 * (max_log_likelihood - find_maximum(optimiser, _TEST_TOLERANCE)) < _MIN_DEVIANCE
    )
    release(optimiser, effect, upper_bound)
    return math.nan if is_unidentified else math.copysign(math.inf, estimate)


@allocating
def _maximum_under_null(optimiser: Optimiser, row: int, mle: Floats, null: float) -> float:
    _restart(optimiser, mle)
    if row == COMBINED_ROW:
        release(optimiser, row, math.inf)
        fix(optimiser, SUSCEPTIBILITY_ROW, 0.0)
        fix(optimiser, INFECTIOUSNESS_ROW, 0.0)
    else:
        fix(optimiser, row, null)
    return find_maximum(optimiser, _TEST_TOLERANCE)


@inlined
def _copy(source: Floats, target: Floats) -> None:
    for i in range(SIZE):
        target[i] = source[i]


@inlined
def _restart(optimiser: Optimiser, mle: Floats) -> None:
    """Start from the maximum, unless a probability near 0 makes the likelihood flat there."""
    _copy(mle, optimiser.point)
    if min(min(mle[0], mle[1]), min(mle[2], mle[3])) < -9:
        set_starting_point(optimiser.counts, optimiser.point)


@allocating
def _correlation(optimiser: Optimiser) -> float:
    first, second = np.int64(SUSCEPTIBILITY_ROW), np.int64(INFECTIOUSNESS_ROW)
    variances = covariance(optimiser, first, first) * covariance(optimiser, second, second)
    return covariance(optimiser, first, second) / math.sqrt(variances) if variances > 0 else 0.0


@allocating
def _excess_root_deviance(
    data: tuple[Optimiser, int, float, float], mirrored: float
) -> tuple[float, float]:
    """Return the root deviance minus |z|, and its slope, at a log ratio of sign(z) × `mirrored`."""
    optimiser, row, max_log_likelihood, z = data
    side = math.copysign(1.0, z)
    _restart(optimiser, optimiser.point)
    fix(optimiser, row, side * mirrored)
    drop = max_log_likelihood - find_maximum(optimiser, _LIMIT_TOLERANCE)
    root = 0.0 if drop < 0 else math.sqrt(2 * drop)
    slope = -side * optimiser.constraints.multiplier[row] / root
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
def _confidence_limit(
    optimiser: Optimiser, row: int, mle: Floats, maximum: tuple[float, float], z: float
) -> float:
    """Find the log ratio at which the root deviance reaches |z|, on the side of z's sign."""
    max_log_likelihood, se = maximum
    estimate = dot(CONTRASTS[row], mle)
    side = math.copysign(1.0, z)
    # The scale is mirrored for a lower limit, so that the root always lies above `inside`.
    inside = min(max(side * estimate, -_MAX_LOG_RATIO), _MAX_LOG_RATIO)
    end = 0.0 if row == COMBINED_ROW and side > 0 else _MAX_LOG_RATIO
    start = inside + abs(z) * max(se, 0.01) if se < 1 else max(inside + 1, -1.0)
    _copy(mle, optimiser.point)
    limit, _ = _solve_limit((optimiser, row, max_log_likelihood, z), start, inside, end)
    return 0.0 if limit == math.inf and end == 0 else side * limit
