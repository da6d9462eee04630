"""The network model's rules."""

from vaxcube.core.parameters import CellError
from vaxcube.core.record import LINKED_VIRUSES, PARTNERS
from vaxcube.design.parameters import check_enrolment, check_follow_up, check_vaccine
from vaxcube.kernels.model import PARTNER_OUTPUTS, Model, TrialOutput, observed_in_time
from vaxcube.kernels.network.parameters import NetworkCell
from vaxcube.kernels.network.workload import check_workload, seconds_a_trial
from vaxcube.kernels.partners import check_infectiousness, partner_truths


def _check_population(cell: NetworkCell) -> None:
    population, infected, participants = cell.population, cell.infected, cell.participants
    if infected + participants > population:
        raise CellError(
            f"population ({population:,}) must hold both the infected ({infected:,}) and the "
            f"participants ({participants:,})."
        )


def _check_weights(cell: NetworkCell) -> None:
    for name in ("limit_shares", "preference_shares", "stage_shares"):
        if not any(getattr(cell, name)):
            raise CellError(f"{name} must not all be 0.")
    for name in ("duration_weights", "role_weights"):
        if not all(map(any, getattr(cell, name))):
            raise CellError(f"no row of {name} may be all 0.")
    if (sought := sum(map(sum, cell.enrolment_profile or ()))) > 1 + 1e-9:
        raise CellError(
            f"enrolment_profile holds proportions of participants, but sums to {sought:g}."
        )


def _check_transmission(cell: NetworkCell) -> None:
    highest = cell.contact_transmission * max(cell.role_factors) * max(cell.stage_factors)
    susceptibility, infectiousness = cell.highest_ratios
    if (harmed := highest * susceptibility * infectiousness) > 1:
        raise CellError(
            "contact_transmission × role_factors × stage_factors is a probability, but reaches "
            f"{harmed:g}{' under a vaccine this harmful' if highest <= 1 else ''}."
        )


def _observes(cell: NetworkCell) -> frozenset[str]:
    typed = {LINKED_VIRUSES} if cell.partner_design == "retrospective" else set()
    return observed_in_time(cell) | typed | ({PARTNERS} if cell.has_partners else set())


NETWORK = Model(
    name="network",
    summary="A trial in a dynamic network of partnerships between men (after HIVSIM)",
    revision=1,
    cell_type=NetworkCell,
    outputs=(
        *PARTNER_OUTPUTS,
        TrialOutput("population_incidence", "infections over all men's time at risk", "a year"),
        TrialOutput("discordant_partnerships", "partnerships of an infected and an uninfected man"),
        TrialOutput("discordant_transmissions", "those in which the one infected the other"),
        TrialOutput(
            "exposures", "partnerships in which a case could have transmitted (exact rule)"
        ),
    ),
    default_estimators=("cox", "risk_ratio"),
    simulator_path="vaxcube.kernels.network.simulator:NetworkSimulator",
    checks=(
        check_vaccine,
        check_infectiousness,
        check_enrolment,
        check_follow_up,
        _check_population,
        _check_weights,
        _check_transmission,
        check_workload,
    ),
    observes=_observes,
    truths=partner_truths,
    cost=seconds_a_trial,
)
