"""Cox's partial likelihood for any terms, strata and late entries, with Efron's rule for ties."""

import math
from typing import NamedTuple

import numpy as np

from vaxcube.core.jit import inlined, kernel
from vaxcube.core.record import CountingProcess, Floats
from vaxcube.estimators.regression.fit import TOLERANCE, Fitted, sandwich
from vaxcube.survival.efron import efron_fraction, efron_sum
from vaxcube.survival.newton import Evaluation, inverse, maximiser
from vaxcube.survival.risk_set_index import RiskSetIndex, index_risk_sets

#: Columns of the sums over cases: 1 / total risk, its square, then mean terms / total risk.
_HAZARD, _SQUARE, _MEANS = 0, 1, 2


class Sweep(NamedTuple):
    """One pass over the risk sets. Below, p is a row's chance of being a given case."""

    log_likelihood: float
    gradient: Floats
    information: Floats
    expected: Floats  # [row]: the sum of p over the cases
    variance: Floats  # [row]: the sum of p(1 - p)
    leverage: Floats  # [row, term]: the sum of p × (the row's term - the risk set's mean)
    means: Floats  # [slot, term]: the risk sets' mean, averaged over the slot's cases


def sweep(slots: RiskSetIndex, terms: Floats, coefficients: Floats, offset: Floats) -> Sweep:
    return Sweep(*_sweep(slots, terms, coefficients, offset))


def fit_hazards(
    spells: CountingProcess,
    robust: bool = False,
    slots: RiskSetIndex | None = None,
    guess: float = 0.0,
) -> Fitted | None:
    """With `robust`, the covariance is Lin and Wei's (1989), clustered by person.

    The search starts with the first term's log ratio at `guess`.
    """
    placed, terms, no_offset = (
        slots or index_risk_sets(spells),
        spells.design_matrix,
        np.zeros(len(spells.design_matrix)),
    )

    coefficients = np.zeros(terms.shape[1])
    coefficients[0] = guess
    outcome = _maximise((placed, terms, no_offset), coefficients, TOLERANCE)
    if not outcome.converged:
        return None
    at = Sweep(*outcome.evaluation)
    if not robust:
        return Fitted(coefficients, inverse(at.information))
    scores = spells.event[:, None] * (terms - at.means[placed.last]) - at.leverage
    return Fitted(coefficients, sandwich(at.information, scores, spells.person))


def _evaluate(data: tuple[RiskSetIndex, Floats, Floats], coefficients: Floats) -> Evaluation:
    slots, terms, offset = data
    return _sweep(slots, terms, coefficients, offset)


_maximise = maximiser(_evaluate)


@kernel
def _sweep(slots: RiskSetIndex, terms: Floats, coefficients: Floats, offset: Floats) -> Evaluation:
    (rows, width), count = terms.shape, slots.opens.size
    risk, ties = np.empty(rows), np.zeros(count)
    # [slot]: the total risk, then the risk × each term; of those at risk, and of the cases.
    at_risk, of_cases = np.zeros((count, width + 1)), np.zeros((count, width + 1))
    log_likelihood = _total_risks(
        slots, terms, coefficients, offset, (risk, ties, at_risk, of_cases)
    )
    # [slot]: the sums so far in the stratum, and the part that a case in the slot does not meet.
    running, spared = np.zeros((count, width + _MEANS)), np.zeros((count, width + _MEANS))
    means, information, mean = np.zeros((count, width)), np.zeros((width, width)), np.empty(width)
    for slot in range(count):
        if not slots.opens[slot]:
            sums = (running, spared, means, information)
            log_likelihood -= _add_cases(slot, ties[slot], at_risk, of_cases, mean, sums)
    expected, variance, leverage = np.empty(rows), np.empty(rows), np.empty((rows, width))
    gradient = np.zeros(width)
    for row in range(rows):
        expected[row] = risk[row] * _met(slots, running, spared, row, _HAZARD)
        variance[row] = expected[row] - risk[row] ** 2 * _met(slots, running, spared, row, _SQUARE)
        for term in range(width):
            weighted = expected[row] * terms[row, term]
            leverage[row, term] = weighted - risk[row] * _met(
                slots, running, spared, row, _MEANS + term
            )
            gradient[term] += slots.event[row] * terms[row, term] - weighted
            for other in range(width):
                information[term, other] += weighted * terms[row, other]
    return log_likelihood, gradient, information, expected, variance, leverage, means


@inlined
def _total_risks(
    slots: RiskSetIndex,
    terms: Floats,
    coefficients: Floats,
    offset: Floats,
    totals: tuple[Floats, Floats, Floats, Floats],
) -> float:
    """Fill in the totals; return the sum of the cases' log risks."""
    risk, ties, at_risk, of_cases = totals
    log_risks = 0.0
    for row in range(risk.size):
        log_risk, before, last = offset[row], slots.before[row], slots.last[row]
        for term in range(coefficients.size):
            log_risk += terms[row, term] * coefficients[term]
        risk[row] = math.exp(log_risk) if last > before else 0.0
        log_risks += slots.event[row] * log_risk
        ties[last] += slots.event[row]
        for column in range(coefficients.size + 1):
            value = risk[row] * terms[row, column - 1] if column else risk[row]
            at_risk[last, column] += value
            at_risk[before, column] -= value
            of_cases[last, column] += slots.event[row] * value
    for slot in range(ties.size - 2, -1, -1):
        if not slots.opens[slot + 1]:
            for column in range(coefficients.size + 1):
                at_risk[slot, column] += at_risk[slot + 1, column]
    return log_risks


@inlined
def _add_cases(
    slot: int,
    ties: float,
    at_risk: Floats,
    of_cases: Floats,
    mean: Floats,
    sums: tuple[Floats, Floats, Floats, Floats],
) -> float:
    """Add a slot's cases to the sums; return the sum of the logs of their total risks."""
    running, spared, means, information = sums
    for column in range(running.shape[1]):
        running[slot, column] = running[slot - 1, column]
    log_totals = 0.0
    for k in range(int(ties)):
        gone = efron_fraction(k, ties)
        hazard = 1 / efron_sum(at_risk[slot, 0], of_cases[slot, 0], k, ties)
        log_totals -= math.log(hazard)
        running[slot, _HAZARD] += hazard
        spared[slot, _HAZARD] += gone * hazard
        running[slot, _SQUARE] += hazard * hazard
        spared[slot, _SQUARE] += gone * (2 - gone) * hazard * hazard
        for term in range(mean.size):
            mean[term] = (
                efron_sum(at_risk[slot, term + 1], of_cases[slot, term + 1], k, ties) * hazard
            )
            running[slot, _MEANS + term] += mean[term] * hazard
            spared[slot, _MEANS + term] += gone * mean[term] * hazard
            means[slot, term] += mean[term] / ties
        for term in range(mean.size):
            for other in range(mean.size):
                information[term, other] -= mean[term] * mean[other]
    return log_totals


@inlined
def _met(slots: RiskSetIndex, running: Floats, spared: Floats, row: int, column: int) -> float:
    """A column's sum over the cases at which a row was at risk."""
    last = slots.last[row]
    whole = running[last, column] - running[slots.before[row], column]
    return whole - slots.event[row] * spared[last, column]
