"""Both effects of a vaccine, by maximum likelihood of the leaky couples model.

The ratio of infectiousness is often estimated near 0, where the standard error of its logarithm
grows faster than the logarithm does (Hauck and Donner 1977). A Wald test would then almost
never reject, so its test and interval, and those of the combined ratio, use the likelihood ratio.
"""

import math

from vaxcube.core.record import Floats, Record
from vaxcube.core.results import NO_INFORMATION, NOT_CONVERGED, Result, Settings, Status
from vaxcube.estimators.partners.likelihood import OF_COMBINED, OF_INFECTIOUSNESS, OF_SUSCEPTIBILITY
from vaxcube.estimators.partners.profile import NO_DEVIANCE, Profile, inner_maximum, profile
from vaxcube.estimators.ratio import NO_CONTROL_CASES, wald


def partner_susceptibility(record: Record, settings: Settings) -> Result:
    _, log_ratio, se = record.shared(_maximum)
    if se > 0:
        return wald(log_ratio, se, settings)
    return _signed(_profile(record, OF_SUSCEPTIBILITY, settings), settings)


def partner_infectiousness(record: Record, settings: Settings) -> Result:
    return _signed(_profile(record, OF_INFECTIOUSNESS, settings), settings)


def partner_joint(record: Record, settings: Settings) -> Result:
    """The p-value is from the chi-bar-square of two one-sided effects (Kudô 1963)."""
    found = _profile(record, OF_COMBINED, settings)
    if math.isnan(found.deviance):
        return NOT_CONVERGED
    if found.deviance < NO_DEVIANCE:
        none = found._replace(estimate=0.0, se=math.nan)
        return _result(none, 1.0, settings) if math.isfinite(found.estimate) else NO_INFORMATION
    both_positive = 0.25 + math.asin(max(-1.0, min(found.correlation, 1.0))) / (2 * math.pi)
    half = found.deviance / 2
    p_value = math.erfc(math.sqrt(half)) / 2 + both_positive * math.exp(-half)
    return _result(found, p_value, settings)


def _maximum(record: Record) -> tuple[Floats, float, float]:
    return inner_maximum(*record.partners())


def _profile(record: Record, row: int, settings: Settings) -> Profile:
    inner = record.shared(_maximum)
    return Profile(*profile(*record.partners(), inner, row, settings.null_log_ratio, settings.z))


def _signed(found: Profile, settings: Settings) -> Result:
    """With the one-sided test on the signed root of the deviance."""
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
