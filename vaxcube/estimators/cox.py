"""Cox's (1972) proportional hazards model of the first event."""

from vaxcube.core.record import Record
from vaxcube.core.results import NOT_CONVERGED, Result, Settings
from vaxcube.estimators.ratio import wald
from vaxcube.estimators.regression.fit import Fitted, efficacy
from vaxcube.estimators.regression.hazards import fit_hazards
from vaxcube.estimators.zero_events import first_event_sets, without_maximum, zero_event_result
from vaxcube.survival.life_table import life_table
from vaxcube.survival.risk_set_index import life_table_of
from vaxcube.survival.risk_sets import RiskSets, cox_mle, risk_sets


def cox(record: Record, settings: Settings) -> Result:
    if record.plain:
        return _arm_alone(record.shared(first_event_sets), settings)
    return zero_event_result(record, settings) or efficacy(fit_cox(record, settings), settings)


def cox_adjusted(record: Record, settings: Settings) -> Result:
    if record.plain:
        _, arm, _, time, event, stratum = record.participants()
        table = life_table(record.time_order(), time, event, arm, stratum)
        return _arm_alone(risk_sets(table), settings)
    edge = without_maximum(risk_sets(life_table_of(record.first_event_process())), settings)
    return edge or efficacy(fit_cox_adjusted(record, settings), settings)


def fit_cox(record: Record, settings: Settings) -> Fitted | None:
    return fit_hazards(record.first_event_process().pooled())


def fit_cox_adjusted(record: Record, settings: Settings) -> Fitted | None:
    return fit_hazards(record.first_event_process())


def _arm_alone(sets: RiskSets, settings: Settings) -> Result:
    """With no other term, the likelihood depends on the odds of the risk sets and nothing else."""
    if result := without_maximum(sets, settings):
        return result
    log_ratio, information = cox_mle(*sets)
    return wald(log_ratio, information**-0.5, settings) if information > 0 else NOT_CONVERGED
