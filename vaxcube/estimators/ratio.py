"""From a ratio of vaccine to control to an efficacy, with its interval and test."""

import math

import numpy as np

from vaxcube.core.jit import inlined, kernel
from vaxcube.core.record import Floats
from vaxcube.core.results import Result, Settings, Status
from vaxcube.survival.newton import root_finder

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
    odds, cases = (np.ascontiguousarray(column, np.float64) for column in (odds, cases))
    limit, p_value = no_vaccine_cases_test(odds, cases, settings.alpha, 1 - settings.null_efficacy)
    return Result(1.0, math.nan, 1 - limit, 1.0, p_value, p_value < settings.alpha, Status.BOUNDARY)


@inlined
def _log_alpha_over_p(data: tuple[Floats, Floats, float], ratio: float) -> tuple[float, float]:
    """log(alpha / p) and its slope, where p is the probability that every case is a control."""
    odds, cases, log_alpha = data
    value, slope = log_alpha, 0.0
    for k in range(odds.size):
        value += cases[k] * math.log1p(ratio * odds[k])
        slope += cases[k] * odds[k] / (1 + ratio * odds[k])
    return value, slope


_solve_upper_limit = root_finder(_log_alpha_over_p)


@kernel
def no_vaccine_cases_test(
    odds: Floats, cases: Floats, alpha: float, null_ratio: float
) -> tuple[float, float]:
    """The ratio's upper confidence limit and the p-value, for `no_vaccine_cases`."""
    limit, _ = _solve_upper_limit((odds, cases, math.log(alpha)), 0.0, 0.0, math.inf)
    return limit, math.exp(-_log_alpha_over_p((odds, cases, 0.0), null_ratio)[0])
