"""People's relative risks (frailties), drawn only once it is known when they were first exposed.

Someone of relative risk r escapes a baseline cumulative hazard x with probability exp(-r x).
Averaged over everyone that is exp(-m), which defines the marginal cumulative hazard m. On that
scale a person's first exposure is a standard exponential variate, whatever the risks.
"""

import math

from vaxcube.core.distributions import log_gamma_variate
from vaxcube.core.jit import inlined
from vaxcube.core.record import Floats
from vaxcube.core.streams import Stream, uniform
from vaxcube.kernels.cohort.exposure import Risk


@inlined
def marginal_hazard(risk: Risk, baseline: float) -> float:
    """The marginal cumulative hazard at a baseline cumulative hazard."""
    if risk.variance > 0:
        return math.log1p(risk.variance * baseline) / risk.variance
    if risk.high_proportion in (0.0, 1.0):
        return baseline
    return _two_point_hazard(risk, baseline)[0]


@inlined
def to_baseline_hazards(risk: Risk, hazards: Floats, count: int) -> None:
    """Invert `marginal_hazard` in place, for the first `count` of some ascending values."""
    if risk.variance > 0:
        for place in range(count):
            hazards[place] = math.expm1(risk.variance * hazards[place]) / risk.variance
    elif 0 < risk.high_proportion < 1:
        baseline, marginal, slope = 0.0, 0.0, 1.0
        for place in range(count):
            # The function is concave, so from the last root Newton's method climbs to this one.
            baseline, marginal = baseline + (hazards[place] - marginal) * slope, hazards[place]
            for _ in range(100):
                reached, slope = _two_point_hazard(risk, baseline)
                step = (marginal - reached) * slope
                baseline += step
                if step * risk.high < 1e-5:  # The error left is of the order of its square.
                    break
            hazards[place] = baseline


@inlined
def _two_point_hazard(risk: Risk, baseline: float) -> tuple[float, float]:
    """The marginal cumulative hazard, and the slope of its inverse."""
    excess = risk.high_proportion * math.expm1((risk.low - risk.high) * baseline)
    total_risk = (1 - risk.high_proportion) * risk.low + (risk.high_proportion + excess) * risk.high
    return risk.low * baseline - math.log1p(excess), (1 + excess) / total_risk


@inlined
def draw_risk(risk: Risk, stream: Stream, baseline: float) -> tuple[float, int]:
    """The relative risk and risk class of someone first exposed at a baseline cumulative hazard."""
    if risk.variance > 0:
        shape, (first, second, third) = 1 / risk.variance, risk.quartiles
        own = math.exp(log_gamma_variate(stream, shape + 1)) / (shape + baseline)
        return own, int(first < own) + int(second < own) + int(third < own)
    if risk.high_proportion == 0:
        return 1.0, 0
    high = risk.high_proportion * risk.high * math.exp((risk.low - risk.high) * baseline)
    is_high = uniform(stream) * (high + (1 - risk.high_proportion) * risk.low) <= high
    return risk.high if is_high else risk.low, int(is_high)
