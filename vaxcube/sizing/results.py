"""The tables of sizes: a row for each cell and estimator, and each estimator's worst cell."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import pandas as pd
from scipy.special import bdtrc

from vaxcube.core.effects import EFFICACY
from vaxcube.design.parameters import looks_of
from vaxcube.sizing.cell import CellSizing
from vaxcube.sizing.parameter import PARTICIPANTS, PARTNER_SHARE, SizeParameter
from vaxcube.sizing.power_curve import Z_95, Goal, Totals
from vaxcube.sizing.search import Outcome
from vaxcube.study import Study
from vaxcube.study.estimands import PEAK

REACHED, UNREACHABLE, UNDECIDED = "reached", "unreachable", "undecided"
NO_EFFECT, NOT_APPLICABLE = "no_effect", "not_applicable"
#: A caution is given if this proportion of trials fall short of their size.
_NOTABLE_SHORTFALL = 0.01
#: If every test holds its level, this bounds the probability that any row is flagged.
_FAMILY_WISE_ERROR = 0.05
_TYPE_1_FIELDS = ("type_1_error", "type_1_error_mcse", "nominal_level", "exceeds_level")


class Row(NamedTuple):
    """The result for one cell and estimator.

    `power` and the means come from fresh trials at `size`. If there is no size, `power` is the
    highest that was found. The fields are in the order of the table's columns.
    """

    size: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    power: float = math.nan
    power_mcse: float = math.nan
    replicates: int = 0
    mean_cases: float = math.nan
    mean_duration: float = math.nan
    status: str = REACHED
    reason: str = ""
    type_1_error: float = math.nan
    type_1_error_mcse: float = math.nan
    nominal_level: float = math.nan
    exceeds_level: bool = False


def row_of(sizing: CellSizing, column: int, outcome: Outcome | None, goal: Goal) -> Row:
    """Turn a search's outcome into a row. If it has no size, the row gives the reason."""
    if lacking := sizing.why_not_applicable(column):
        return Row(status=NOT_APPLICABLE, reason=lacking)
    if outcome is None:
        return Row(status=NO_EFFECT, reason=_why_no_effect(sizing, column))
    fresh, parameter = outcome.fresh, sizing.parameter
    row = Row(status=UNREACHABLE, power=fresh.power, power_mcse=fresh.mcse, replicates=fresh.trials)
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


def with_type_1_error(row: Row, null: Totals, level: float, rows_tested: int) -> Row:
    """Add the rejection rate of trials under the null hypothesis, and flag it if it is too high.

    The flag is an exact one-sided binomial test, with Bonferroni's correction for the rows tested.
    """
    p_value = bdtrc(null.rejections - 1, null.trials, level)
    return row._replace(
        type_1_error=null.power,
        type_1_error_mcse=null.mcse,
        nominal_level=level,
        exceeds_level=bool(p_value < _FAMILY_WISE_ERROR / rows_tested),
    )


def _why_no_effect(sizing: CellSizing, column: int) -> str:
    if sizing.study.estimators[column].effect == EFFICACY:
        name = "efficacy" if sizing.estimand == PEAK else sizing.estimand.label([sizing.cell])
        return f"the {name} is not above null_efficacy ({sizing.cell.null_efficacy:g})"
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
        caution. `type_1_error` and `type_1_error_mcse` come from fresh trials of that size under
        the test's null hypothesis, and are NaN if there is no size or the model cannot make the
        null hypothesis true. `exceeds_level` flags a type I error that is above `nominal_level` by
        more than Monte Carlo error, in which case the size should not be used.
    worst : DataFrame
        For each estimator, the row of the cell that needs the largest trial. It has no size if any
        cell cannot reach the power. Cells in which the null hypothesis is true, or the estimator
        does not apply, do not count. If the estimator is flagged in any cell, the columns on type
        I error are those of the flagged cell in which it is highest.
    estimand : str
        The estimand that decided in which cells the null hypothesis is true, such as "average
        efficacy from 0 to 2 years". It is empty if no estimator is of efficacy against infection.
    title : str
        A heading for the tables.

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
    estimand: str = ""

    @property
    def title(self) -> str:
        estimand = f" (estimand: {self.estimand})" if self.estimand else ""
        return f"Smallest {self.vary} for a power of {self.power:g}{estimand}"

    def __repr__(self) -> str:
        return f"{self.title}\n{self.cells}\n\nWorst cell\n{self.worst}"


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
        frame = frame.rename(columns={"size": parameter.name})
        return frame.astype({parameter.name: float, "lower": float, "upper": float})

    every = [(place, column) for place in range(len(rows)) for column in range(len(names))]
    worst = [worst_of([row[column] for row in rows], parameter) for column in range(len(names))]
    of_efficacy = any(estimator.effect == EFFICACY for estimator in study.estimators)
    return Sizes(
        parameter.name,
        goal.power,
        table(every, [rows[place][column] for place, column in every]),
        table([(place, k) for k, (place, _) in enumerate(worst)], [row for _, row in worst]),
        sizings[0].estimand.label(sizing.cell for sizing in sizings) if of_efficacy else "",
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
    if flagged := [row for row in rows if row.exceeds_level]:
        highest = max(flagged, key=lambda row: row.type_1_error)
        worst = worst._replace(**{name: getattr(highest, name) for name in _TYPE_1_FIELDS})
    if worst.status != REACHED:
        return place, worst
    # The largest of several similar estimates is biased upwards, so Bonferroni's correction is
    # applied to their lower limits.
    contenders = [row for row in rows if row.upper >= worst.lower]
    stretch = NormalDist().inv_cdf(1 - 0.025 / len(contenders)) / Z_95
    lower = max(row.size - stretch * (row.size - row.lower) for row in contenders)
    lower = parameter.value(max(math.floor(lower * parameter.steps + 1e-6), 1))
    return place, worst._replace(lower=lower, upper=max(row.upper for row in contenders))
