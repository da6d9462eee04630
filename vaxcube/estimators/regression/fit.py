"""A fitted regression, and the vaccine efficacy that it estimates."""

import math
from typing import NamedTuple

import numpy as np

from vaxcube.core.record import Floats
from vaxcube.core.results import NOT_CONVERGED, Result, Settings
from vaxcube.estimators.ratio import wald
from vaxcube.survival.newton import inverse

#: A regression has converged when its Newton decrement is below this.
TOLERANCE = 1e-15
#: A fit with a log ratio this large is taken to have diverged.
_DIVERGED = 15.0


class Fitted(NamedTuple):
    """A regression's coefficients, which are log ratios, and their covariance. The arm is first."""

    coefficients: Floats
    covariance: Floats


def sandwich(information: Floats, scores: Floats, person: np.ndarray) -> Floats:
    """Return the robust (sandwich) covariance, clustered by person."""
    by_person = np.stack([np.bincount(person, column) for column in scores.T])
    bread = inverse(information)
    return bread @ (by_person @ by_person.T) @ bread


def efficacy(fitted: Fitted | None, settings: Settings) -> Result:
    """Return vaccine efficacy from the arm's coefficient, with Wald's interval and test."""
    if fitted is None:
        return NOT_CONVERGED
    log_ratio, variance = float(fitted.coefficients[0]), float(fitted.covariance[0, 0])
    # A robust variance is 0, up to rounding, if each arm has only one informative person.
    if not (abs(log_ratio) < _DIVERGED and 1e-14 < variance < _DIVERGED**4):
        return NOT_CONVERGED
    return wald(log_ratio, math.sqrt(variance), settings)


def with_intercept(design_matrix: Floats) -> Floats:
    """Append an intercept as the last column, so that the arm stays first."""
    return np.column_stack([design_matrix, np.ones(len(design_matrix))])
