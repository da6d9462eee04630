"""The couples model's parameters and rules."""

from dataclasses import dataclass

from vaxcube.core.kinds import Count, Fraction
from vaxcube.core.parameters import CellError, parameter
from vaxcube.core.record import PARTNERS
from vaxcube.design.parameters import Cell, check_enrolment, check_vaccine
from vaxcube.kernels.model import PARTNER_OUTPUTS, Model, without_closed_form
from vaxcube.kernels.partners import PartnerParameters, check_infectiousness, partner_truths


@dataclass(frozen=True)
class CouplesCell(Cell, PartnerParameters):
    """The model has no time, so it has no parameters of follow-up, lag or waning."""

    attack_rate: float = parameter(
        Fraction(ge=0, le=1),
        0.1,
        "Probability that an unvaccinated person is infected from outside the couple",
    )
    partner_transmission: float = parameter(
        Fraction(ge=0, le=1),
        0.5,
        "Probability that an infected person infects the partner, if neither is vaccinated",
    )
    partners: int = parameter(
        Count(ge=1, le=20),
        3,
        "Partners of each infected participant, the source among them (retrospective)",
    )


def _check_probabilities(cell: CouplesCell) -> None:
    susceptibility, infectiousness = cell.highest_ratios
    within = {
        "none": 0.0,
        "observed": max(susceptibility, infectiousness),
        "randomized": susceptibility * infectiousness,
        "retrospective": infectiousness,
    }[cell.partner_design]
    for name, probability, harm in (
        ("attack_rate", cell.attack_rate, susceptibility),
        ("partner_transmission", cell.partner_transmission, within),
    ):
        if probability * harm > 1:
            raise CellError(
                f"{name} ({probability:g}) is a probability, but a vaccine this harmful would "
                f"raise it to {probability * harm:g}."
            )


def _cumulative_efficacy(cell: CouplesCell) -> float | None:
    """Without an enrolled partner, a participant has the one exposure from outside."""
    return without_closed_form(cell) if cell.partners_enrolled else cell.efficacy


COUPLES = Model(
    name="couples",
    summary="Final infection status of participants and their partners (Datta et al. 1998)",
    revision=1,
    cell_type=CouplesCell,
    outputs=PARTNER_OUTPUTS,
    default_estimators=("risk_ratio",),
    simulator_path="vaxcube.kernels.couples.simulator:CouplesSimulator",
    checks=(check_vaccine, check_infectiousness, check_enrolment, _check_probabilities),
    observes=lambda cell: frozenset({PARTNERS} if cell.has_partners else ()),
    truths=partner_truths,
    cumulative_efficacy=_cumulative_efficacy,
    cost=lambda cell: 5e-6 + 4e-9 * cell.participants,
)
