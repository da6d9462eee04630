"""The vaccine that every model uses: who responds, how well, from when and for how long."""

import math
from typing import NamedTuple

from vaxcube.core.distributions import beta, normal_within
from vaxcube.core.jit import inlined
from vaxcube.core.streams import Stream, uniform
from vaxcube.design.parameters import RegimenParameters, VaccineParameters


class Vaccine(NamedTuple):
    """A cell's vaccine, with its mode reduced to numbers."""

    take: float
    level: float  # responders' mean protection
    level_sd: float  # 0 when all responders are alike
    beta_spread: bool
    lag: float
    fixed_lag: bool
    waning_rate: float
    gradual: bool


class Protection(NamedTuple):
    """One person's protection: `level` from `start` to `end`, in years from entry."""

    level: float
    start: float
    end: float


UNPROTECTED = Protection(0.0, 0.0, 0.0)


def vaccine_of(vaccine: VaccineParameters) -> Vaccine:
    cell = RegimenParameters.of(vaccine)
    take, level = cell.take_and_protection
    return Vaccine(
        take=take,
        level=level,
        level_sd=cell.protection_spread,
        beta_spread=cell.protection_distribution == "beta",
        lag=cell.lag,
        fixed_lag=cell.lag_shape == "fixed",
        waning_rate=math.log(2) / cell.waning_half_life,
        gradual=cell.waning_shape == "gradual",
    )


@inlined
def draw_protection(vaccine: Vaccine, response: Stream, levels: Stream) -> Protection:
    """A vaccinee's protection.

    Every vaccine takes the same three numbers from `response`, so that a person who responds
    early or keeps protection long in one cell does so in the others.
    """
    responds = uniform(response) < vaccine.take
    lag_quantile, waning_quantile = uniform(response), uniform(response)
    level = _draw_level(vaccine, levels)
    start = vaccine.lag
    if start > 0 and not vaccine.fixed_lag:
        start *= -math.log(lag_quantile)
    end = math.inf
    if vaccine.waning_rate > 0 and not vaccine.gradual:
        end = start - math.log(waning_quantile) / vaccine.waning_rate
    return Protection(level if responds else 0.0, start, end)


@inlined
def _draw_level(vaccine: Vaccine, stream: Stream) -> float:
    mean, sd = vaccine.level, vaccine.level_sd
    if sd == 0:
        return mean
    if vaccine.beta_spread:
        size = mean * (1 - mean) / (sd * sd) - 1
        return beta(stream, mean * size, (1 - mean) * size)
    return mean + sd * normal_within(stream, min(mean, 1 - mean) / sd)


@inlined
def susceptibility(vaccine: Vaccine, protection: Protection, time: float) -> float:
    """The chance that an exposure infects, relative to a control's, at a time from entry."""
    if not protection.start <= time < protection.end:
        return 1.0
    if vaccine.gradual:
        return 1 - protection.level * math.exp(-vaccine.waning_rate * (time - protection.start))
    return 1 - protection.level


@inlined
def highest_susceptibility(vaccine: Vaccine) -> float:
    """Above 1 only for a vaccine that harms."""
    return max(1.0, 1 - vaccine.level)


@inlined
def lowest_susceptibility(vaccine: Vaccine) -> float:
    return 0.0 if vaccine.level_sd > 0 else min(1.0, 1 - vaccine.level)
