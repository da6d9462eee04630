"""From a ratio of vaccine to control to a vaccine efficacy, its confidence interval and test.

These functions serve Python callers, who pass `Settings`, and kernels, which pass a `Test`.
"""

import math
from typing import NamedTuple

import numpy as np

from vaxcube.core.jit import inlined, kernel
from vaxcube.core.record import Floats
from vaxcube.core.results import Result, Settings, Status
from vaxcube.survival.newton import root_finder

#: The ratio is infinite, so there is no estimate, and certainly no evidence of efficacy.
NO_CONTROL_CASES = Result(p_value=1.0, status=Status.BOUNDARY)


class Test(NamedTuple):
    """The part of `Settings` that a kernel needs."""

    null_efficacy: float
    null_log_ratio: float
    alpha: float
    z: float

    @classmethod
    def of(cls, settings: Settings) -> "Test":
        return cls(
            float(settings.null_efficacy), settings.null_log_ratio, settings.alpha, settings.z
        )


@inlined
def _efficacy(log_ratio: float) -> float:
    return -math.expm1(log_ratio) if log_ratio < 700 else -math.inf


@inlined
def wald(log_ratio: float, se: float, test: Settings | Test) -> Result:
    """The result for a log ratio that is roughly normal with standard error `se`."""
    p_value = 0.5 * math.erfc((test.null_log_ratio - log_ratio) / (se * math.sqrt(2)))
    return Result(
        _efficacy(log_ratio),
        math.exp(log_ratio) * se,
        _efficacy(log_ratio + test.z * se),
        _efficacy(log_ratio - test.z * se),
        p_value,
        p_value < test.alpha,
        Status.OK,
    )


def no_vaccine_cases(odds: Floats, cases: Floats, settings: Settings) -> Result:
    """`exact_without_vaccine_cases` for a Python caller."""
    odds, cases = (np.require(column, np.float64, ["C", "W"]) for column in (odds, cases))
    return exact_without_vaccine_cases(odds, cases, Test.of(settings))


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
def exact_without_vaccine_cases(odds: Floats, cases: Floats, test: Test) -> Result:
    """The result when every case is a control, where a Wald test would never reject.

    `cases[k]` cases arose while `odds[k]` vaccinees were at risk for each control. Under a
    ratio r each is a control with probability 1 / (1 + r × odds). The product over all cases
    is the p-value, and the lower limit of efficacy is where it equals alpha.
    """
    limit, _ = _solve_upper_limit((odds, cases, math.log(test.alpha)), 0.0, 0.0, math.inf)
    p_value = math.exp(-_log_alpha_over_p((odds, cases, 0.0), 1 - test.null_efficacy)[0])
    return Result(1.0, math.nan, 1 - limit, 1.0, p_value, p_value < test.alpha, Status.BOUNDARY)


@inlined
def write_result(results: Floats, trial: int, result: Result) -> None:
    """Write a result into a batch's array, whose columns are the fields of `Result`."""
    results[trial, 0], results[trial, 1] = result.estimate, result.se
    results[trial, 2], results[trial, 3] = result.lower, result.upper
    results[trial, 4], results[trial, 5] = result.p_value, result.reject
    results[trial, 6] = result.status.value
