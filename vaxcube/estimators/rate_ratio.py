"""The ratio of episodes per person-time, with the exact conditional test.

Given the total, the vaccine arm's share of the episodes is binomial. The interval is Clopper and
Pearson's (1934) for that share.
"""

import math

from scipy.special import betainc, betaincinv

from vaxcube.core.record import Record
from vaxcube.core.results import NO_INFORMATION, Result, Settings, Status
from vaxcube.estimators.ratio import NO_CONTROL_CASES


def rate_ratio(record: Record, settings: Settings) -> Result:
    (control, vaccine), (control_time, vaccine_time) = (
        by_arm.tolist() for by_arm in record.rates()
    )
    if not (control + vaccine and control_time > 0 and vaccine_time > 0):
        return NO_INFORMATION
    if not control:
        return NO_CONTROL_CASES
    balance = vaccine_time / control_time

    def efficacy(share: float) -> float:
        return 1 - share / (1 - share) / balance if share < 1 else -math.inf

    null_odds = (1 - settings.null_efficacy) * balance
    p_value = float(betainc(control, vaccine + 1, 1 / (1 + null_odds)))
    lower = efficacy(float(betaincinv(vaccine + 1, control, 1 - settings.alpha)))
    if not vaccine:
        return Result(1.0, math.nan, lower, 1.0, p_value, p_value < settings.alpha, Status.BOUNDARY)
    ratio = vaccine / control / balance
    upper = efficacy(float(betaincinv(vaccine, control + 1, settings.alpha)))
    se = ratio * math.sqrt(1 / vaccine + 1 / control)
    return Result(1 - ratio, se, lower, upper, p_value, p_value < settings.alpha)
