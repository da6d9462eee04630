"""Cox's (1972) proportional hazards model of the first event."""

import math
from collections.abc import Callable

import numpy as np

from vaxcube.core.jit import kernel
from vaxcube.core.record import Batch, CountingProcess, Floats, LifeTables, Record
from vaxcube.core.results import NOT_CONVERGED, RESULT_FIELDS, Settings
from vaxcube.estimators.ratio import Test, wald, write_result
from vaxcube.estimators.regression.fit import Fitted, efficacy
from vaxcube.estimators.regression.hazards import fit_hazards
from vaxcube.estimators.zero_events import result_without_maximum, without_maximum
from vaxcube.survival.risk_set_index import life_table_of
from vaxcube.survival.risk_sets import cox_mle, risk_sets, risk_sets_in


def cox(batch: Batch, settings: Settings) -> Floats:
    if batch.plain:
        return _fit_arm_alone(batch.life_tables(), Test.of(settings))
    return _regress(batch, _pooled, settings)


def cox_adjusted(batch: Batch, settings: Settings) -> Floats:
    if batch.plain:
        return _fit_arm_alone(batch.life_tables(stratified=True), Test.of(settings))
    return _regress(batch, _stratified, settings)


def fit_cox(record: Record, settings: Settings) -> Fitted | None:
    return fit_hazards(_pooled(record))


def fit_cox_adjusted(record: Record, settings: Settings) -> Fitted | None:
    return fit_hazards(_stratified(record))


def _pooled(record: Record) -> CountingProcess:
    return record.first_event_process().pooled()


def _stratified(record: Record) -> CountingProcess:
    return record.first_event_process()


def _regress(
    batch: Batch, rows_of: Callable[[Record], CountingProcess], settings: Settings
) -> Floats:
    """The general fit, for trials with covariates or delayed entry."""
    results = []
    for rows in map(rows_of, map(batch.record, range(batch.size))):
        zero_events = without_maximum(risk_sets(life_table_of(rows)), settings)
        results.append(zero_events or efficacy(fit_hazards(rows), settings))
    return np.array(results, np.float64)


@kernel
def _fit_arm_alone(tables: LifeTables, test: Test) -> Floats:
    """With no other term, the partial likelihood depends only on the odds of the risk sets."""
    results = np.empty((tables.starts.size - 1, RESULT_FIELDS))
    for trial in range(results.shape[0]):
        odds, vaccine_cases = risk_sets_in(tables, trial)
        if 0 < vaccine_cases < odds.size:
            log_ratio, information = cox_mle(odds, vaccine_cases)
            se = 1 / math.sqrt(information)
            result = wald(log_ratio, se, test) if information > 0 else NOT_CONVERGED
        else:
            result = result_without_maximum(odds, vaccine_cases, test)
        write_result(results, trial, result)
    return results
