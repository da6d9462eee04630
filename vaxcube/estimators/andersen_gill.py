"""Andersen and Gill's (1982) model of every episode, with a variance clustered by person."""

from vaxcube.core.record import CountingProcess, Record
from vaxcube.core.results import Result, Settings
from vaxcube.estimators.regression.fit import Fitted, efficacy
from vaxcube.estimators.regression.hazards import fit_hazards
from vaxcube.estimators.zero_events import with_an_empty_arm
from vaxcube.survival.risk_set_index import RiskSetIndex, index_risk_sets, life_table_of
from vaxcube.survival.risk_sets import RiskSets, cox_mle, risk_sets


def andersen_gill(record: Record, settings: Settings) -> Result:
    *_, (odds, vaccine) = record.shared(_placed)
    edge = with_an_empty_arm(record.counting_process, odds.size - vaccine, vaccine, settings)
    return edge or efficacy(fit_andersen_gill(record, settings), settings)


def fit_andersen_gill(record: Record, settings: Settings) -> Fitted | None:
    """The fit of the arm alone is quick, and with no other term it is the answer."""
    spells, slots, sets = record.shared(_placed)
    guess = cox_mle(*sets)[0] if spells.design_matrix.shape[1] == 1 else 0.0
    return fit_hazards(spells, robust=True, slots=slots, guess=guess)


def _placed(record: Record) -> tuple[CountingProcess, RiskSetIndex, RiskSets]:
    spells = record.counting_process()
    slots = index_risk_sets(spells)
    return spells, slots, risk_sets(life_table_of(spells, slots))
