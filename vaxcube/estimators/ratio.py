"""From a ratio of vaccine to control to an efficacy, with its interval and test."""

import math

import numpy as np

from vaxcube.core.record import Floats
from vaxcube.core.results import Result, Settings, Status

#: The ratio is infinite, so there is no estimate, and certainly no evidence of efficacy.
NO_CONTROL_CASES = Result(p_value=1.0, status=Status.BOUNDARY)


def _efficacy(log_ratio: float) -> float:
    return -math.expm1(log_ratio) if log_ratio < 700 else -math.inf


def wald(log_ratio: float, se: float, settings: Settings) -> Result:
    """The result for a log ratio that is roughly normal with standard error `se`."""
    p_value = 0.5 * math.erfc((settings.null_log_ratio - log_ratio) / (se * math.sqrt(2)))
    return Result(
        _efficacy(log_ratio),
        math.exp(log_ratio) * se,
        _efficacy(log_ratio + settings.z * se),
        _efficacy(log_ratio - settings.z * se),
        p_value,
        p_value < settings.alpha,
    )


def no_vaccine_cases(odds: Floats, cases: Floats, settings: Settings) -> Result:
    """The result when every case is a control, where a Wald test would never reject.

    `cases[k]` cases arose while `odds[k]` vaccinees were at risk for each control. Under a
    ratio r each is a control with probability 1 / (1 + r × odds). The product over all cases
    is the p-value, and the lower limit of efficacy is where it equals alpha.
    """

    def surprise(ratio: float) -> float:
        return float(np.sum(cases * np.log1p(ratio * odds)))

    # `surprise` is concave and rising, so Newton's method climbs to the limit from 0.
    limit, wanted = 0.0, -math.log(settings.alpha)
    while True:
        step = (wanted - surprise(limit)) / float(np.sum(cases * odds / (1 + limit * odds)))
        limit += step
        if not step > 1e-12 * limit:
            break
    p_value = math.exp(-surprise(1 - settings.null_efficacy))
    return Result(1.0, math.nan, 1 - limit, 1.0, p_value, p_value < settings.alpha, Status.BOUNDARY)
