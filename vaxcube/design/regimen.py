"""The regimen of an arm: who responds to it, how well, from when and for how long.

Models draw each person's protection here and ask for their susceptibility. They need to know
nothing of lag or waning. `protection` has the same regimen in closed form.
"""

import math
from typing import NamedTuple

import numpy as np

from vaxcube.core.distributions import beta, normal_within
from vaxcube.core.jit import inlined
from vaxcube.core.record import Floats
from vaxcube.core.streams import Stream, uniform
from vaxcube.design.parameters import RegimenParameters, VaccineParameters
from vaxcube.design.protection import waning_rate


class Regimen(NamedTuple):
    """The parameters of a regimen, with its mode of action reduced to numbers."""

    is_placebo: bool
    take: float
    degree: float  # responders' mean degree of protection
    degree_sd: float  # 0 when all responders are alike
    is_beta: bool
    lag: float
    fixed_lag: bool
    waning_rate: float
    gradual: bool


class Protection(NamedTuple):
    """One person's protection: of this `degree` from `start` to `end`, in years from entry."""

    degree: float
    start: float
    end: float


PLACEBO = Regimen(True, 0.0, 0.0, 0.0, False, 0.0, True, 0.0, False)
UNPROTECTED = Protection(0.0, 0.0, 0.0)


def regimen_of(vaccine: VaccineParameters) -> Regimen:
    """In a model without time, protection is immediate and lasts."""
    timing, (take, degree) = RegimenParameters.of(vaccine), vaccine.take_and_protection
    return Regimen(
        is_placebo=False,
        take=float(take),
        degree=float(degree),
        degree_sd=float(vaccine.protection_spread),
        is_beta=vaccine.protection_distribution == "beta",
        lag=float(timing.lag),
        fixed_lag=timing.lag_shape == "fixed",
        waning_rate=waning_rate(timing),
        gradual=timing.waning_shape == "gradual",
    )


@inlined
def draw_protection(regimen: Regimen, response: Stream, degrees: Stream) -> Protection:
    latent, timing = draw_response(regimen, response)
    degree = _draw_degree(regimen, degrees)
    return with_degree(timing, degree if latent < regimen.take else 0.0)


@inlined
def draw_response(regimen: Regimen, stream: Stream) -> tuple[float, Protection]:
    """A uniform variate, which is below the take in a responder, and protection of degree 1.

    Every vaccine uses the same three variates. These common random numbers make a person who
    responds early, or keeps protection long, in one cell do so in the others.
    """
    if regimen.is_placebo:
        return 1.0, UNPROTECTED
    latent, lag_quantile, waning_quantile = uniform(stream), uniform(stream), uniform(stream)
    start = regimen.lag
    if start > 0 and not regimen.fixed_lag:
        start *= -math.log(lag_quantile)
    end = math.inf
    if regimen.waning_rate > 0 and not regimen.gradual:
        end = start - math.log(waning_quantile) / regimen.waning_rate
    return latent, Protection(1.0, start, end)


@inlined
def with_degree(protection: Protection, degree: float) -> Protection:
    return Protection(degree, protection.start, protection.end)


@inlined
def degree_varies(regimen: Regimen) -> bool:
    """Whether `draw_protection` uses its stream of degrees."""
    return regimen.degree_sd > 0


@inlined
def _draw_degree(regimen: Regimen, stream: Stream) -> float:
    mean, sd = regimen.degree, regimen.degree_sd
    if sd == 0:
        return mean
    if regimen.is_beta:
        size = mean * (1 - mean) / (sd * sd) - 1
        return beta(stream, mean * size, (1 - mean) * size)
    return mean + sd * normal_within(stream, min(mean, 1 - mean) / sd)


@inlined
def susceptibility(regimen: Regimen, protection: Protection, time: float) -> float:
    """The probability that an exposure infects, relative to a control's, at a time from entry."""
    if not protection.start <= time < protection.end:
        return 1.0
    if _decays(regimen):
        return 1 - protection.degree * math.exp(-regimen.waning_rate * (time - protection.start))
    return 1 - protection.degree


@inlined
def immune_until(regimen: Regimen, protection: Protection, time: float) -> float:
    """For someone whose susceptibility is 0 at `time`, the time until which it stays 0."""
    return time if _decays(regimen) else protection.end


@inlined
def _decays(regimen: Regimen) -> bool:
    return regimen.gradual and regimen.waning_rate > 0


def highest_susceptibility(*regimens: Regimen) -> float:
    """Of anyone on these regimens. It is above 1 only for a vaccine that harms."""
    return max(1.0, *(1 - regimen.degree for regimen in regimens))


def lowest_susceptibility(regimen: Regimen) -> float:
    return 0.0 if regimen.degree_sd > 0 else min(1.0, 1 - regimen.degree)


def protection_table(people: int) -> Floats:
    """A table in which a kernel keeps each person's protection. Everyone starts unprotected."""
    return np.zeros((people, len(Protection._fields)))


@inlined
def keep_protection(table: Floats, person: int, protection: Protection) -> None:
    table[person, 0], table[person, 1], table[person, 2] = protection


@inlined
def protection_of(table: Floats, person: int) -> Protection:
    return Protection(table[person, 0], table[person, 1], table[person, 2])
