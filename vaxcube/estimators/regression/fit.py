"""A fitted regression, and the efficacy that it estimates."""

import math
from typing import NamedTuple

import numpy as np

from vaxcube.core.record import Floats
from vaxcube.core.results import NOT_CONVERGED, Result, Settings
from vaxcube.estimators.ratio import wald
from vaxcube.survival.newton import inverse

#: A regression has converged when its Newton decrement is below this.
TOLERANCE = 1e-15
#: A log ratio this large is on its way to infinity.
_DIVERGED = 15.0


class Fitted(NamedTuple):
    """Log ratios, the arm's first, with their covariance."""

    coefficients: Floats
    covariance: Floats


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
