"""Andersen and Gill's (1982) model of every episode, with a variance clustered by person."""

from vaxcube.core.record import CountingProcess, Record
from vaxcube.core.results import Result, Settings
from vaxcube.estimators.regression.fit import Fitted, efficacy
from vaxcube.estimators.regression.hazards import fit_hazards
from vaxcube.estimators.zero_events import with_an_empty_arm
from vaxcube.survival.risk_set_index import RiskSetIndex, index_risk_sets, life_table_of
from vaxcube.survival.risk_sets import RiskSets, cox_mle, risk_sets


def andersen_gill(record: Record, settings: Settings) -> Result:
    *_, (odds, vaccine_cases) = record.shared(_indexed_process)
    zero_events = with_an_empty_arm(
        record.counting_process, odds.size - vaccine_cases, vaccine_cases, settings
    )
    return zero_events or efficacy(fit_andersen_gill(record, settings), settings)


def fit_andersen_gill(record: Record, settings: Settings) -> Fitted | None:
    """Fit the model. If the arm is the only term, the quick fit of `cox_mle` is the start."""
    process, index, sets = record.shared(_indexed_process)
    initial_log_ratio = cox_mle(*sets)[0] if process.design_matrix.shape[1] == 1 else 0.0
    return fit_hazards(process, robust=True, index=index, initial_log_ratio=initial_log_ratio)


def _indexed_process(record: Record) -> tuple[CountingProcess, RiskSetIndex, RiskSets]:
    process = record.counting_process()
    index = index_risk_sets(process)
    return process, index, risk_sets(life_table_of(process, index))
