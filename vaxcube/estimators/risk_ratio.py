"""The ratio of the shares infected, pooled over strata by Mantel and Haenszel's (1959) weights.

The variance is that of Greenland and Robins (1985). With one stratum the estimate is the plain
risk ratio and the variance is the usual one for its logarithm.
"""

import math

import numpy as np

from vaxcube.core.jit import kernel
from vaxcube.core.record import Floats, Record
from vaxcube.core.results import NO_INFORMATION, Result, Settings, Status
from vaxcube.estimators.ratio import NO_CONTROL_CASES, no_vaccine_cases, wald
from vaxcube.survival.counts import CASES, PEOPLE, count


def risk_ratio(record: Record, settings: Settings) -> Result:
    counts = np.empty((1, 2, 2))
    counts[0, :, PEOPLE] = record.arm_sizes()
    counts[0, :, CASES] = record.first_cases()
    return _fit(counts, settings)


def risk_ratio_adjusted(record: Record, settings: Settings) -> Result:
    people = record.participants()
    return _fit(count(people.risk_class, people.arm, people.event), settings)


def _fit(counts: Floats, settings: Settings) -> Result:
    vaccine, control, spread = _weighted_cases(counts)
    if vaccine == 0 and control > 0:
        both_arms = counts[counts[:, :, PEOPLE].all(axis=1)]
        odds = both_arms[:, 1, PEOPLE] / both_arms[:, 0, PEOPLE]
        return no_vaccine_cases(odds, both_arms[:, 0, CASES], settings)
    if control == 0:
        return NO_CONTROL_CASES if vaccine > 0 else NO_INFORMATION
    if spread <= 0:  # wherever there is a case, everybody is one
        return Result(estimate=0.0, p_value=1.0, status=Status.BOUNDARY)
    return wald(math.log(vaccine / control), math.sqrt(spread / (vaccine * control)), settings)


@kernel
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
