"""Generalised estimating equations (Liang and Zeger 1986) for a yes or no at each visit.

With a complementary log-log link the arm's coefficient is the log ratio of risks per exposure
(Valim et al. 2008). The working correlation is independence, and the variance a sandwich.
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
    """1 - the ratio of the chances of a positive interval, averaged over all the intervals."""
    per_exposure = gee(record, settings)
    if per_exposure.status != Status.OK:
        if per_exposure.estimate == 1:
            return _population_edge(record, per_exposure, settings)
        return per_exposure
    fitted, runs = record.shared(_fit), record.shared(_runs)
    assert fitted
    log_ratio, gradient = 0.0, np.zeros(fitted.coefficients.size)
    for arm, sign in ((1, 1), (0, -1)):
        terms = record.as_arm(runs.design_matrix, arm)
        dose = runs.exposure * np.exp(terms @ fitted.coefficients)
        positives = runs.intervals @ -np.expm1(-dose)
        log_ratio += sign * math.log(positives)
        gradient += sign * (runs.intervals * dose * np.exp(-dose)) @ terms / positives
    return wald(log_ratio, math.sqrt(gradient @ fitted.covariance @ gradient), settings)


def _population_edge(record: Record, edge: Result, settings: Settings) -> Result:
    """The limit for the ratio of hazards, carried to that of chances at the controls' chance."""
    runs = record.shared(_runs)
    controls = runs.design_matrix[:, 0] == 0
    chance = runs.positives[controls].sum() / runs.intervals[controls].sum()
    escape = max(1 - float(chance), 1e-12)
    # The null is carried the other way; beyond a chance of 1 it cannot hold at all.
    null_escape = max(1 - (1 - settings.null_efficacy) * (1 - escape), 1e-300)
    null = 1 - math.log(null_escape) / math.log(escape)
    test = with_no_positives(record, settings.with_null(null))
    assert test
    return test._replace(lower=1 - (1 - escape ** (1 - edge.lower)) / (1 - escape))


def with_no_positives(record: Record, settings: Settings) -> Result | None:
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
    *_, expected_information, slopes = outcome.evaluation
    scores = slopes[:, None] * runs.design_matrix
    return Fitted(coefficients, sandwich(expected_information, scores, runs.person))


@inlined
def _chances(
    known: Floats, arm: int, log_risk: float, exposure: float
) -> tuple[float, float, float]:
    """An interval's dose, its chance of an event and the log of that. Each arm's last is kept."""
    if known[arm, 0] != log_risk or known[arm, 1] != exposure:
        dose = exposure * math.exp(log_risk)
        known[arm, 0], known[arm, 1], known[arm, 2] = log_risk, exposure, dose
        known[arm, 3] = -math.expm1(-dose)
        known[arm, 4] = math.log(known[arm, 3])
    return known[arm, 2], known[arm, 3], known[arm, 4]


@kernel
def _evaluate(runs: VisitRuns, coefficients: Floats) -> Evaluation:
    """Under independence the equations are a binomial likelihood's.

    Steps use its observed information; the sandwich needs the expected, and each row's slope.
    """
    rows, width = runs.design_matrix.shape
    gradient, slopes = np.zeros(width), np.empty(rows)
    observed, expected = np.zeros((width, width)), np.zeros((width, width))
    log_likelihood, known = 0.0, np.full((2, 5), np.nan)
    for row in range(rows):
        log_risk = 0.0
        for term in range(width):
            log_risk += runs.design_matrix[row, term] * coefficients[term]
        dose, chance, log_chance = _chances(
            known, int(runs.design_matrix[row, 0]), log_risk, runs.exposure[row]
        )
        positives, negatives = runs.positives[row], runs.intervals[row] - runs.positives[row]
        pull = dose * (1 - chance) / chance
        log_likelihood += positives * log_chance - negatives * dose
        slopes[row] = positives * pull - negatives * dose
        curvature = negatives * dose + positives * pull * (dose / chance - 1)
        for term in range(width):
            gradient[term] += slopes[row] * runs.design_matrix[row, term]
            for other in range(width):
                product = runs.design_matrix[row, term] * runs.design_matrix[row, other]
                observed[term, other] += curvature * product
                expected[term, other] += runs.intervals[row] * dose * pull * product
    return log_likelihood, gradient, observed, expected, slopes


_maximise = maximiser(_evaluate)
