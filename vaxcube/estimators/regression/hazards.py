"""Cox's partial likelihood with covariates, strata and delayed entry, and Efron's rule for ties."""

import math
from typing import NamedTuple

import numpy as np

from vaxcube.core.jit import inlined, kernel
from vaxcube.core.record import CountingProcess, Floats
from vaxcube.estimators.regression.fit import TOLERANCE, Fitted, sandwich
from vaxcube.survival.efron import efron_fraction, efron_sum
from vaxcube.survival.newton import Evaluation, inverse, maximiser
from vaxcube.survival.risk_set_index import RiskSetIndex, index_risk_sets

#: The columns of the sums over cases: the increment of the baseline hazard, its square, and then
#: the increment times the risk set's mean of each term.
_HAZARD, _SQUARE, _MEANS = 0, 1, 2


class PartialLikelihood(NamedTuple):
    """The log partial likelihood, its derivatives, and the sums that residuals are made from.

    Below, p is the probability that a row is the case, given one risk set.
    """

    log_likelihood: float
    gradient: Floats
    information: Floats
    expected: Floats  # [row]: the sum of p over the cases
    variance: Floats  # [row]: the sum of p(1 - p)
    compensator: Floats  # [row, term]: the sum of p × (the row's term - the risk set's mean)
    means: Floats  # [risk set, term]: the risk-weighted mean, averaged over tied cases


def partial_likelihood(
    index: RiskSetIndex, design_matrix: Floats, coefficients: Floats, offset: Floats
) -> PartialLikelihood:
    """Evaluate the partial likelihood, with an offset added to each row's linear predictor."""
    return PartialLikelihood(*_partial_likelihood(index, design_matrix, coefficients, offset))


def fit_hazards(
    process: CountingProcess,
    robust: bool = False,
    index: RiskSetIndex | None = None,
    initial_log_ratio: float = 0.0,
) -> Fitted | None:
    """Fit a Cox model, or return None if the fit does not converge.

    With `robust`, the covariance is that of Lin and Wei (1989), clustered by person. `index` is the
    risk-set index of `process`, if the caller has it. The first coefficient starts at
    `initial_log_ratio`, and the others at 0.
    """
    index, design_matrix = index or index_risk_sets(process), process.design_matrix
    no_offset = np.zeros(len(design_matrix))
    coefficients = np.zeros(design_matrix.shape[1])
    coefficients[0] = initial_log_ratio
    outcome = _maximise((index, design_matrix, no_offset), coefficients, TOLERANCE)
    if not outcome.converged:
        return None
    maximum = PartialLikelihood(*outcome.evaluation)
    if not robust:
        return Fitted(coefficients, inverse(maximum.information))
    scores = (
        process.event[:, None] * (design_matrix - maximum.means[index.last]) - maximum.compensator
    )
    return Fitted(coefficients, sandwich(maximum.information, scores, process.person))


def _evaluate(data: tuple[RiskSetIndex, Floats, Floats], coefficients: Floats) -> Evaluation:
    index, design_matrix, offset = data
    return _partial_likelihood(index, design_matrix, coefficients, offset)


_maximise = maximiser(_evaluate)


@kernel
def _partial_likelihood(
    index: RiskSetIndex, design_matrix: Floats, coefficients: Floats, offset: Floats
) -> Evaluation:
    (rows, width), count = design_matrix.shape, index.is_placeholder.size
    risk, ties = np.empty(rows), np.zeros(count)
    # By risk set, the sums of the risk and of risk × each term, over all and over the cases.
    at_risk, of_cases = np.zeros((count, width + 1)), np.zeros((count, width + 1))
    log_likelihood = _total_risks(
        index, design_matrix, coefficients, offset, (risk, ties, at_risk, of_cases)
    )
    # By risk set, the stratum's cumulative sums, and what Efron's rule takes off for a tied case.
    cumulative = np.zeros((count, width + _MEANS))
    tie_correction = np.zeros((count, width + _MEANS))
    means, information, mean = np.zeros((count, width)), np.zeros((width, width)), np.empty(width)
    for risk_set in range(count):
        if not index.is_placeholder[risk_set]:
            sums = (cumulative, tie_correction, means, information)
            log_likelihood -= _add_cases(risk_set, ties[risk_set], at_risk, of_cases, mean, sums)
    expected, variance, compensator = np.empty(rows), np.empty(rows), np.empty((rows, width))
    gradient = np.zeros(width)
    for row in range(rows):
        expected[row] = risk[row] * _sum_while_at_risk(
            index, cumulative, tie_correction, row, _HAZARD
        )
        variance[row] = expected[row] - risk[row] ** 2 * _sum_while_at_risk(
            index, cumulative, tie_correction, row, _SQUARE
        )
        for term in range(width):
            weighted = expected[row] * design_matrix[row, term]
            compensator[row, term] = weighted - risk[row] * _sum_while_at_risk(
                index, cumulative, tie_correction, row, _MEANS + term
            )
            gradient[term] += index.event[row] * design_matrix[row, term] - weighted
            for other in range(width):
                information[term, other] += weighted * design_matrix[row, other]
    return log_likelihood, gradient, information, expected, variance, compensator, means


@inlined
def _total_risks(
    index: RiskSetIndex,
    design_matrix: Floats,
    coefficients: Floats,
    offset: Floats,
    totals: tuple[Floats, Floats, Floats, Floats],
) -> float:
    """Fill in the sums over each risk set, and return the sum of the cases' linear predictors."""
    risk, ties, at_risk, of_cases = totals
    log_risks = 0.0
    for row in range(risk.size):
        log_risk, before, last = offset[row], index.before[row], index.last[row]
        for term in range(coefficients.size):
            log_risk += design_matrix[row, term] * coefficients[term]
        risk[row] = math.exp(log_risk) if last > before else 0.0
        log_risks += index.event[row] * log_risk
        ties[last] += index.event[row]
        for column in range(coefficients.size + 1):
            value = risk[row] * design_matrix[row, column - 1] if column else risk[row]
            at_risk[last, column] += value
            at_risk[before, column] -= value
            of_cases[last, column] += index.event[row] * value
    for risk_set in range(ties.size - 2, -1, -1):
        if not index.is_placeholder[risk_set + 1]:
            for column in range(coefficients.size + 1):
                at_risk[risk_set, column] += at_risk[risk_set + 1, column]
    return log_risks


@inlined
def _add_cases(
    risk_set: int,
    ties: float,
    at_risk: Floats,
    of_cases: Floats,
    mean: Floats,
    sums: tuple[Floats, Floats, Floats, Floats],
) -> float:
    """Add one risk set's cases to the sums, and return the sum of their log denominators."""
    cumulative, tie_correction, means, information = sums
    for column in range(cumulative.shape[1]):
        cumulative[risk_set, column] = cumulative[risk_set - 1, column]
    log_totals = 0.0
    for k in range(int(ties)):
        fraction = efron_fraction(k, ties)
        hazard = 1 / efron_sum(at_risk[risk_set, 0], of_cases[risk_set, 0], k, ties)
        log_totals -= math.log(hazard)
        cumulative[risk_set, _HAZARD] += hazard
        tie_correction[risk_set, _HAZARD] += fraction * hazard
        cumulative[risk_set, _SQUARE] += hazard * hazard
        tie_correction[risk_set, _SQUARE] += fraction * (2 - fraction) * hazard * hazard
        for term in range(mean.size):
            mean[term] = (
                efron_sum(at_risk[risk_set, term + 1], of_cases[risk_set, term + 1], k, ties)
                * hazard
            )
            cumulative[risk_set, _MEANS + term] += mean[term] * hazard
            tie_correction[risk_set, _MEANS + term] += fraction * mean[term] * hazard
            means[risk_set, term] += mean[term] / ties
        for term in range(mean.size):
            for other in range(mean.size):
                information[term, other] -= mean[term] * mean[other]
    return log_totals


@inlined
def _sum_while_at_risk(
    index: RiskSetIndex, cumulative: Floats, tie_correction: Floats, row: int, column: int
) -> float:
    """Sum one column over the cases for which a row was in the risk set."""
    last = index.last[row]
    whole = cumulative[last, column] - cumulative[index.before[row], column]
    return whole - index.event[row] * tie_correction[last, column]
