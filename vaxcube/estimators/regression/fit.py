"""Newton's method for a log likelihood, and reading an efficacy off its maximum."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from vaxcube.core.jit import kernel
from vaxcube.core.record import Floats
from vaxcube.core.results import NOT_CONVERGED, Result, Settings
from vaxcube.estimators.ratio import wald

#: The log likelihood, its gradient and its information; then whatever the caller wants to keep.
Evaluation = tuple[Any, ...]

_MOST_STEPS, _MOST_HALVINGS = 100, 30
#: Newton's method stops when its step is this many standard errors, squared.
_SMALL_STEP = 1e-15
#: A log ratio this large is on its way to infinity.
_DIVERGED = 15.0


class Fitted(NamedTuple):
    """Log ratios, the arm's first, with their covariance."""

    coefficients: Floats
    covariance: Floats


def maximise(
    evaluate: Callable[[Floats], Evaluation], start: Floats
) -> tuple[Floats, Evaluation] | None:
    """The maximum and the evaluation there, or None if it cannot be found."""
    point, here = start, evaluate(start)
    for _ in range(_MOST_STEPS):
        step, size = newton_step(here[1], here[2])
        if not size >= 0:
            return None
        if size < _SMALL_STEP:
            return point, here
        for _ in range(_MOST_HALVINGS):
            there = evaluate(point + step)
            if there[0] >= here[0] - 1e-12 * abs(here[0]):
                break
            step = step / 2
        else:
            return None
        point, here = point + step, there
    return None


@kernel
def inverse(matrix: Floats) -> Floats:
    """Of a positive definite matrix, by the sweep operator (Goodnight 1979); else all NaN."""
    size = matrix.shape[0]
    swept = matrix.copy()
    for k in range(size):
        pivot = swept[k, k] if swept[k, k] > 1e-14 * abs(matrix[k, k]) else math.nan
        swept[k, k] = 1.0
        for column in range(size):
            swept[k, column] /= pivot
        for row in range(size):
            if row != k:
                factor, swept[row, k] = swept[row, k], 0.0
                for column in range(size):
                    swept[row, column] -= factor * swept[k, column]
    return swept


@kernel
def newton_step(gradient: Floats, information: Floats) -> tuple[Floats, float]:
    """The step, and its squared length in standard errors."""
    covariance, step, size = inverse(information), np.zeros(gradient.size), 0.0
    for row in range(gradient.size):
        for column in range(gradient.size):
            step[row] += covariance[row, column] * gradient[column]
        size += step[row] * gradient[row]
    return step, size


def sandwich(information: Floats, scores: Floats, person: np.ndarray) -> Floats:
    """The covariance that allows for any dependence among one person's rows."""
    by_person = np.stack([np.bincount(person, column) for column in scores.T])
    bread = inverse(information)
    return bread @ (by_person @ by_person.T) @ bread


def efficacy(fitted: Fitted | None, settings: Settings) -> Result:
    if fitted is None:
        return NOT_CONVERGED
    log_ratio, variance = float(fitted.coefficients[0]), float(fitted.covariance[0, 0])
    # A sandwich is 0 but for rounding when each arm has only one person with information.
    if not (abs(log_ratio) < _DIVERGED and 1e-14 < variance < _DIVERGED**4):
        return NOT_CONVERGED
    return wald(log_ratio, math.sqrt(variance), settings)


def with_intercept(terms: Floats) -> Floats:
    """The intercept goes last, so that the arm stays first."""
    return np.column_stack([terms, np.ones(len(terms))])
