"""The ratio of the logs of the arms' Kaplan-Meier (1958) survivals at the end of follow-up.

The variance of each is Greenwood's (1926).
"""

import math

from vaxcube.core.jit import kernel
from vaxcube.core.record import Floats, Record
from vaxcube.core.results import Result, Settings, Status
from vaxcube.estimators.ratio import wald
from vaxcube.estimators.zero_events import with_an_empty_arm

#: Where an arm's survival falls to 0 its logarithm, and so the ratio, has no value.
_NO_SURVIVORS = Result(p_value=1.0, status=Status.BOUNDARY)


def cumulative_hazard_ratio(record: Record, settings: Settings) -> Result:
    _, at_risk, cases = record.life_table()
    (control, control_variance), (vaccine, vaccine_variance) = (
        _cumulative_hazard(at_risk, cases, arm) for arm in (0, 1)
    )
    if edge := with_an_empty_arm(
        lambda: record.first_event_process().pooled(), control, vaccine, settings
    ):
        return edge
    if math.inf in (control, vaccine):
        return _NO_SURVIVORS
    se = math.sqrt(vaccine_variance / vaccine**2 + control_variance / control**2)
    return wald(math.log(vaccine / control), se, settings)


@kernel
def _cumulative_hazard(at_risk: Floats, cases: Floats, arm: int) -> tuple[float, float]:
    """Minus the log of the survival, and its variance."""
    survival, hazard, variance = 1.0, 0.0, 0.0
    for row in range(cases.shape[0]):
        if cases[row, arm] > 0:
            escaped = at_risk[row, arm] - cases[row, arm]
            survival *= escaped / at_risk[row, arm]
            variance += cases[row, arm] / (at_risk[row, arm] * escaped)
            if survival < 1e-100:  # with late entries the product could underflow
                survival, hazard = 1.0, hazard - math.log(survival)
    return hazard - math.log(survival), variance
