"""The couples model's parameters and rules."""

from vaxcube.core.kinds import Count, Fraction
from vaxcube.core.record import PARTNERS
from vaxcube.kernels.model import PARTNER_OUTPUTS, Model
from vaxcube.parameters import Cell, CellError, Parameter
from vaxcube.parameters.analysis import ANALYSIS
from vaxcube.parameters.design import ENROLMENT, check_enrolment
from vaxcube.parameters.partners import (
    PARTNER_DESIGNS,
    check_infectiousness,
    has_partners,
    highest_ratios,
    partner_truths,
)
from vaxcube.parameters.vaccine import VACCINE, check_vaccine

#: The model has no time, so it lacks these shared parameters.
_OF_TIME = {
    "lag",
    "lag_shape",
    "waning_half_life",
    "waning_shape",
    "frailty_variance",
    "evaluation_time",
}
_SHARED = (*VACCINE, *ENROLMENT, *PARTNER_DESIGNS, *ANALYSIS)

EXPOSURE = (
    Parameter(
        "attack_rate",
        Fraction(ge=0, le=1),
        0.1,
        "Chance that an unvaccinated person is infected from outside the couple",
    ),
    Parameter(
        "partner_transmission",
        Fraction(ge=0, le=1),
        0.5,
        "Chance that an infected person infects the partner, if neither is vaccinated",
    ),
    Parameter(
        "partners",
        Count(ge=1, le=20),
        3,
        "Partners of each infected participant, the source among them (retrospective)",
    ),
)


def _check_chances(cell: Cell) -> None:
    susceptibility, infectiousness = highest_ratios(cell)
    within = {
        "none": 0.0,
        "observed": max(susceptibility, infectiousness),
        "randomized": susceptibility * infectiousness,
        "retrospective": infectiousness,
    }[cell["partner_design"]]
    for name, harm in (("attack_rate", susceptibility), ("partner_transmission", within)):
        if cell[name] * harm > 1:
            raise CellError(
                f"{name} ({cell[name]:g}) is a probability, but a vaccine this harmful would "
                f"raise it to {cell[name] * harm:g}."
            )


COUPLES = Model(
    name="couples",
    summary="Final infection status of participants and their partners (Datta et al. 1998)",
    revision=1,
    parameters=(*(p for p in _SHARED if p.name not in _OF_TIME), *EXPOSURE),
    outputs=PARTNER_OUTPUTS,
    default_estimators=("risk_ratio",),
    simulator_path="vaxcube.kernels.couples.simulator:CouplesSimulator",
    checks=(check_vaccine, check_infectiousness, check_enrolment, _check_chances),
    observes=lambda cell: frozenset({PARTNERS} if has_partners(cell) else ()),
    truths=partner_truths,
    cost=lambda cell: 5e-6 + 4e-9 * cell["participants"],
)
