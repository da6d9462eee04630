"""A Cox model of the first event in which each person has a normal log frailty.

It is fitted by penalised partial likelihood, with the variance from McGilchrist's (1993) REML
equation. As in Therneau, Grambsch and Pankratz (2003), the frailties' block of the information
is taken as diagonal, which keeps the cost linear in the people.
"""

import math
from typing import NamedTuple

import numpy as np

from vaxcube.core.jit import inlined, kernel
from vaxcube.core.record import Bytes, CountingProcess, Floats, Ints, Record
from vaxcube.core.results import Result, Settings
from vaxcube.estimators.regression.fit import Fitted, efficacy
from vaxcube.estimators.regression.hazards import Sweep, fit_hazards, sweep
from vaxcube.estimators.zero_events import zero_event_result
from vaxcube.survival.newton import add_step, newton_step
from vaxcube.survival.risk_set_index import index_risk_sets

#: The variances tried in turn to bracket the root. Below the last, the frailty is taken as none.
_FIRST_VARIANCE, _LEAST_VARIANCE, _MOST_VARIANCE = 0.2, 0.003, 20.0
_MOST_SWEEPS = 2000


class _DivergedError(ArithmeticError):
    pass


class _State(NamedTuple):
    covariance: Floats
    #: Above 0 if the frailties are more spread out than the variance allows for.
    excess: float


def cox_frailty(record: Record, settings: Settings) -> Result:
    return zero_event_result(record, settings) or efficacy(
        fit_cox_frailty(record, settings), settings
    )


def fit_cox_frailty(record: Record, settings: Settings) -> Fitted | None:
    spells = record.first_event_process().pooled()
    model = _Model(spells)
    try:
        variance = (
            model.estimate_variance()
            if settings.frailty_variance is None
            else settings.frailty_variance
        )
        if variance == 0:
            return fit_hazards(spells, slots=model.slots)
        covariance = model.solve(variance, 1e-8).covariance
    except _DivergedError:
        return None
    return Fitted(model.coefficients, covariance)


class _Model:
    def __init__(self, spells: CountingProcess) -> None:
        self._spells, self.slots = spells, index_risk_sets(spells)
        self.coefficients = np.zeros(spells.design_matrix.shape[1])
        self._frailties, self._variance = np.zeros(spells.person[-1] + 1), 1.0

    def estimate_variance(self) -> float:
        """Bracket the root by doubling or halving, then close in by false position."""
        near = (_FIRST_VARIANCE, self._excess(_FIRST_VARIANCE))
        factor = 2.0 if near[1] > 0 else 0.25
        while True:
            if not _LEAST_VARIANCE <= (variance := near[0] * factor) <= _MOST_VARIANCE:
                return 0.0 if factor < 1 else near[0]
            far = (variance, self._excess(variance))
            if (far[1] > 0) != (near[1] > 0):
                break
            near = far
        for _ in range(20):
            last, variance = variance, (near[0] * far[1] - far[0] * near[1]) / (far[1] - near[1])
            if abs(variance - last) < 1e-3:
                break
            point = (variance, self._excess(variance))
            near, far = (point, far) if (point[1] > 0) == (near[1] > 0) else (near, point)
        return variance

    def _excess(self, variance: float) -> float:
        return self.solve(variance, 2e-5 * variance).excess

    def solve(self, variance: float, precision: float) -> _State:
        """Move the coefficients and frailties to the maximum for this variance."""
        # Frailties are about proportional to their variance, which makes a good start.
        self._frailties *= min(variance / self._variance, 1.5)
        self._variance = variance
        spells, frailties = self._spells, self._frailties
        for _ in range(_MOST_SWEEPS):
            at = sweep(
                self.slots, spells.design_matrix, self.coefficients, frailties[spells.person]
            )
            moved, covariance, excess = _step(
                at, spells.person, spells.event, variance, self.coefficients, frailties
            )
            if moved < precision:
                return _State(covariance, excess)
            if not math.isfinite(moved):
                break
        raise _DivergedError


@kernel
def _step(
    at: Sweep, person: Ints, event: Bytes, variance: float, coefficients: Floats, frailties: Floats
) -> tuple[float, Floats, float]:
    """One Newton step, in place: how far a frailty or the arm moved, and the _State."""
    people, width = frailties.size, coefficients.size
    score, information, cross = np.zeros(people), np.zeros(people), np.zeros((people, width))
    for row in range(person.size):
        score[person[row]] += event[row] - at.expected[row]
        information[person[row]] += at.variance[row]
        for term in range(width):
            cross[person[row], term] += at.leverage[row, term]
    # The frailties are eliminated, which leaves a small system for the coefficients.
    gradient, profile, spread = at.gradient.copy(), at.information.copy(), np.zeros((width, width))
    squares = freedom = 0.0
    for k in range(people):
        score[k] -= frailties[k] / variance
        weight = 1 / (information[k] + 1 / variance)
        squares += frailties[k] ** 2
        freedom += information[k] * weight
        information[k] = weight
        for term in range(width):
            gradient[term] -= cross[k, term] * weight * score[k]
            for other in range(width):
                profile[term, other] -= cross[k, term] * weight * cross[k, other]
                spread[term, other] += cross[k, term] * weight**2 * cross[k, other]
    step, _, covariance = newton_step(gradient, profile)
    add_step(coefficients, step, 1.0)
    for term in range(width):
        for other in range(width):
            freedom -= covariance[term, other] * spread[term, other] / variance
    moved = _move_frailties(frailties, score, information, cross, step)
    moved = moved + abs(step[0])  # a sum, so that a NaN shows
    return moved, covariance, squares / (variance * freedom) - 1


@inlined
def _move_frailties(
    frailties: Floats, score: Floats, weight: Floats, cross: Floats, step: Floats
) -> float:
    """The likelihood ignores their mean, so the penalty puts it at 0."""
    total = 0.0
    for k in range(frailties.size):
        for term in range(step.size):
            score[k] -= cross[k, term] * step[term]
        score[k] = min(max(score[k] * weight[k], -1.0), 1.0)
        total += frailties[k] + score[k]
    moved = 0.0
    for k in range(frailties.size):
        change = score[k] - total / frailties.size
        frailties[k] += change
        moved = max(moved, abs(change))
    return moved
