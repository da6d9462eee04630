"""The epidemic model's parameters and rules."""

import math
from dataclasses import dataclass

from vaxcube.core.effects import EFFICACY
from vaxcube.core.kinds import DAYS_A_YEAR, Count, Fraction, Label, ListOf, Number, Rate, Time
from vaxcube.core.parameters import CellError, Parameters, parameter
from vaxcube.design.parameters import (
    MonitoringParameters,
    TimedCell,
    check_enrolment,
    check_follow_up,
    check_monitoring,
    check_vaccine,
)
from vaxcube.kernels.model import TRIAL_OUTPUTS, Model, TrialOutput, observed_in_time

MAX_EXACT_POPULATION = 10_000_000
#: The most exposures that one trial could have if every partner were infected and most infectious.
MAX_EXPOSURES = 100_000_000_000

_PARTNERS = Rate(ge=0, le=10_000)
_WEIGHTS = ListOf(Number(ge=0, le=1e9), 6)


@dataclass(frozen=True)
class EpidemicParameters(Parameters):
    """All that the epidemic depends on until the trial opens."""

    population: int = parameter(Count(ge=1000, le=10**9), 1_000_000, "People, half of them women")
    mixing: float = parameter(
        Number(gt=0, le=1e6),
        1.0,
        "Weight on partners of one's own activity class: 1 is proportionate, 5 medium, 10 strong",
    )
    activity: str = parameter(
        Label("heterogeneous", "homogeneous"),
        "heterogeneous",
        "homogeneous gives everyone homogeneous_partners and the last row of transmission",
    )
    cohort: str = parameter(
        Label("sex_workers", "clients"),
        "sex_workers",
        "Who is enrolled: the women or the men of activity classes 3 to 6",
        planned=True,
    )
    start_incidence: float = parameter(
        Rate(gt=0, le=100),
        0.06,
        "Mean force of infection on the cohort's susceptibles at which the trial opens",
        planned=True,
    )
    start_phase: str = parameter(
        Label("rising", "falling"),
        "rising",
        "Open at the first crossing of start_incidence, or at the first one after the peak",
        planned=True,
    )
    initial_prevalence: float = parameter(
        Fraction(gt=0, le=1),
        0.001,
        "Proportion of sex workers in stage 1 when the epidemic starts, rounded up",
    )
    partners_women: tuple[float, ...] = parameter(
        ListOf(_PARTNERS, 6),
        (0.8, 1.5, 100.0, 200.0, 300.0, 400.0),
        "Women's new partners, by activity class",
    )
    partners_men: tuple[float, ...] = parameter(
        ListOf(_PARTNERS, 6),
        (1.0, 2.0, 5.0, 10.0, 15.0, 20.0),
        "Men's new partners, by activity class",
    )
    homogeneous_partners: float = parameter(
        _PARTNERS, 50.0, "Everyone's new partners when activity is homogeneous"
    )
    shares_women: tuple[float, ...] = parameter(
        _WEIGHTS,
        (0.66, 0.33, 0.0015, 0.0015, 0.003, 0.003),
        "Relative sizes of the women's activity classes",
    )
    shares_men: tuple[float, ...] = parameter(
        _WEIGHTS,
        (0.53, 0.27, 0.05, 0.05, 0.05, 0.05),
        "Relative sizes of the men's activity classes",
    )
    transmission: tuple[tuple[float, ...], ...] = parameter(
        ListOf(ListOf(Fraction(ge=0, le=1), 3), 3),
        ((0.16, 0.0032, 0.051), (0.087, 0.0017, 0.026), (0.05, 0.001, 0.0071)),
        "Probability that a woman infects a partner, by her stage. Rows: both in classes 1-2; "
        "only she is; she is in classes 3-6",
    )
    male_transmission_factor: float = parameter(
        Number(ge=0, le=100),
        2.0,
        "Transmission from a man to a woman, relative to the other direction",
    )
    stage_durations: tuple[float, ...] = parameter(
        ListOf(Time(ge=0.01, le=1000), 3),
        (0.5, 6.5, 1.0),
        "Mean time in each stage of infection before AIDS",
    )
    active_life: float = parameter(
        Time(ge=1, le=math.inf),
        35.0,
        "Mean time until a person dies or leaves for a reason other than AIDS",
    )
    engine: str = parameter(
        Label("fast", "exact"),
        "fast",
        "Leap the background population in steps, or simulate every event",
    )
    step: float = parameter(Time(ge=0.001, le=0.25), 7 / DAYS_A_YEAR, "The fast engine's step")


@dataclass(frozen=True)
class EpidemicCell(TimedCell, MonitoringParameters, EpidemicParameters):
    """A cell of the epidemic model."""


def _check_population(cell: EpidemicCell) -> None:
    population = cell.population
    if cell.engine == "exact" and population > MAX_EXACT_POPULATION:
        raise CellError(
            f"population ({population:,}) is above the exact engine's limit of "
            f"{MAX_EXACT_POPULATION:,}. Use the fast engine."
        )
    for name, weights in (("shares_women", cell.shares_women), ("shares_men", cell.shares_men)):
        if not population * sum(weights[2:]) >= 4 * sum(weights) > 0:
            raise CellError(
                f"{name} must put at least two people of population ({population:,}) "
                "in classes 3 to 6."
            )


def _check_transmission(cell: EpidemicCell) -> None:
    highest = max(map(max, cell.transmission)) * cell.male_transmission_factor
    if highest > 1:
        raise CellError(
            f"transmission × male_transmission_factor is a probability, but reaches {highest:g}."
        )


def _check_exposures(cell: EpidemicCell) -> None:
    is_women = cell.cohort == "sex_workers"
    partners = max((cell.partners_women if is_women else cell.partners_men)[2:])
    force = cell.homogeneous_partners if cell.activity == "homogeneous" else partners
    force *= max(map(max, cell.transmission)) * (cell.male_transmission_factor if is_women else 1)
    years = min(cell.participants, cell.population) * (cell.accrual + cell.follow_up)
    if (exposures := years * force * max(1, 1 - cell.efficacy)) > MAX_EXPOSURES:
        raise CellError(
            f"participants × years × new partners × transmission allows {exposures:.2g} exposures "
            f"in a trial, and the limit is {MAX_EXPOSURES:,}."
        )


def _cost(cell: EpidemicCell) -> float:
    years = cell.follow_up + cell.accrual + (3 if cell.start_phase == "rising" else 10)
    if cell.engine == "exact":
        return 2.5e-8 * cell.population * years
    return 2.5e-6 * years / cell.step + 3e-8 * cell.participants


EPIDEMIC = Model(
    name="epidemic",
    summary="A trial inside a heterosexual HIV epidemic (Desai et al. 1999)",
    revision=1,
    cell_type=EpidemicCell,
    outputs=(
        *TRIAL_OUTPUTS,
        TrialOutput(
            "start_time", "time from the start of the epidemic to the trial's opening", "years"
        ),
    ),
    default_estimators=("cox", "cox_adjusted", "risk_ratio", "risk_ratio_adjusted"),
    simulator_path="vaxcube.kernels.epidemic.simulator:EpidemicSimulator",
    checks=(
        check_vaccine,
        check_enrolment,
        check_follow_up,
        check_monitoring,
        _check_population,
        _check_transmission,
        _check_exposures,
    ),
    observes=observed_in_time,
    truths=lambda cell: {EFFICACY: cell.efficacy},
    cost=_cost,
    dry_run_parameters=tuple(EpidemicParameters.declared()),
)
