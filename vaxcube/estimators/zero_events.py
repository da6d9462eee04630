"""Trials in which an arm has no cases, so that no likelihood has a finite maximum."""

from collections.abc import Callable

import numpy as np

from vaxcube.core.record import CountingProcess, Record
from vaxcube.core.results import NO_INFORMATION, Result, Settings
from vaxcube.estimators.ratio import NO_CONTROL_CASES, no_vaccine_cases
from vaxcube.survival.risk_set_index import life_table_of, until_first_event
from vaxcube.survival.risk_sets import RiskSets, risk_sets


def first_event_sets(record: Record) -> RiskSets:
    return risk_sets(record.life_table())


def without_maximum(sets: RiskSets, settings: Settings) -> Result | None:
    """The result when the partial likelihood has no finite maximum; otherwise None."""
    if sets.odds.size == 0:
        return NO_INFORMATION
    if sets.vaccine_cases == 0:
        return no_vaccine_cases(sets.odds, np.ones(sets.odds.size), settings)
    return NO_CONTROL_CASES if sets.vaccine_cases == sets.odds.size else None


def zero_event_result(record: Record, settings: Settings) -> Result | None:
    """The same for the first events of a whole trial."""
    return without_maximum(record.shared(first_event_sets), settings)


def with_an_empty_arm(
    spells: Callable[[], CountingProcess],
    control_events: float,
    vaccine_events: float,
    settings: Settings,
) -> Result | None:
    """For an estimator that counts every event in `spells()`; None if both arms have some.

    One person's episodes are not independent, so the exact test counts only the first.
    """
    if vaccine_events and control_events:
        return None
    if not control_events:
        return NO_CONTROL_CASES if vaccine_events else NO_INFORMATION
    return without_maximum(risk_sets(life_table_of(until_first_event(spells()))), settings)
