"""The cohort model's parameters and rules."""

from dataclasses import replace

from vaxcube.core.parameters import CellError
from vaxcube.core.record import MARKER, MARKS
from vaxcube.design.parameters import check_enrolment, check_follow_up, check_monitoring, looks_of
from vaxcube.kernels.cohort.closed_form import cumulative_efficacy
from vaxcube.kernels.cohort.exposure import incidence_of, mean_exposures, risk_of
from vaxcube.kernels.cohort.marks import check_marks, efficacies, is_plain, mark_count, truths
from vaxcube.kernels.cohort.parameters import CohortCell
from vaxcube.kernels.model import TRIAL_OUTPUTS, Model, observed_in_time

#: Exposures that one trial with recurrent events may expect.
MAX_EPISODES = 3_000_000


def _check_exposure(cell: CohortCell) -> None:
    if cell.incidence is not None and cell.attack_rate is not None:
        raise CellError("incidence and attack_rate each set the other, so give only one.")
    exposures = cell.participants * mean_exposures(cell)
    if not cell.recurrent:
        return
    episodes = exposures * max(1, 1 - min(map(min, efficacies(cell))))
    if episodes > MAX_EPISODES:
        raise CellError(
            f"participants × incidence × follow_up comes to {episodes:,.0f} episodes a trial; "
            f"the limit is {MAX_EPISODES:,}."
        )


def _cost(cell: CohortCell) -> float:
    each, looks = mean_exposures(cell), looks_of(cell)
    exposures = cell.participants * (each if cell.recurrent else min(each, 1))
    dropouts = cell.participants * min(cell.dropout * cell.follow_up, 1)
    simulated = min(2 * looks[-1] / exposures, 1) if looks and exposures else 1
    listed = simulated * (exposures + dropouts)
    marking = 0.0 if is_plain(cell) else 2e-9 * cell.participants + 6e-8 * listed
    return 2e-6 + (4e-8 + 2e-8 * len(looks)) * listed + marking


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
    checks=(check_marks, check_enrolment, check_follow_up, check_monitoring, _check_exposure),
    observes=_observed,
    truths=truths,
    cost=_cost,
    cumulative_efficacy=cumulative_efficacy,
    with_first_events=_with_first_events,
    # Revision 2 draws other risk classes for the people who are never exposed.
    unchanged_since=lambda cell: 1 if risk_of(cell).is_uniform else None,
)
