"""Generalised estimating equations (Liang and Zeger 1986) for a binary outcome at each visit.

With a complementary log-log link the arm's coefficient is the log ratio of risks per exposure
(Valim et al. 2008). The working correlation is independence, and the variance is robust.
"""

import math

import numpy as np

from vaxcube.core.jit import inlined, kernel
from vaxcube.core.record import Floats, Record, VisitRuns
from vaxcube.core.results import Result, Settings, Status
from vaxcube.estimators.ratio import wald
from vaxcube.estimators.regression.fit import TOLERANCE, Fitted, efficacy, sandwich, with_intercept
from vaxcube.estimators.zero_events import with_an_empty_arm
from vaxcube.survival.newton import Evaluation, maximiser


def gee(record: Record, settings: Settings) -> Result:
    return with_no_positives(record, settings) or efficacy(fit_gee(record, settings), settings)


def gee_population(record: Record, settings: Settings) -> Result:
    """Estimate 1 minus the ratio of the arms' probabilities that an interval has an episode.

    Each probability is the model's prediction for that arm, averaged over everyone's intervals.
    """
    per_exposure = gee(record, settings)
    if per_exposure.status != Status.OK:
        if per_exposure.estimate == 1:
            return _population_boundary(record, per_exposure, settings)
        return per_exposure
    fitted, runs = record.shared(_fit), record.shared(_runs)
    assert fitted
    log_ratio, gradient = 0.0, np.zeros(fitted.coefficients.size)
    for arm, sign in ((1, 1), (0, -1)):
        design_matrix = record.as_arm(runs.design_matrix, arm)
        cumulative_hazard = runs.exposure * np.exp(design_matrix @ fitted.coefficients)
        positives = runs.intervals @ -np.expm1(-cumulative_hazard)
        log_ratio += sign * math.log(positives)
        gradient += (
            sign
            * (runs.intervals * cumulative_hazard * np.exp(-cumulative_hazard))
            @ design_matrix
            / positives
        )
    return wald(log_ratio, math.sqrt(gradient @ fitted.covariance @ gradient), settings)


def _population_boundary(record: Record, boundary: Result, settings: Settings) -> Result:
    """Convert the result for no vaccine cases from the hazard ratio to the probability ratio.

    The conversion is made at the controls' observed probability.
    """
    runs = record.shared(_runs)
    controls = runs.design_matrix[:, 0] == 0
    probability = runs.positives[controls].sum() / runs.intervals[controls].sum()
    survival = max(1 - float(probability), 1e-12)
    # The null is converted the other way. It cannot hold if it implies a probability above 1.
    null_survival = max(1 - (1 - settings.null_efficacy) * (1 - survival), 1e-300)
    null = min(1 - math.log(null_survival) / math.log(survival), math.nextafter(1, 0))
    test = with_no_positives(record, settings.with_null(null))
    assert test
    return test._replace(lower=1 - (1 - survival ** (1 - boundary.lower)) / (1 - survival))


def with_no_positives(record: Record, settings: Settings) -> Result | None:
    """Return the zero-event result if an arm has no positive interval, and otherwise None."""
    runs = record.shared(_runs)
    vaccine = float(runs.positives @ runs.design_matrix[:, 0])
    return with_an_empty_arm(
        lambda: record.visits().pooled(), runs.positives.sum() - vaccine, vaccine, settings
    )


def fit_gee(record: Record, settings: Settings) -> Fitted | None:
    return record.shared(_fit)


def _runs(record: Record) -> VisitRuns:
    runs = record.visit_runs()
    return runs._replace(design_matrix=with_intercept(runs.design_matrix))


def _fit(record: Record) -> Fitted | None:
    runs = record.shared(_runs)
    coefficients = np.zeros(runs.design_matrix.shape[1])
    coefficients[-1] = math.log(max(runs.positives.sum(), 1) / (runs.intervals @ runs.exposure))
    outcome = _maximise(runs, coefficients, TOLERANCE)
    if not outcome.converged:
        return None
    *_, expected_information, residuals = outcome.evaluation
    scores = residuals[:, None] * runs.design_matrix
    return Fitted(coefficients, sandwich(expected_information, scores, runs.person))


@inlined
def _interval_risk(
    cache: Floats, arm: int, log_risk: float, exposure: float
) -> tuple[float, float, float]:
    """Return an interval's cumulative hazard, its probability of an event, and the log of that.

    `cache` holds each arm's last arguments and results, since successive rows often repeat them.
    """
    if cache[arm, 0] != log_risk or cache[arm, 1] != exposure:
        cumulative_hazard = exposure * math.exp(log_risk)
        cache[arm, 0], cache[arm, 1], cache[arm, 2] = log_risk, exposure, cumulative_hazard
        cache[arm, 3] = -math.expm1(-cumulative_hazard)
        cache[arm, 4] = math.log(cache[arm, 3])
    return cache[arm, 2], cache[arm, 3], cache[arm, 4]


@kernel
def _evaluate(runs: VisitRuns, coefficients: Floats) -> Evaluation:
    """Evaluate the binomial likelihood, whose score is the estimating equation under independence.

    Newton's method uses the observed information. The robust variance needs the expected
    information, and each row's derivative with respect to its linear predictor.
    """
    rows, width = runs.design_matrix.shape
    gradient, residuals = np.zeros(width), np.empty(rows)
    observed, expected = np.zeros((width, width)), np.zeros((width, width))
    log_likelihood, cache = 0.0, np.full((2, 5), np.nan)
    for row in range(rows):
        log_risk = 0.0
        for term in range(width):
            log_risk += runs.design_matrix[row, term] * coefficients[term]
        cumulative_hazard, probability, log_probability = _interval_risk(
            cache, int(runs.design_matrix[row, 0]), log_risk, runs.exposure[row]
        )
        positives, negatives = runs.positives[row], runs.intervals[row] - runs.positives[row]
        log_slope = cumulative_hazard * (1 - probability) / probability
        log_likelihood += positives * log_probability - negatives * cumulative_hazard
        residuals[row] = positives * log_slope - negatives * cumulative_hazard
        curvature = negatives * cumulative_hazard + positives * log_slope * (
            cumulative_hazard / probability - 1
        )
        for term in range(width):
            gradient[term] += residuals[row] * runs.design_matrix[row, term]
            for other in range(width):
                product = runs.design_matrix[row, term] * runs.design_matrix[row, other]
                observed[term, other] += curvature * product
                expected[term, other] += (
                    runs.intervals[row] * cumulative_hazard * log_slope * product
                )
    return log_likelihood, gradient, observed, expected, residuals


_maximise = maximiser(_evaluate)
