"""The parameters that models share, and the rules on how their values go together.

Importing this module loads no compiled code, so a study is checked quickly.
"""

import itertools
import math
from dataclasses import dataclass

from vaxcube.core.kinds import Count, Fraction, Label, ListOf, Rate, Time
from vaxcube.core.parameters import CellError, Parameters, parameter
from vaxcube.core.results import Hypothesis, Settings
from vaxcube.text import show

MAX_PARTICIPANTS = 1_000_000
MAX_LOOKS = 50
ANY_EFFICACY = Fraction(ge=-10, le=1)
_CASES = Count(ge=1, le=10_000_000)


@dataclass(frozen=True)
class VaccineParameters(Parameters):
    """How the vaccine protects at its peak."""

    mode: str = parameter(
        Label("leaky", "all_or_none", "mixed", "distributional", "some_or_none"),
        "leaky",
        "The vaccine's mode of action; some_or_none needs the cohort model's marks",
    )
    efficacy: float = parameter(
        ANY_EFFICACY,
        0.5,
        "Peak vaccine efficacy: the mean reduction in risk per exposure; negative is harm "
        "(leaky only)",
    )
    take: float | None = parameter(
        Fraction(gt=0, le=1),
        None,
        "Proportion of vaccinees who respond (mixed, distributional and some_or_none)",
        unset="0.75; 1 if distributional",
    )
    protection_sd: float = parameter(
        Fraction(ge=0, le=1),
        0.167,
        "Standard deviation of responders' protection, before any truncation (distributional)",
    )
    protection_distribution: str = parameter(
        Label("normal", "beta"), "normal", "Distribution of responders' protection (distributional)"
    )

    @property
    def stated_take(self) -> float:
        """`take` or its default, for the modes that use the parameter."""
        return self.take or (1.0 if self.mode == "distributional" else 0.75)

    @property
    def take_and_protection(self) -> tuple[float, float]:
        """The proportion of vaccinees who respond, and their mean degree of protection."""
        if self.mode == "leaky":
            return 1.0, self.efficacy
        if self.mode in ("all_or_none", "some_or_none"):
            return self.efficacy, 1.0
        return self.stated_take, self.efficacy / self.stated_take

    @property
    def protection_spread(self) -> float:
        """The standard deviation in use. Protection with a mean of 0 or 1 cannot vary."""
        varies = self.mode == "distributional" and 0 < self.take_and_protection[1] < 1
        return self.protection_sd if varies and self.protection_sd > 1e-9 else 0.0


@dataclass(frozen=True)
class RegimenParameters(VaccineParameters):
    """When protection starts and how it wanes."""

    lag: float = parameter(Time(ge=0, le=100), 0.0, "Mean time from entry until protection starts")
    lag_shape: str = parameter(
        Label("exponential", "fixed"), "exponential", "Distribution of the lag"
    )
    waning_half_life: float = parameter(
        Time(gt=0, le=math.inf),
        math.inf,
        "Time from the start of protection until half of it is gone",
    )
    waning_shape: str = parameter(
        Label("abrupt", "gradual"),
        "abrupt",
        "Each person loses all protection at a random time, or it decays in everyone",
    )


@dataclass(frozen=True)
class EnrolmentParameters(Parameters):
    participants: int = parameter(
        Count(ge=2, le=MAX_PARTICIPANTS), 4000, "People to enrol", planned=True
    )
    allocation: float = parameter(
        Fraction(gt=0, lt=1),
        0.5,
        "Proportion of participants randomised to the vaccine, rounded to an exact count",
        planned=True,
    )


@dataclass(frozen=True)
class FollowUpParameters(Parameters):
    follow_up: float = parameter(
        Time(gt=0, le=100), 2.0, "How long each participant is followed", planned=True
    )
    accrual: float = parameter(Time(ge=0, le=50), 0.0, "How long enrolment takes", planned=True)
    dropout: float = parameter(Rate(ge=0, le=100), 0.0, "Hazard of loss to follow-up")
    count_from: float = parameter(
        Time(ge=0, le=100),
        0.0,
        "Time after entry at which person-time starts; earlier cases leave the analysis",
        planned=True,
    )
    visit_interval: float = parameter(
        Time(ge=0, le=100),
        0.0,
        "Time between the visits that detect infections; 0 gives exact times",
        planned=True,
    )
    estimand_time: float | None = parameter(
        Time(gt=0, le=100),
        None,
        "Time after entry at which the window of the average and cumulative estimands ends",
        unset="follow_up",
        planned=True,
    )

    @property
    def window(self) -> tuple[float, float]:
        """The times from entry over which the average and cumulative estimands are taken."""
        return self.count_from, self.estimand_time or self.follow_up


@dataclass(frozen=True)
class MonitoringParameters(Parameters):
    """When an event-driven or group-sequential trial is analysed, and when it stops."""

    target_cases: int | None = parameter(
        _CASES, None, "The data are cut when this many cases have been detected", planned=True
    )
    looks: tuple[int, ...] = parameter(
        ListOf(_CASES, most=MAX_LOOKS),
        (),
        "Case counts at which the trial is analysed and may stop; the last is the target",
        planned=True,
    )
    spending: str | None = parameter(
        Label("obrien_fleming", "pocock"),
        None,
        "The alpha spending function, unless success_cases sets the boundaries",
        unset="obrien_fleming",
        planned=True,
    )
    success_cases: tuple[int, ...] = parameter(
        ListOf(Count(ge=-1, le=10_000_000), most=MAX_LOOKS),
        (),
        "For each look, the most vaccine cases that stop the trial for success; -1 for none",
        planned=True,
    )
    futility_cases: tuple[int, ...] = parameter(
        ListOf(_CASES, most=MAX_LOOKS),
        (),
        "For the first looks, the fewest vaccine cases that stop the trial for futility",
        planned=True,
    )


@dataclass(frozen=True)
class Cell(VaccineParameters, EnrolmentParameters, Hypothesis):
    """One point of a study's grid. These are the parameters that every model has."""


@dataclass(frozen=True)
class TimedCell(Cell, RegimenParameters, FollowUpParameters, Settings):
    """A cell of a model that follows its participants through time."""


def looks_of(cell: Parameters) -> tuple[int, ...]:
    """The case counts at which a trial is analysed; none if it runs to the end of follow-up."""
    if not isinstance(cell, MonitoringParameters):
        return ()
    return cell.looks or ((cell.target_cases,) if cell.target_cases else ())


def check_vaccine(vaccine: VaccineParameters) -> None:
    """Check the vaccine of a trial without marks."""
    if vaccine.mode == "some_or_none":
        raise CellError(
            "mode some_or_none protects against some marks only, so it needs the cohort model "
            "with mark_shares. Without marks, use all_or_none."
        )
    check_efficacy(vaccine, "efficacy")


def check_efficacy(vaccine: VaccineParameters, name: str) -> None:
    """Check that the mode can give the efficacy, which the user set under this name."""
    mode, efficacy = vaccine.mode, vaccine.efficacy
    if mode == "leaky":
        return
    if efficacy < 0:
        raise CellError(f"{name} ({show(efficacy)}) may be negative only when mode is leaky.")
    take, protection = vaccine.take_and_protection
    if protection > 1:
        raise CellError(
            f"{name} ({show(efficacy)}) cannot exceed take ({show(take)}) when mode is {mode}: "
            "responders would be more than fully protected."
        )
    if mode == "distributional" and vaccine.protection_distribution == "beta":
        widest = math.sqrt(protection * (1 - protection))
        if 0 < widest <= vaccine.protection_sd:
            raise CellError(
                f"protection_sd ({show(vaccine.protection_sd)}) must be below {widest:.4g} for a "
                f"beta distribution with mean {name} / take = {protection:.4g}."
            )


def check_enrolment(cell: EnrolmentParameters) -> None:
    participants, allocation = cell.participants, cell.allocation
    if not 0 < math.floor(participants * allocation + 0.5) < participants:
        raise CellError(
            f"allocation ({show(allocation)}) of {participants} participants leaves an arm empty."
        )


def check_follow_up(cell: FollowUpParameters) -> None:
    if cell.count_from >= cell.follow_up:
        raise CellError(
            f"count_from ({cell.count_from:g} years) must be less than follow_up "
            f"({cell.follow_up:g} years), or no case could count."
        )


def check_monitoring(cell: MonitoringParameters) -> None:
    looks = looks_of(cell)
    if any(early >= late for early, late in itertools.pairwise(looks)):
        raise CellError(f"looks ({show(looks)}) must be case counts that rise.")
    if cell.target_cases and cell.target_cases != looks[-1]:
        raise CellError(
            f"the last of looks ({looks[-1]}) is the target, but target_cases is "
            f"{cell.target_cases}. Leave target_cases out."
        )
    if cell.spending and not looks:
        raise CellError("spending needs looks, the case counts over which alpha is spent.")
    if cell.success_cases or cell.futility_cases:
        _check_count_boundaries(cell, looks)


def _check_count_boundaries(cell: MonitoringParameters, looks: tuple[int, ...]) -> None:
    success, futility = cell.success_cases, cell.futility_cases
    if cell.spending:
        raise CellError("the bounds come from spending or from success_cases, not from both.")
    if len(success) != len(looks) or not success or len(futility) > len(looks):
        raise CellError(
            f"success_cases needs one count for each of the {len(looks)} looks, and "
            f"futility_cases at most one; they have {len(success)} and {len(futility)}."
        )
    for place, (look, most) in enumerate(zip(looks, success, strict=True)):
        if most >= look:
            raise CellError(f"success_cases ({most}) must be fewer than its look's {look} cases.")
        if place < len(futility) and futility[place] <= most:
            raise CellError(
                f"futility_cases ({futility[place]}) must be above success_cases ({most}) "
                f"at the look at {look} cases."
            )
