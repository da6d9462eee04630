"""Trials in which an arm has no cases, so that no likelihood has a finite maximum."""

from collections.abc import Callable

import numpy as np

from vaxcube.core.jit import kernel
from vaxcube.core.record import CountingProcess, Floats, Record
from vaxcube.core.results import NO_INFORMATION, Result, Settings
from vaxcube.estimators.ratio import NO_CONTROL_CASES, Test, exact_without_vaccine_cases
from vaxcube.survival.risk_set_index import life_table_of, until_first_event
from vaxcube.survival.risk_sets import RiskSets, risk_sets


def first_event_sets(record: Record) -> RiskSets:
    return risk_sets(record.life_table())


@kernel
def result_without_maximum(odds: Floats, vaccine_cases: int, test: Test) -> Result:
    """The result for risk sets whose cases, if there are any, all fall in one arm."""
    if odds.size == 0:
        return NO_INFORMATION
    if vaccine_cases == 0:
        return exact_without_vaccine_cases(odds, np.ones(odds.size), test)
    return NO_CONTROL_CASES


def without_maximum(sets: RiskSets, settings: Settings) -> Result | None:
    """The result if the partial likelihood has no finite maximum; otherwise None."""
    if 0 < sets.vaccine_cases < sets.odds.size:
        return None
    return result_without_maximum(*sets, Test.of(settings))


def zero_event_result(record: Record, settings: Settings) -> Result | None:
    """`without_maximum` for the first events of a whole trial."""
    return without_maximum(record.shared(first_event_sets), settings)


def with_an_empty_arm(
    process: Callable[[], CountingProcess],
    control_events: float,
    vaccine_events: float,
    settings: Settings,
) -> Result | None:
    """The same for an estimator that counts every event of `process()`.

    One person's episodes are not independent, so the exact test counts only the first.
    """
    if vaccine_events and control_events:
        return None
    if not control_events:
        return NO_CONTROL_CASES if vaccine_events else NO_INFORMATION
    return without_maximum(risk_sets(life_table_of(until_first_event(process()))), settings)
