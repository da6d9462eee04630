"""How the vaccine acts: the parameters that every model shares."""

import math

from vaxcube.core.kinds import Fraction, Label, Time
from vaxcube.parameters import Cell, CellError, Parameter
from vaxcube.text import show

EFFICACY = Fraction(ge=-10, le=1)

VACCINE = (
    Parameter(
        "mode",
        Label("leaky", "all_or_none", "mixed", "distributional", "some_or_none"),
        "leaky",
        "How protection is spread over vaccinees; some_or_none needs the cohort model's marks",
    ),
    Parameter(
        "efficacy",
        EFFICACY,
        0.5,
        "Mean cut in risk per exposure at the peak of protection; negative is harm (leaky only)",
    ),
    Parameter(
        "take",
        Fraction(gt=0, le=1),
        None,
        "Share of vaccinees who respond (mixed, distributional and some_or_none)",
        unset="0.75; 1 if distributional",
    ),
    Parameter(
        "protection_sd",
        Fraction(ge=0, le=1),
        0.167,
        "Standard deviation of responders' protection, before any truncation (distributional)",
    ),
    Parameter(
        "protection_distribution",
        Label("normal", "beta"),
        "normal",
        "Distribution of responders' protection (distributional)",
    ),
    Parameter("lag", Time(ge=0, le=100), 0.0, "Mean time from entry until protection starts"),
    Parameter("lag_shape", Label("exponential", "fixed"), "exponential", "Distribution of the lag"),
    Parameter(
        "waning_half_life",
        Time(gt=0, le=math.inf),
        math.inf,
        "Time from the start of protection until half of it is gone",
    ),
    Parameter(
        "waning_shape",
        Label("abrupt", "gradual"),
        "abrupt",
        "Each person loses all protection at a random time, or it decays in everyone",
    ),
)


def take_of(cell: Cell) -> float:
    """In the modes that use the parameter."""
    return cell["take"] or (1.0 if cell["mode"] == "distributional" else 0.75)


def take_and_protection(cell: Cell) -> tuple[float, float]:
    """The share of vaccinees who respond, and their mean protection."""
    mode, efficacy = cell["mode"], cell["efficacy"]
    if mode == "leaky":
        return 1.0, efficacy
    if mode in ("all_or_none", "some_or_none"):
        return efficacy, 1.0
    return take_of(cell), efficacy / take_of(cell)


def protection_sd(cell: Cell) -> float:
    """0 if all responders are alike: a mean of 0 or 1 leaves no room for a spread."""
    varies = cell["mode"] == "distributional" and 0 < take_and_protection(cell)[1] < 1
    return cell["protection_sd"] if varies and cell["protection_sd"] > 1e-9 else 0.0


def check_vaccine(cell: Cell) -> None:
    """For a trial without marks."""
    if cell["mode"] == "some_or_none":
        raise CellError(
            "mode some_or_none protects against some marks only, so it needs the cohort model "
            "with mark_shares. Without marks, use all_or_none."
        )
    check_efficacy(cell, "efficacy")


def check_efficacy(cell: Cell, name: str) -> None:
    """Whether the mode can give the cell's efficacy, which the user set under this name."""
    mode, efficacy = cell["mode"], cell["efficacy"]
    if mode == "leaky":
        return
    if efficacy < 0:
        raise CellError(f"{name} ({show(efficacy)}) may be negative only when mode is leaky.")
    take, protection = take_and_protection(cell)
    if protection > 1:
        raise CellError(
            f"{name} ({show(efficacy)}) cannot exceed take ({show(take)}) when mode is {mode}: "
            "responders would be more than fully protected."
        )
    if mode == "distributional" and cell["protection_distribution"] == "beta":
        widest = math.sqrt(protection * (1 - protection))
        if 0 < widest <= cell["protection_sd"]:
            raise CellError(
                f"protection_sd ({show(cell['protection_sd'])}) must be below {widest:.4g} for a "
                f"beta distribution with mean {name} / take = {protection:.4g}."
            )
