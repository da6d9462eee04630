"""A Cox model of the first event in which each person has a log-normal frailty.

It is fitted by penalised partial likelihood, with the variance from McGilchrist's (1993) REML
equation. As in Therneau, Grambsch and Pankratz (2003), the frailties' block of the information is
taken as diagonal, which keeps the cost linear in the number of participants.
"""

import math
from typing import NamedTuple

import numpy as np

from vaxcube.core.jit import inlined, kernel
from vaxcube.core.record import Bytes, CountingProcess, Floats, Ints, Record
from vaxcube.core.results import Result, Settings
from vaxcube.estimators.regression.fit import Fitted, efficacy
from vaxcube.estimators.regression.hazards import PartialLikelihood, fit_hazards, partial_likelihood
from vaxcube.estimators.zero_events import zero_event_result
from vaxcube.survival.newton import add_step, newton_step
from vaxcube.survival.risk_set_index import index_risk_sets

#: Where the search for the variance starts, and its range. A smaller variance is taken as 0.
_FIRST_VARIANCE, _MIN_VARIANCE, _MAX_VARIANCE = 0.2, 0.003, 20.0
_MAX_ITERATIONS = 2000


class _DivergedError(ArithmeticError):
    pass


class _Solution(NamedTuple):
    covariance: Floats
    #: The REML equation's residual. It is positive if the frailties imply a larger variance.
    excess: float


def cox_frailty(record: Record, settings: Settings) -> Result:
    return zero_event_result(record, settings) or efficacy(
        fit_cox_frailty(record, settings), settings
    )


def fit_cox_frailty(record: Record, settings: Settings) -> Fitted | None:
    process = record.first_event_process().pooled()
    model = _Model(process)
    try:
        variance = (
            model.estimate_variance()
            if settings.frailty_variance is None
            else settings.frailty_variance
        )
        if variance == 0:
            return fit_hazards(process, index=model.index)
        covariance = model.solve(variance, 1e-8).covariance
    except _DivergedError:
        return None
    return Fitted(model.coefficients, covariance)


class _Model:
    """The coefficients and log frailties, kept so that each fit can start from the last."""

    def __init__(self, process: CountingProcess) -> None:
        self._spells, self.index = process, index_risk_sets(process)
        self.coefficients = np.zeros(process.design_matrix.shape[1])
        self._frailties, self._variance = np.zeros(process.person[-1] + 1), 1.0

    def estimate_variance(self) -> float:
        """Solve the REML equation: bracket its root geometrically, then use false position."""
        near = (_FIRST_VARIANCE, self._excess(_FIRST_VARIANCE))
        factor = 2.0 if near[1] > 0 else 0.25
        while True:
            if not _MIN_VARIANCE <= (variance := near[0] * factor) <= _MAX_VARIANCE:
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

    def solve(self, variance: float, tolerance: float) -> _Solution:
        """Maximise the penalised partial likelihood for a given variance of the log frailty."""
        # Frailties are about proportional to their variance, which makes a good start.
        self._frailties *= min(variance / self._variance, 1.5)
        self._variance = variance
        process, frailties = self._spells, self._frailties
        for _ in range(_MAX_ITERATIONS):
            likelihood = partial_likelihood(
                self.index, process.design_matrix, self.coefficients, frailties[process.person]
            )
            largest_change, covariance, excess = _newton_update(
                likelihood, process.person, process.event, variance, self.coefficients, frailties
            )
            if largest_change < tolerance:
                return _Solution(covariance, excess)
            if not math.isfinite(largest_change):
                break
        raise _DivergedError


@kernel
def _newton_update(
    likelihood: PartialLikelihood,
    person: Ints,
    event: Bytes,
    variance: float,
    coefficients: Floats,
    frailties: Floats,
) -> tuple[float, Floats, float]:
    """Take one Newton step in place, and return its size and the fields of `_Solution`.

    The size is the largest change in a log frailty plus the change in the arm's coefficient.
    """
    people, width = frailties.size, coefficients.size
    score, information, cross = np.zeros(people), np.zeros(people), np.zeros((people, width))
    for row in range(person.size):
        score[person[row]] += event[row] - likelihood.expected[row]
        information[person[row]] += likelihood.variance[row]
        for term in range(width):
            cross[person[row], term] += likelihood.compensator[row, term]
    # The frailties are eliminated, which leaves a small system for the coefficients.
    gradient = likelihood.gradient.copy()
    profile = likelihood.information.copy()
    spread = np.zeros((width, width))
    squares = degrees_of_freedom = 0.0
    for k in range(people):
        score[k] -= frailties[k] / variance
        weight = 1 / (information[k] + 1 / variance)
        squares += frailties[k] ** 2
        degrees_of_freedom += information[k] * weight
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
            degrees_of_freedom -= covariance[term, other] * spread[term, other] / variance
    largest_change = _update_frailties(frailties, score, information, cross, step)
    largest_change = largest_change + abs(step[0])  # Unlike max, a sum keeps a NaN.
    return largest_change, covariance, squares / (variance * degrees_of_freedom) - 1


@inlined
def _update_frailties(
    frailties: Floats, score: Floats, weight: Floats, cross: Floats, step: Floats
) -> float:
    """Update the log frailties, and return the largest change.

    They are centred, since the partial likelihood ignores their mean and the penalty puts it at 0.
    """
    total = 0.0
    for k in range(frailties.size):
        for term in range(step.size):
            score[k] -= cross[k, term] * step[term]
        score[k] = min(max(score[k] * weight[k], -1.0), 1.0)
        total += frailties[k] + score[k]
    largest_change = 0.0
    for k in range(frailties.size):
        change = score[k] - total / frailties.size
        frailties[k] += change
        largest_change = max(largest_change, abs(change))
    return largest_change
