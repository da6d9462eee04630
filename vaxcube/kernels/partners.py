"""A vaccine that lowers infectiousness, and the designs that observe partners to measure it."""

import math
from dataclasses import astuple, dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from vaxcube.core.effects import COMBINED, EFFICACY, INFECTIOUSNESS, Effect
from vaxcube.core.kinds import Fraction, Label, Number
from vaxcube.core.parameters import CellError, parameter
from vaxcube.core.record import Bytes, Ints
from vaxcube.design.enrolment import allocate
from vaxcube.design.parameters import ANY_EFFICACY, EnrolmentParameters, VaccineParameters
from vaxcube.text import show


@dataclass(frozen=True)
class PartnerParameters(VaccineParameters):
    infectiousness_efficacy: float = parameter(
        ANY_EFFICACY,
        0.0,
        "Reduction in an infected responder's transmission; negative is harm (leaky, all_or_none)",
    )
    partner_design: str = parameter(
        Label("none", "observed", "randomized", "retrospective"),
        "none",
        "Partners are ignored, tested, tested and randomised, or traced for cases alone",
        planned=True,
    )
    partner_share: float = parameter(
        Fraction(ge=0, le=1),
        0.25,
        "Proportion of each arm whose partner is enrolled (observed and randomized)",
        planned=True,
    )
    reproduction_number: float = parameter(
        Number(ge=1, le=1000), 5.0, "A combined efficacy above 1 - 1 / this halts spread"
    )

    @property
    def partners_enrolled(self) -> float:
        """The proportion of participants whose partner the design enrols."""
        return self.partner_share if self.partner_design in ("observed", "randomized") else 0.0

    @property
    def has_partners(self) -> bool:
        return self.partner_design == "retrospective" or self.partners_enrolled > 0

    @property
    def halting_efficacy(self) -> float:
        return 1 - 1 / self.reproduction_number

    @property
    def highest_ratios(self) -> tuple[float, float]:
        """The highest relative susceptibility and infectiousness. Only harm puts them above 1."""
        return max(1, 1 - self.efficacy), max(1, 1 - self.infectiousness_efficacy)

    def against_infectiousness(self) -> Self:
        """The vaccine that would act on susceptibility as this one acts on infectiousness."""
        if self.mode in ("leaky", "all_or_none"):
            return replace(self, mode="leaky", efficacy=self.infectiousness_efficacy)
        return replace(self, efficacy=self.take_and_protection[0] * self.infectiousness_efficacy)


class PartnerEnrolment(NamedTuple):
    #: The arm of each participant in turn; and of each partner, counted within a participants' arm.
    arm: Bytes
    partner_arm: Bytes
    #: By the participants' arm, how many partners to enrol.
    partners: Ints


def partner_enrolment_of(cell: PartnerParameters) -> PartnerEnrolment:
    people, allocation = astuple(EnrolmentParameters.of(cell))
    vaccinated = allocation if cell.partner_design == "randomized" else 0.0
    arm, partner_arm = (allocate(people, (1 - p, p)) for p in (allocation, vaccinated))
    partners = np.floor(np.bincount(arm) * cell.partners_enrolled + 0.5)
    return PartnerEnrolment(arm, partner_arm, partners.astype(np.int64))


def partner_truths(cell: PartnerParameters) -> dict[Effect, float]:
    efficacy, infectiousness = cell.efficacy, cell.against_infectiousness().efficacy
    combined = efficacy + infectiousness - efficacy * infectiousness
    return {EFFICACY: efficacy, INFECTIOUSNESS: infectiousness, COMBINED: combined}


def check_infectiousness(cell: PartnerParameters) -> None:
    mean, as_vaccine = cell.infectiousness_efficacy, cell.against_infectiousness()
    if mean < 0 and as_vaccine.mode != "leaky":
        raise CellError(
            f"infectiousness_efficacy ({show(mean)}) may be negative only when mode is leaky or "
            "all_or_none."
        )
    spread = as_vaccine.protection_spread * (cell.protection_distribution == "beta")
    if spread and spread >= (widest := math.sqrt(mean * (1 - mean))):
        raise CellError(
            f"protection_sd ({show(spread)}) must be below {widest:.4g} for a beta distribution "
            f"with mean infectiousness_efficacy = {show(mean)}."
        )
