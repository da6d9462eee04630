"""The ratio of the logs of the arms' Kaplan-Meier (1958) survivals at the end of follow-up.

The variance of each is Greenwood's (1926).
"""

import math

import numpy as np

from vaxcube.core.jit import inlined, kernel
from vaxcube.core.record import Batch, Floats, LifeTables
from vaxcube.core.results import NO_INFORMATION, RESULT_FIELDS, Result, Settings, Status
from vaxcube.estimators.ratio import NO_CONTROL_CASES, Test, wald, write_result
from vaxcube.estimators.zero_events import result_without_maximum
from vaxcube.survival.risk_sets import risk_sets_in

#: Where an arm's survival falls to 0 its logarithm, and so the ratio, has no value.
_NO_SURVIVORS = Result(p_value=1.0, status=Status.BOUNDARY)


def cumulative_hazard_ratio(batch: Batch, settings: Settings) -> Floats:
    return _fit(batch.life_tables(), Test.of(settings))


@kernel
def _fit(tables: LifeTables, test: Test) -> Floats:
    results = np.empty((tables.starts.size - 1, RESULT_FIELDS))
    for trial in range(results.shape[0]):
        control, control_variance = _cumulative_hazard(tables, trial, 0)
        vaccine, vaccine_variance = _cumulative_hazard(tables, trial, 1)
        if control == 0:
            result = NO_CONTROL_CASES if vaccine else NO_INFORMATION
        elif vaccine == 0:
            odds, vaccine_cases = risk_sets_in(tables, trial)
            result = result_without_maximum(odds, vaccine_cases, test)
        elif math.isinf(control + vaccine):
            result = _NO_SURVIVORS
        else:
            se = math.sqrt(vaccine_variance / vaccine**2 + control_variance / control**2)
            result = wald(math.log(vaccine / control), se, test)
        write_result(results, trial, result)
    return results


@inlined
def _cumulative_hazard(tables: LifeTables, trial: int, arm: int) -> tuple[float, float]:
    """Minus the log of an arm's survival, and its variance."""
    survival, hazard, variance = 1.0, 0.0, 0.0
    for row in range(tables.starts[trial], tables.starts[trial + 1]):
        at_risk, cases = tables.at_risk[row, arm], tables.cases[row, arm]
        if cases > 0:
            survival *= (at_risk - cases) / at_risk
            variance += cases / (at_risk * (at_risk - cases))
            if survival < 1e-100:  # with delayed entry the product could underflow
                survival, hazard = 1.0, hazard - math.log(survival)
    return hazard - math.log(survival), variance
