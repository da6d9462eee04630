"""The cohort model's own parameters: exposure, pathogen types and a baseline marker."""

import math
from dataclasses import dataclass
from typing import Any

from vaxcube.core.kinds import Count, Flag, Fraction, Kind, Label, ListOf, Number, Rate, plain
from vaxcube.core.parameters import Parameters, parameter
from vaxcube.core.steps import Pairs, Steps
from vaxcube.design.parameters import ANY_EFFICACY, MonitoringParameters, TimedCell
from vaxcube.text import show_briefly

DEFAULT_INCIDENCE = 0.05
MAX_MARKS = 1000
#: Proportions may miss 1 by this much, so that 0.333 will do for a third.
_ROUNDING = 0.0011
_PROPORTIONS = ListOf(Fraction(ge=0, le=1), most=MAX_MARKS)


class Proportions(Kind):
    """Proportions that sum to 1, or a list of such lists."""

    depth = 2

    @property
    def rule(self) -> str:
        return (
            f"a list of up to {MAX_MARKS:,} proportions that sum to 1, "
            "or one such for each risk class"
        )

    def parse(self, value: Any) -> tuple[Any, ...]:
        items = plain(value)
        if not isinstance(items, list | tuple) or len(items) > MAX_MARKS:
            raise self.refusal(value)
        if not any(isinstance(plain(item), list | tuple) for item in items):
            return _summing_to_one(items) if items else ()
        lists = []
        for place, item in enumerate(items, start=1):
            try:
                lists.append(_summing_to_one(item))
            except ValueError as error:
                raise ValueError(f"list {place}: {error}") from None
        if len(set(map(len, lists))) > 1:
            raise self.refusal(value, "Each list needs a proportion for every mark.")
        return tuple(lists)


def _summing_to_one(value: Any) -> tuple[float, ...]:
    proportions = _PROPORTIONS.parse(value)
    if abs(math.fsum(proportions) - 1) > _ROUNDING:
        raise ValueError(
            f"must sum to 1, but {show_briefly(proportions)} sums to {math.fsum(proportions):g}."
        )
    return proportions


@dataclass(frozen=True)
class ExposureParameters(Parameters):
    incidence: float | None = parameter(
        Rate(ge=0, le=1000),
        None,
        "Hazard of a control of average risk",
        unset=f"{DEFAULT_INCIDENCE}, or solved from attack_rate",
    )
    attack_rate: float | None = parameter(
        Fraction(ge=0, lt=1),
        None,
        "Proportion of controls infected within follow_up if none drop out; give it or incidence",
    )
    incidence_curve: Pairs = parameter(
        Steps(),
        (),
        "Seasons and waves: from each time after the trial opens, a multiplier of incidence",
    )
    risk: str = parameter(
        Label("uniform", "two_point", "gamma"),
        "uniform",
        "Distribution of people's relative risk, which has mean 1",
    )
    high_risk_share: float = parameter(
        Fraction(ge=0, le=1), 0.05, "Proportion at high risk (two_point)"
    )
    high_risk_factor: float = parameter(
        Number(ge=1, le=1e6), 10.0, "Their risk relative to the others' (two_point)"
    )
    risk_variance: float = parameter(Number(ge=0, le=100), 1.0, "Variance of relative risk (gamma)")
    recurrent: bool = parameter(Flag(), False, "Whether people stay at risk after an episode")


@dataclass(frozen=True)
class MarkParameters(Parameters):
    """Pathogen types, for sieve analysis."""

    mark_shares: tuple[Any, ...] = parameter(
        Proportions(),
        (),
        "Proportion of exposures with each mark (pathogen type); if by risk class, lowest first",
    )
    efficacy_by_mark: tuple[float, ...] = parameter(
        ListOf(ANY_EFFICACY, most=MAX_MARKS),
        (),
        "Efficacy against each mark, in place of efficacy; without mark_shares they are equal",
    )
    protected_marks: tuple[int, ...] = parameter(
        ListOf(Count(ge=0, lt=MAX_MARKS), most=MAX_MARKS),
        (0,),
        "The marks, numbered from 0, against which responders are protected (some_or_none)",
    )
    replacement_bias: float = parameter(
        Fraction(ge=0, le=1),
        0.0,
        "Probability that the exposure after a blocked one repeats its mark instead of a new draw",
    )


@dataclass(frozen=True)
class MarkerParameters(Parameters):
    """A baseline marker of participants, for correlates analysis."""

    marker_share: float = parameter(
        Fraction(ge=0, le=1), 0.0, "Proportion who carry a baseline marker"
    )
    marker_risk: float = parameter(
        Number(ge=0, le=1e6),
        1.0,
        "Carriers' hazard relative to the others', in both arms; the mean stays the same",
    )
    marker_efficacy: float | None = parameter(
        ANY_EFFICACY, None, "Efficacy among carriers", unset="the same as among the others"
    )


@dataclass(frozen=True)
class CohortCell(
    TimedCell, MonitoringParameters, ExposureParameters, MarkParameters, MarkerParameters
):
    """A cell of the cohort model."""
