"""The tables of sizes: a row for each cell and estimator, and each estimator's worst cell."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import pandas as pd

from vaxcube.core.effects import EFFICACY
from vaxcube.design.parameters import looks_of
from vaxcube.sizing.parameter import PARTICIPANTS, PARTNER_SHARE, CellSizing, SizeParameter
from vaxcube.sizing.power_curve import Z_95, Goal
from vaxcube.sizing.search import Outcome
from vaxcube.study import Study

REACHED, UNREACHABLE, UNDECIDED = "reached", "unreachable", "undecided"
NO_EFFECT, NOT_APPLICABLE = "no_effect", "not_applicable"
#: A caution is given if this proportion of trials fall short of their size.
_NOTABLE_SHORTFALL = 0.01


class Row(NamedTuple):
    """The result for one cell and estimator.

    `power` and the means come from fresh trials at `size`. If there is no size, `power` is the
    highest that was found.
    """

    status: str
    size: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    power: float = math.nan
    power_mcse: float = math.nan
    replicates: int = 0
    mean_cases: float = math.nan
    mean_duration: float = math.nan
    reason: str = ""


def row_of(sizing: CellSizing, column: int, outcome: Outcome | None, goal: Goal) -> Row:
    """Turn a search's outcome into a row. If it has no size, the row gives the reason."""
    if lacking := sizing.why_not_applicable(column):
        return Row(NOT_APPLICABLE, reason=lacking)
    if outcome is None:
        return Row(NO_EFFECT, reason=_why_no_effect(sizing, column))
    fresh, parameter = outcome.fresh, sizing.parameter
    row = Row(UNREACHABLE, power=fresh.power, power_mcse=fresh.mcse, replicates=fresh.trials)
    if outcome.crossing:
        size, lower, upper = map(parameter.value, outcome.crossing)
        return row._replace(
            status=REACHED,
            size=size,
            lower=lower,
            upper=upper,
            mean_cases=fresh.cases / fresh.trials,
            mean_duration=fresh.duration / fresh.trials,
            reason="; ".join(_remarks(sizing, outcome)),
        )
    if not parameter.is_saturated(fresh) and fresh.z_against(goal.power) > -Z_95:
        reason = "at best the power is too near the goal to tell; try more replicates"
        return row._replace(status=UNDECIDED, reason=reason)
    return row._replace(reason=_why_unreachable(sizing, outcome))


def _why_no_effect(sizing: CellSizing, column: int) -> str:
    if sizing.study.estimators[column].effect == EFFICACY:
        return f"the efficacy is not above null_efficacy ({sizing.cell.null_efficacy:g})"
    return "the estimator's null hypothesis is true"


def _remarks(sizing: CellSizing, outcome: Outcome) -> list[str]:
    assert outcome.crossing
    fresh = outcome.fresh
    people, cases = (n / fresh.trials for n in (fresh.short_of_people, fresh.short_of_cases))
    remarks = {
        "the smallest valid size is enough": outcome.size == sizing.sizes.floor,
        "no size is sure to be enough": outcome.crossing.upper == math.inf,
        f"{people:.0%} of trials run short of people": people >= _NOTABLE_SHORTFALL,
        f"{cases:.0%} of trials miss their target of cases": cases >= _NOTABLE_SHORTFALL,
        f"confirmed at attempt {outcome.failures + 1}": outcome.failures,
    }
    return [remark for remark, holds in remarks.items() if holds]


def _why_unreachable(sizing: CellSizing, outcome: Outcome) -> str:
    parameter, best, largest = sizing.parameter, outcome.fresh, outcome.largest
    if best.power - largest.power > 3 * math.hypot(best.mcse, largest.mcse, 1 / largest.trials):
        peak = parameter.show(parameter.value(outcome.size))
        return f"power peaks near {parameter.name} = {peak}, then falls"
    if parameter.is_saturated(largest) and parameter is PARTICIPANTS:
        return f"only about {_roughly(largest.enrolled / largest.trials)} people can be enrolled"
    if parameter.is_saturated(largest):
        return f"follow-up ends after about {_roughly(largest.cases / largest.trials)} cases"
    if parameter is PARTNER_SHARE:
        return "even a partner_share of 1 is not enough"
    if (
        parameter is PARTICIPANTS
        and (looks := looks_of(sizing.cell))
        and not largest.short_of_cases
    ):
        return f"power levels off, since the trial stops at {looks[-1]:,} cases"
    limit = (
        f"{parameter.name} = {parameter.show(sizing.sizes.ceiling)}, the most that the study allows"
    )
    if best.rejections:
        return f"no size is enough up to {limit}"
    return f"the test never rejects, even at {limit}"


def _roughly(number: float) -> str:
    return f"{float(f'{number:.2g}'):,.0f}"


@dataclass(frozen=True, repr=False)
class Sizes:
    """The sample sizes that `size` found.

    Attributes
    ----------
    vary : str
        The design parameter that was solved for.
    power : float
        The power that was asked for.
    cells : DataFrame
        One row per cell and estimator, indexed by the study's axes and `estimator`. The first
        column, named after `vary`, is the size, and `lower` and `upper` are its 95% Monte Carlo
        confidence limits. `power`, `power_mcse`, `replicates`, `mean_cases` and `mean_duration`
        come from fresh trials at that size. `status` is ``reached``, ``unreachable``,
        ``undecided``, ``no_effect`` or ``not_applicable``, and `reason` explains it or gives a
        caution.
    worst : DataFrame
        For each estimator, the row of the cell that needs the largest trial. It has no size if any
        cell cannot reach the power. Cells in which the null hypothesis is true, or the estimator
        does not apply, do not count.

    Examples
    --------
    >>> import vaxcube
    >>> study = {"model": "cohort", "estimators": ["cox"], "grid": {"efficacy": [0, 0.5, 0.8]}}
    >>> sizes = vaxcube.size(study, power=0.8, replicates=100, workers=0, progress=False)
    >>> sizes.cells["status"].tolist()
    ['no_effect', 'reached', 'reached']
    >>> sizes.worst.index.tolist()
    [(0.5, 'cox')]
    """

    vary: str
    power: float
    cells: pd.DataFrame
    worst: pd.DataFrame

    def __repr__(self) -> str:
        title = f"Smallest {self.vary} for a power of {self.power:g}"
        return f"{title}\n{self.cells}\n\nWorst cell\n{self.worst}"


def tabulate(
    study: Study,
    parameter: SizeParameter,
    goal: Goal,
    sizings: Sequence[CellSizing],
    rows: list[list[Row]],
) -> Sizes:
    """Build the tables from `rows`, which are indexed by cell and then by estimator."""
    names = study.estimator_names

    def table(places: list[tuple[int, int]], own: list[Row]) -> pd.DataFrame:
        labels = [(*sizings[place].labels, names[column]) for place, column in places]
        index = pd.MultiIndex.from_tuples(labels, names=[*study.grid.names, "estimator"])
        frame = pd.DataFrame(own, index if study.grid.axes else index.get_level_values(0))
        frame = frame[[*Row._fields[1:-1], "status", "reason"]].rename(
            columns={"size": parameter.name}
        )
        return frame.astype({parameter.name: float, "lower": float, "upper": float})

    every = [(place, column) for place in range(len(rows)) for column in range(len(names))]
    worst = [worst_of([row[column] for row in rows], parameter) for column in range(len(names))]
    return Sizes(
        parameter.name,
        goal.power,
        table(every, [rows[place][column] for place, column in every]),
        table([(place, k) for k, (place, _) in enumerate(worst)], [row for _, row in worst]),
    )


def worst_of(rows: Sequence[Row], parameter: SizeParameter) -> tuple[int, Row]:
    """Return the position and the row of an estimator's worst cell."""
    order = (NO_EFFECT, REACHED, UNDECIDED, UNREACHABLE)

    def severity(place: int) -> tuple[int, float]:
        row = rows[place]
        rank = order.index(row.status) if row.status in order else -1
        return rank, row.size if row.status == REACHED else -row.power if row.replicates else 0

    place = max(range(len(rows)), key=severity)
    worst = rows[place]
    if worst.status != REACHED:
        return place, worst
    # The largest of several similar estimates is biased upwards, so Bonferroni's correction is
    # applied to their lower limits.
    contenders = [row for row in rows if row.upper >= worst.lower]
    stretch = NormalDist().inv_cdf(1 - 0.025 / len(contenders)) / Z_95
    lower = max(row.size - stretch * (row.size - row.lower) for row in contenders)
    lower = parameter.value(max(math.floor(lower * parameter.steps + 1e-6), 1))
    return place, worst._replace(lower=lower, upper=max(row.upper for row in contenders))
