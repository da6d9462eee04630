"""The network model's rules."""

from dataclasses import replace

from vaxcube.core.record import LINKED_VIRUSES, PARTNERS
from vaxcube.kernels.model import PARTNER_OUTPUTS, Model, TrialOutput, observed_in_time
from vaxcube.kernels.network.parameters import (
    ENROLMENT_PROFILE,
    PARTNERSHIPS,
    TRACING,
    TRANSMISSION,
)
from vaxcube.parameters import Cell, CellError
from vaxcube.parameters.analysis import ANALYSIS
from vaxcube.parameters.design import ENROLMENT, FOLLOW_UP, check_enrolment, check_follow_up
from vaxcube.parameters.partners import (
    PARTNER_DESIGNS,
    check_infectiousness,
    has_partners,
    highest_ratios,
    partner_truths,
)
from vaxcube.parameters.vaccine import VACCINE, check_vaccine

#: A trial keeps every partnership, some three for each man and year.
MAX_MAN_YEARS = 5_000_000
_ENROLMENT = tuple(replace(p, default=600) if p.name == "participants" else p for p in ENROLMENT)


def _check_population(cell: Cell) -> None:
    population, infected, participants = cell["population"], cell["infected"], cell["participants"]
    if infected + participants > population:
        raise CellError(
            f"population ({population:,}) must hold both the infected ({infected:,}) and the "
            f"participants ({participants:,})."
        )
    if (years := population * (cell["accrual"] + cell["follow_up"])) > MAX_MAN_YEARS:
        raise CellError(
            f"population × (accrual + follow_up) is {years:,.0f} years, above the limit of "
            f"{MAX_MAN_YEARS:,}."
        )


def _check_weights(cell: Cell) -> None:
    for name in ("limit_shares", "preference_shares", "stage_shares"):
        if not any(cell[name]):
            raise CellError(f"{name} must not all be 0.")
    for name in ("duration_weights", "role_weights"):
        if not all(map(any, cell[name])):
            raise CellError(f"no row of {name} may be all 0.")
    if (sought := sum(map(sum, cell["enrolment_profile"] or ()))) > 1 + 1e-9:
        raise CellError(f"enrolment_profile holds shares of participants, but sums to {sought:g}.")


def _check_transmission(cell: Cell) -> None:
    highest = cell["contact_transmission"] * max(cell["role_factors"]) * max(cell["stage_factors"])
    susceptibility, infectiousness = highest_ratios(cell)
    if (harmed := highest * susceptibility * infectiousness) > 1:
        raise CellError(
            "contact_transmission × role_factors × stage_factors is a probability, but reaches "
            f"{harmed:g}{' under a vaccine this harmful' if highest <= 1 else ''}."
        )


def _observes(cell: Cell) -> frozenset[str]:
    typed = {LINKED_VIRUSES} if cell["partner_design"] == "retrospective" else set()
    return observed_in_time(cell) | typed | ({PARTNERS} if has_partners(cell) else set())


NETWORK = Model(
    name="network",
    summary="A trial in a dynamic network of partnerships between men (after HIVSIM)",
    revision=1,
    parameters=(
        *(*VACCINE, *_ENROLMENT, ENROLMENT_PROFILE, *FOLLOW_UP, *PARTNER_DESIGNS, *TRACING),
        *(*ANALYSIS, *PARTNERSHIPS, *TRANSMISSION),
    ),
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
    ),
    observes=_observes,
    truths=partner_truths,
    cost=lambda cell: 3e-4 + 8e-7 * cell["population"] * (cell["accrual"] + cell["follow_up"]),
)
