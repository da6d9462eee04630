"""The ratio of incidence rates, with the exact conditional test.

Given the total, the number of episodes in the vaccine arm is binomial. The confidence interval is
Clopper and Pearson's (1934) for that binomial proportion.
"""

import numpy as np
from scipy.special import betainc, betaincinv

from vaxcube.core.record import Batch, Floats
from vaxcube.core.results import NO_INFORMATION, Settings, Status
from vaxcube.estimators.ratio import NO_CONTROL_CASES


def rate_ratio(batch: Batch, settings: Settings) -> Floats:
    (control, vaccine), (control_time, vaccine_time) = (by_arm.T for by_arm in batch.rates())
    has_cases = vaccine > 0
    # Trials that have no estimate pass through as NaN, and get their status at the end.
    with np.errstate(invalid="ignore", divide="ignore"):
        time_ratio = vaccine_time / control_time
        ratio = vaccine / control / time_ratio
        null_odds = (1 - settings.null_efficacy) * time_ratio
        p_value = betainc(control, vaccine + 1, 1 / (1 + null_odds))
        highest = betaincinv(vaccine + 1, control, 1 - settings.alpha)
        lowest = np.where(has_cases, betaincinv(vaccine, control + 1, settings.alpha), 0.0)
        lower, upper = (1 - p / (1 - p) / time_ratio for p in (highest, lowest))
        se = ratio * np.sqrt(1 / vaccine + 1 / control)
    status = np.where(has_cases, Status.OK, Status.BOUNDARY)
    results = np.column_stack(
        [1 - ratio, se, lower, upper, p_value, p_value < settings.alpha, status]
    )
    results[control == 0] = NO_CONTROL_CASES
    results[~((control + vaccine > 0) & (control_time > 0) & (vaccine_time > 0))] = NO_INFORMATION
    return results
