"""The ratio of attack rates, pooled over strata with Mantel and Haenszel's (1959) weights.

The variance is that of Greenland and Robins (1985). With one stratum the estimate is the plain
risk ratio and the variance is the usual one for its logarithm.
"""

import math

import numpy as np

from vaxcube.core.jit import allocating, inlined, kernel
from vaxcube.core.record import CASES, PEOPLE, Batch, Floats
from vaxcube.core.results import NO_INFORMATION, RESULT_FIELDS, Result, Settings, Status
from vaxcube.estimators.ratio import (
    NO_CONTROL_CASES,
    Test,
    exact_without_vaccine_cases,
    wald,
    write_result,
)

#: In every stratum with a case, everybody is one.
_ALL_CASES = Result(estimate=0.0, p_value=1.0, status=Status.BOUNDARY)


def risk_ratio(batch: Batch, settings: Settings) -> Floats:
    return _fit(batch.counts(), Test.of(settings))


def risk_ratio_adjusted(batch: Batch, settings: Settings) -> Floats:
    return _fit(batch.counts(stratified=True), Test.of(settings))


@kernel
def _fit(counts: Floats, test: Test) -> Floats:
    results = np.empty((counts.shape[0], RESULT_FIELDS))
    for trial in range(counts.shape[0]):
        vaccine, control, spread = _weighted_cases(counts[trial])
        if control == 0:
            result = NO_CONTROL_CASES if vaccine > 0 else NO_INFORMATION
        elif vaccine == 0:
            result = _without_vaccine_cases(counts[trial], test)
        elif spread <= 0:
            result = _ALL_CASES
        else:
            se = math.sqrt(spread / (vaccine * control))
            result = wald(math.log(vaccine / control), se, test)
        write_result(results, trial, result)
    return results


@inlined
def _weighted_cases(counts: Floats) -> tuple[float, float, float]:
    """The ratio's numerator and denominator, and the numerator of its log's variance."""
    vaccine = control = spread = 0.0
    for stratum in range(counts.shape[0]):
        controls, vaccinees = counts[stratum, 0, PEOPLE], counts[stratum, 1, PEOPLE]
        control_cases, vaccine_cases = counts[stratum, 0, CASES], counts[stratum, 1, CASES]
        people = controls + vaccinees
        if people > 0:
            vaccine += vaccine_cases * controls / people
            control += control_cases * vaccinees / people
            cases = vaccine_cases + control_cases
            both = vaccine_cases * control_cases
            spread += (vaccinees * controls * cases - both * people) / people**2
    return vaccine, control, spread


@allocating
def _without_vaccine_cases(counts: Floats, test: Test) -> Result:
    odds, cases = np.zeros(counts.shape[0]), np.zeros(counts.shape[0])
    for stratum in range(counts.shape[0]):
        if counts[stratum, 0, PEOPLE] > 0:
            odds[stratum] = counts[stratum, 1, PEOPLE] / counts[stratum, 0, PEOPLE]
            cases[stratum] = counts[stratum, 0, CASES]
    return exact_without_vaccine_cases(odds, cases, test)
