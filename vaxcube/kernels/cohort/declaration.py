"""The cohort model's parameters and rules."""

from dataclasses import replace

from vaxcube.core.parameters import CellError
from vaxcube.core.record import MARKER, MARKS
from vaxcube.design.parameters import check_enrolment, check_follow_up, check_monitoring
from vaxcube.kernels.cohort.closed_form import cumulative_efficacy
from vaxcube.kernels.cohort.exposure import incidence_of, risk_of
from vaxcube.kernels.cohort.marks import check_marks, mark_count, truths
from vaxcube.kernels.cohort.parameters import CohortCell
from vaxcube.kernels.cohort.workload import check_workload, seconds_a_trial
from vaxcube.kernels.model import TRIAL_OUTPUTS, Model, observed_in_time


def _check_incidence(cell: CohortCell) -> None:
    if cell.incidence is not None and cell.attack_rate is not None:
        raise CellError("incidence and attack_rate each set the other, so give only one.")


def _observed(cell: CohortCell) -> frozenset[str]:
    has = {MARKS: mark_count(cell) > 1, MARKER: cell.marker_share > 0}
    return observed_in_time(cell).union(filter(has.get, has))


def _with_first_events(cell: CohortCell) -> CohortCell:
    return replace(cell, recurrent=False, incidence=incidence_of(cell), attack_rate=None)


COHORT = Model(
    name="cohort",
    summary="Independent people under an outside force, with unequal risk and recurrent events",
    revision=2,
    cell_type=CohortCell,
    outputs=TRIAL_OUTPUTS,
    default_estimators=("cox", "risk_ratio", "rate_ratio"),
    simulator_path="vaxcube.kernels.cohort.simulator:CohortSimulator",
    checks=(
        check_marks,
        check_enrolment,
        check_follow_up,
        check_monitoring,
        _check_incidence,
        check_workload,
    ),
    observes=_observed,
    truths=truths,
    cost=seconds_a_trial,
    cumulative_efficacy=cumulative_efficacy,
    with_first_events=_with_first_events,
    # Revision 2 draws other risk classes for the people who are never exposed.
    unchanged_since=lambda cell: 1 if risk_of(cell).is_uniform else None,
)
