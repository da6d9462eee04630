"""A negative binomial model of each person's episodes, offset by person-time (Lawless 1987).

The variance is mean + dispersion × mean². If the counts are not overdispersed, the maximum is at a
dispersion of 0, and the fit is a Poisson regression.
"""

import math
from typing import NamedTuple

import numpy as np

from vaxcube.core.jit import inlined, kernel
from vaxcube.core.record import Floats, Record
from vaxcube.core.results import NOT_APPLICABLE, Result, Settings
from vaxcube.estimators.regression.fit import TOLERANCE, Fitted, efficacy, with_intercept
from vaxcube.estimators.zero_events import with_an_empty_arm
from vaxcube.survival.newton import Evaluation, inverse, maximiser


class Counts(NamedTuple):
    """The data of the regression, with one row for each person who was followed."""

    design_matrix: Floats  # the intercept is last
    exposure: Floats
    episodes: Floats


def negative_binomial(record: Record, settings: Settings) -> Result:
    if (counts := record.shared(_counts)) is None:
        return NOT_APPLICABLE
    vaccine = float(counts.episodes @ counts.design_matrix[:, 0])
    zero_events = with_an_empty_arm(
        lambda: record.counting_process().pooled(),
        counts.episodes.sum() - vaccine,
        vaccine,
        settings,
    )
    return zero_events or efficacy(fit_negative_binomial(record, settings), settings)


def fit_negative_binomial(record: Record, settings: Settings) -> Fitted | None:
    if (counts := record.shared(_counts)) is None:
        return None
    width = counts.design_matrix.shape[1]
    coefficients = np.zeros(width)
    coefficients[-1] = math.log(max(counts.episodes.sum(), 1) / counts.exposure.sum())
    poisson = _maximise_poisson(counts, coefficients, TOLERANCE)
    if not poisson.converged:
        return None
    _, _, information, slope = poisson.evaluation
    if slope <= 0:
        return Fitted(coefficients, inverse(information))
    means = counts.exposure * np.exp(counts.design_matrix @ coefficients)
    point = np.append(coefficients, 2 * slope / (means @ means))  # the method of moments
    joint = _maximise_jointly(counts, point, TOLERANCE)
    if not joint.converged:
        return None
    return Fitted(point[:width], inverse(joint.evaluation[2])[:width, :width])


def _evaluate_poisson(counts: Counts, coefficients: Floats) -> Evaluation:
    """Evaluate the Poisson model, and append the score for the dispersion at 0."""
    value, gradient, information = _evaluate(counts, coefficients, 0.0)
    return value, gradient[:-1], information[:-1, :-1].copy(), gradient[-1]


def _evaluate_jointly(counts: Counts, point: Floats) -> Evaluation:
    """Evaluate the full model at a point that holds the coefficients and then the dispersion."""
    if point[-1] <= 0:
        return (-math.inf,)
    value, gradient, information = _evaluate(counts, point[:-1], point[-1])
    if not inverse(information)[-1, -1] > 0:
        # Far from the maximum the surface is not concave: step in the dispersion by its own size.
        information[-1, :] = information[:, -1] = 0.0
        information[-1, -1] = abs(gradient[-1]) / point[-1]
    return value, gradient, information


_maximise_poisson, _maximise_jointly = maximiser(_evaluate_poisson), maximiser(_evaluate_jointly)


def _counts(record: Record) -> Counts | None:
    """Total each person's episodes and exposure, or return None if a covariate varies in time."""
    process = record.counting_process()
    first_rows = np.flatnonzero(np.diff(process.person, prepend=-1))
    design_matrix = process.design_matrix[first_rows]
    if not record.plain and (process.design_matrix != design_matrix[process.person]).any():
        return None
    exposure, episodes = (
        np.bincount(process.person, x).astype(np.float64) for x in (process.exposure, process.event)
    )
    followed = exposure > 0
    return Counts(with_intercept(design_matrix[followed]), exposure[followed], episodes[followed])


@inlined
def _dispersion_terms(x: float, log_term: float) -> tuple[float, float]:
    """Return (log(1 + x) - x / (1 + x)) / x² and its derivative, by a series if x is small."""
    if x < 1e-3:
        return 1 / 2 - x * (2 / 3 - x * (3 / 4 - x * 4 / 5)), -2 / 3 + x * (3 / 2 - x * 12 / 5)
    factor = (log_term - x / (1 + x)) / (x * x)
    return factor, (1 / (1 + x) ** 2 - 2 * factor) / x


@kernel
def _evaluate(counts: Counts, coefficients: Floats, dispersion: float) -> Evaluation:
    """Return the log likelihood, score and information. The dispersion is the last parameter."""
    rows, width = counts.design_matrix.shape
    gradient, information, value = np.zeros(width + 1), np.zeros((width + 1, width + 1)), 0.0
    for row in range(rows):
        log_risk, episodes = 0.0, counts.episodes[row]
        for term in range(width):
            log_risk += counts.design_matrix[row, term] * coefficients[term]
        mean = counts.exposure[row] * math.exp(log_risk)
        x = dispersion * mean
        log_term, shrunk = math.log1p(x), mean / (1 + x)
        factor, factor_slope = _dispersion_terms(x, log_term)
        value += episodes * (log_risk - log_term) - (log_term / dispersion if x > 0 else mean)
        gradient[width] += mean * mean * factor - episodes * shrunk
        information[width, width] -= episodes * shrunk * shrunk + mean**3 * factor_slope
        for earlier in range(1, int(episodes)):
            value += math.log1p(dispersion * earlier)
            gradient[width] += earlier / (1 + dispersion * earlier)
            information[width, width] += (earlier / (1 + dispersion * earlier)) ** 2
        residual = (episodes - mean) / (1 + x)
        weight = shrunk * (1 + dispersion * episodes) / (1 + x)
        for term in range(width):
            covariate = counts.design_matrix[row, term]
            gradient[term] += residual * covariate
            information[term, width] += residual * shrunk * covariate
            information[width, term] = information[term, width]
            for other in range(width):
                information[term, other] += weight * covariate * counts.design_matrix[row, other]
    return value, gradient, information
