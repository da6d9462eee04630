"""A vaccine that lowers infectiousness, and the designs that watch partners to see it."""

import math

from vaxcube.core.kinds import Fraction, Label, Number
from vaxcube.parameters import Cell, CellError, Parameter
from vaxcube.parameters.vaccine import protection_sd, take_and_protection
from vaxcube.text import show

PARTNER_DESIGNS = (
    Parameter(
        "infectiousness_efficacy",
        Fraction(ge=-10, le=1),
        0.0,
        "How much less an infected responder transmits; negative is harm (leaky, all_or_none)",
    ),
    Parameter(
        "partner_design",
        Label("none", "observed", "randomized", "retrospective"),
        "none",
        "Partners are ignored, tested, tested and randomised, or traced for cases alone",
    ),
    Parameter(
        "partner_share",
        Fraction(ge=0, le=1),
        0.25,
        "Share of each arm whose partner is enrolled (observed and randomized)",
    ),
    Parameter(
        "reproduction_number",
        Number(ge=1, le=1000),
        5.0,
        "A combined efficacy above 1 - 1 / this halts spread",
    ),
)


def enrolled_share(cell: Cell) -> float:
    """The share of participants whose partner the design enrols."""
    return cell["partner_share"] if cell["partner_design"] in ("observed", "randomized") else 0.0


def has_partners(cell: Cell) -> bool:
    return cell["partner_design"] == "retrospective" or enrolled_share(cell) > 0


def against_infectiousness(cell: Cell) -> Cell:
    """The cell of a vaccine that acts on susceptibility as this one does on infectiousness."""
    if cell["mode"] in ("leaky", "all_or_none"):
        return {**cell, "mode": "leaky", "efficacy": cell["infectiousness_efficacy"]}
    take = take_and_protection(cell)[0]
    return {**cell, "efficacy": take * cell["infectiousness_efficacy"]}


def partner_truths(cell: Cell) -> dict[str, float]:
    efficacy, infectiousness = cell["efficacy"], against_infectiousness(cell)["efficacy"]
    combined = efficacy + infectiousness - efficacy * infectiousness
    return {"efficacy": efficacy, "infectiousness": infectiousness, "combined": combined}


def halting_efficacy(cell: Cell) -> float:
    return 1 - 1 / cell["reproduction_number"]


def highest_ratios(cell: Cell) -> tuple[float, float]:
    """Of anyone's susceptibility and infectiousness to a control's: above 1 only under harm."""
    return max(1, 1 - cell["efficacy"]), max(1, 1 - cell["infectiousness_efficacy"])


def check_infectiousness(cell: Cell) -> None:
    mean, as_vaccine = cell["infectiousness_efficacy"], against_infectiousness(cell)
    if mean < 0 and as_vaccine["mode"] != "leaky":
        raise CellError(
            f"infectiousness_efficacy ({show(mean)}) may be negative only when mode is leaky or "
            "all_or_none."
        )
    spread = protection_sd(as_vaccine) * (cell["protection_distribution"] == "beta")
    if spread and spread >= (widest := math.sqrt(mean * (1 - mean))):
        raise CellError(
            f"protection_sd ({show(spread)}) must be below {widest:.4g} for a beta distribution "
            f"with mean infectiousness_efficacy = {show(mean)}."
        )
