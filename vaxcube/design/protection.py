"""The regimen's protection in closed form: the twin of the draws in `regimen`.

A vaccinee's protection is a degree times a time course, and the two are independent. The degree
follows from the mode of action. The time course, which lies between 0 and 1, follows from the lag
and the waning. Distributions with no closed form are integrated by Gauss-Legendre quadrature.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vaxcube.core.record import Floats
from vaxcube.core.steps import Pairs, areas_until, cumulate
from vaxcube.design.parameters import RegimenParameters, VaccineParameters

_ROOTS, _DOUBLE_WEIGHTS = np.polynomial.legendre.leggauss(48)
#: A quadrature rule for the interval from 0 to 1.
NODES, WEIGHTS = (_ROOTS + 1) / 2, _DOUBLE_WEIGHTS / 2


def waning_rate(regimen: RegimenParameters) -> float:
    return math.log(2) / regimen.waning_half_life


def _has_random_lag(regimen: RegimenParameters) -> bool:
    return regimen.lag > 1e-12 and regimen.lag_shape == "exponential"


def _decay_integral(rate: float, span: float) -> float:
    """The integral of exp(-rate × s) from 0 to `span`."""
    return -math.expm1(-rate * span) / rate if rate * span > 1e-15 else span


def mean_time_course(regimen: RegimenParameters, time: float) -> float:
    """Vaccinees' mean protection at a time from entry, as a proportion of the peak efficacy.

    Abrupt and gradual waning have the same mean.
    """
    waning = waning_rate(regimen)
    if not _has_random_lag(regimen):
        return math.exp(-waning * (time - regimen.lag)) if time >= regimen.lag else 0.0
    onset = 1 / regimen.lag
    return onset * math.exp(-min(onset, waning) * time) * _decay_integral(abs(onset - waning), time)


def average_time_course(regimen: RegimenParameters, start: float, end: float) -> float:
    """The average of `mean_time_course` between two times from entry."""
    waning = waning_rate(regimen)

    def integral(time: float) -> float:
        if not _has_random_lag(regimen):
            return _decay_integral(waning, max(time - regimen.lag, 0.0))
        return _decay_integral(waning, time) - regimen.lag * mean_time_course(regimen, time)

    return (integral(end) - integral(start)) / (end - start)


class TimeCourses(NamedTuple):
    """Vaccinees at one time from entry, as a mixture of groups that share a time course."""

    proportion: Floats
    #: The area under the incidence curve so far, weighted by the time course.
    protected_area: Floats
    #: The time course's value now.
    current: Floats


def time_courses(regimen: RegimenParameters, curve: Pairs, time: float) -> TimeCourses:
    """For people who enter as the incidence curve starts."""
    waning = waning_rate(regimen)
    proportion, start = np.ones(1), np.array([regimen.lag])
    if _has_random_lag(regimen):
        proportion, start = _exponential_waits(1 / regimen.lag, np.array(time))
    has_started, start = start <= time, np.minimum(start, time)
    if waning and regimen.waning_shape == "gradual":
        current = has_started * np.exp(-waning * (time - start))
        return TimeCourses(proportion, _waning_area(curve, waning, start, time), current)
    weights, duration = np.ones((start.size, 1)), np.full((start.size, 1), np.inf)
    if waning:
        weights, duration = _exponential_waits(waning, time - start)
    end = np.minimum(start[:, None] + duration, time)
    protected = areas_until(curve, end) - areas_until(curve, start)[:, None]
    current = (has_started[:, None] & np.isinf(duration)).astype(np.float64)
    return TimeCourses((proportion[:, None] * weights).ravel(), protected.ravel(), current.ravel())


def _exponential_waits(rate: float, span: Floats) -> tuple[Floats, Floats]:
    """Quadrature weights and nodes on a new last axis. The last node is any wait beyond `span`."""
    within = -np.expm1(-rate * span)[..., None]
    waits = -np.log1p(-within * NODES) / rate
    weights = np.concatenate([within * WEIGHTS, 1 - within], axis=-1)
    return weights, np.concatenate([waits, np.full_like(within, np.inf)], axis=-1)


def _waning_area(curve: Pairs, waning: float, start: Floats, time: float) -> Floats:
    """The curve's integral from each start to `time`, weighted by the protection that remains."""
    times, rates, _ = cumulate(curve)
    since = np.clip([*times, np.inf], start[:, None], time) - start[:, None]
    return -np.diff(np.expm1(-waning * since), axis=1) @ np.array(rates) / waning


def degrees_by_quantile(
    vaccine: VaccineParameters, efficacies: list[list[float]], quantiles: Floats
) -> tuple[Floats, Floats]:
    """For a table of efficacies, the takes [row, mark] and the degrees [row, mark, quantile].

    One latent response per vaccinee applies to every pathogen type. A vaccine with the same
    efficacy against all marks is therefore the vaccine of a cell without marks.
    """
    distinct, places = np.unique(efficacies, return_inverse=True)
    own = VaccineParameters.of(vaccine)
    takes, degrees = zip(
        *(_take_and_degrees(replace(own, efficacy=e), quantiles) for e in distinct.tolist()),
        strict=True,
    )
    places = places.reshape(len(efficacies), -1)
    return np.array(takes)[places], np.array(np.broadcast_arrays(*degrees))[places]


def _take_and_degrees(vaccine: VaccineParameters, quantiles: Floats) -> tuple[float, Floats]:
    """There is a single degree of protection if all responders are alike."""
    (take, mean), sd = vaccine.take_and_protection, vaccine.protection_spread
    if not sd:
        return take, np.array([mean])
    from scipy.special import betaincinv, ndtr, ndtri

    if vaccine.protection_distribution == "beta":
        size = mean * (1 - mean) / sd**2 - 1
        return take, betaincinv(mean * size, (1 - mean) * size, quantiles)
    tail = ndtr(-min(mean, 1 - mean) / sd)
    return take, mean + sd * ndtri(tail + (1 - 2 * tail) * quantiles)
