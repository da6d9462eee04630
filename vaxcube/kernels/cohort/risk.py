"""People's relative risks, drawn only once it is known when they were first exposed.

A dose is a cumulative incidence. Someone of relative risk r escapes a dose x with probability
exp(-r x). Over everyone that averages to exp(-level), which defines the level of a dose; a
person's level at first exposure is therefore a standard exponential.
"""

import math

from vaxcube.core.distributions import log_gamma_variate
from vaxcube.core.jit import inlined
from vaxcube.core.streams import Stream, uniform
from vaxcube.kernels.cohort.exposure import Risk


@inlined
def level_of(risk: Risk, dose: float) -> float:
    if risk.variance > 0:
        return math.log1p(risk.variance * dose) / risk.variance
    if risk.high_share in (0.0, 1.0):
        return dose
    return risk.low * dose - math.log1p(risk.high_share * math.expm1((risk.low - risk.high) * dose))


@inlined
def dose_of(risk: Risk, level: float, below: float) -> float:
    """The inverse of `level_of`, given a dose that is not above the answer."""
    if risk.variance > 0:
        return math.expm1(risk.variance * level) / risk.variance
    if risk.high_share in (0.0, 1.0):
        return level
    dose = below
    for _ in range(100):  # the level is concave in the dose, so Newton's method climbs to it
        high = _high_share_after(risk, dose)
        step = (level - level_of(risk, dose)) / (risk.low + high * (risk.high - risk.low))
        dose += step
        if step * risk.high < 1e-5:  # the error left is of the order of its square
            break
    return dose


@inlined
def _high_share_after(risk: Risk, dose: float) -> float:
    """Among those who have escaped a dose."""
    if risk.high_share in (0.0, 1.0):
        return risk.high_share
    high = risk.high_share * math.exp((risk.low - risk.high) * dose)
    return high / (high + 1 - risk.high_share)


@inlined
def draw_risk(risk: Risk, stream: Stream, dose: float, exposed: bool) -> tuple[float, bool]:
    """The relative risk of someone first exposed at a dose, or not by then; and if it is high."""
    if risk.variance > 0:
        shape = 1 / risk.variance
        return math.exp(log_gamma_variate(stream, shape + exposed)) / (shape + dose), False
    if risk.high_share == 0:
        return 1.0, False
    high = _high_share_after(risk, dose)
    if exposed:
        high = high * risk.high / (risk.low + high * (risk.high - risk.low))
    is_high = uniform(stream) < high
    return risk.high if is_high else risk.low, is_high
