"""A search's outcome as a row of the answer, with the reason if it has no size."""

import math
from typing import NamedTuple

from vaxcube.core.effects import EFFICACY
from vaxcube.design.parameters import looks_of
from vaxcube.sizing.dial import PARTICIPANTS, PARTNER_SHARE
from vaxcube.sizing.evidence import Z_95, Goal
from vaxcube.sizing.scenario import Scenario
from vaxcube.sizing.search import Outcome

REACHED, UNREACHABLE, UNDECIDED = "reached", "unreachable", "undecided"
NO_EFFECT, NOT_APPLICABLE = "no_effect", "not_applicable"
#: The share of trials that may fall short of their size without a remark.
_FEW = 0.01


class Row(NamedTuple):
    """`power` and the means are from fresh trials at `size`; without one, `power` is the best."""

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


def row_of(scenario: Scenario, column: int, outcome: Outcome | None, goal: Goal) -> Row:
    if lacking := scenario.lacks(column):
        return Row(NOT_APPLICABLE, reason=lacking)
    if outcome is None:
        return Row(NO_EFFECT, reason=_no_effect(scenario, column))
    fresh, dial = outcome.fresh, scenario.dial
    row = Row(UNREACHABLE, power=fresh.power, power_mcse=fresh.mcse, replicates=fresh.trials)
    if outcome.crossing:
        size, lower, upper = map(dial.value, outcome.crossing)
        return row._replace(
            status=REACHED,
            size=size,
            lower=lower,
            upper=upper,
            mean_cases=fresh.cases / fresh.trials,
            mean_duration=fresh.duration / fresh.trials,
            reason="; ".join(_remarks(scenario, outcome)),
        )
    if not dial.is_spent(fresh) and fresh.against(goal.power) > -Z_95:
        reason = "at best the power is too near the goal to tell; try more replicates"
        return row._replace(status=UNDECIDED, reason=reason)
    return row._replace(reason=_obstacle(scenario, outcome))


def _no_effect(scenario: Scenario, column: int) -> str:
    if scenario.study.estimators[column].effect == EFFICACY:
        return f"the efficacy is not above null_efficacy ({scenario.cell.null_efficacy:g})"
    return "the estimator's null hypothesis is true"


def _remarks(scenario: Scenario, outcome: Outcome) -> list[str]:
    assert outcome.crossing
    fresh = outcome.fresh
    people, cases = (n / fresh.trials for n in (fresh.short_of_people, fresh.short_of_cases))
    remarks = {
        "the least that can be tried is enough": outcome.size == scenario.sizes.floor,
        "no size is sure to be enough": outcome.crossing.upper == math.inf,
        f"{people:.0%} of trials run short of people": people >= _FEW,
        f"{cases:.0%} of trials miss their target of cases": cases >= _FEW,
        f"confirmed at attempt {outcome.failures + 1}": outcome.failures,
    }
    return [remark for remark, holds in remarks.items() if holds]


def _obstacle(scenario: Scenario, outcome: Outcome) -> str:
    dial, best, largest = scenario.dial, outcome.fresh, outcome.largest
    if best.power - largest.power > 3 * math.hypot(best.mcse, largest.mcse, 1 / largest.trials):
        return f"power peaks near {dial.name} = {dial.show(dial.value(outcome.size))}, then falls"
    if dial.is_spent(largest) and dial is PARTICIPANTS:
        return f"only about {_roughly(largest.enrolled / largest.trials)} people can be enrolled"
    if dial.is_spent(largest):
        return f"follow-up ends after about {_roughly(largest.cases / largest.trials)} cases"
    if dial is PARTNER_SHARE:
        return "even a partner_share of 1 is not enough"
    if dial is PARTICIPANTS and (looks := looks_of(scenario.cell)) and not largest.short_of_cases:
        return f"power levels off, since the trial stops at {looks[-1]:,} cases"
    limit = f"{dial.name} = {dial.show(scenario.sizes.ceiling)}, the most that the study allows"
    if best.rejections:
        return f"nothing is enough up to {limit}"
    return f"the test never rejects, even at {limit}"


def _roughly(number: float) -> str:
    return f"{float(f'{number:.2g}'):,.0f}"
