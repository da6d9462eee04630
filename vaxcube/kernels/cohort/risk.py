"""People's relative risks (frailties), drawn only once it is known when they were first exposed.

Someone of relative risk r escapes a baseline cumulative hazard x with probability exp(-r x).
Averaged over everyone that is exp(-m), which defines the marginal cumulative hazard m. On that
scale a person's first exposure is a standard exponential variate, whatever the risks.
"""

import math

from vaxcube.core.distributions import log_gamma_variate
from vaxcube.core.jit import inlined
from vaxcube.core.streams import Stream, uniform
from vaxcube.kernels.cohort.exposure import Risk


@inlined
def marginal_hazard(risk: Risk, baseline: float) -> float:
    """The marginal cumulative hazard at a baseline cumulative hazard."""
    if risk.variance > 0:
        return math.log1p(risk.variance * baseline) / risk.variance
    if risk.high_proportion in (0.0, 1.0):
        return baseline
    excess = math.expm1((risk.low - risk.high) * baseline)
    return risk.low * baseline - math.log1p(risk.high_proportion * excess)


@inlined
def baseline_hazard(risk: Risk, marginal: float, below: float) -> float:
    """The inverse of `marginal_hazard`, given a value that is not above the answer."""
    if risk.variance > 0:
        return math.expm1(risk.variance * marginal) / risk.variance
    if risk.high_proportion in (0.0, 1.0):
        return marginal
    baseline = below
    for _ in range(100):  # The function is concave, so Newton's method climbs to the root.
        mean_risk = risk.low + _high_risk_survivors(risk, baseline) * (risk.high - risk.low)
        step = (marginal - marginal_hazard(risk, baseline)) / mean_risk
        baseline += step
        if step * risk.high < 1e-5:  # The error that is left is of the order of its square.
            break
    return baseline


@inlined
def _high_risk_survivors(risk: Risk, baseline: float) -> float:
    """The proportion at high risk among those who have escaped a baseline cumulative hazard."""
    if risk.high_proportion in (0.0, 1.0):
        return risk.high_proportion
    high = risk.high_proportion * math.exp((risk.low - risk.high) * baseline)
    return high / (high + 1 - risk.high_proportion)


@inlined
def draw_risk(risk: Risk, stream: Stream, baseline: float, exposed: bool) -> tuple[float, int]:
    """The relative risk and the risk class of someone first exposed at a baseline cumulative
    hazard, or not exposed by then.
    """
    if risk.variance > 0:
        shape, (first, second, third) = 1 / risk.variance, risk.quartiles
        own = math.exp(log_gamma_variate(stream, shape + exposed)) / (shape + baseline)
        return own, int(first < own) + int(second < own) + int(third < own)
    if risk.high_proportion == 0:
        return 1.0, 0
    high = _high_risk_survivors(risk, baseline)
    if exposed:
        high = high * risk.high / (risk.low + high * (risk.high - risk.low))
    is_high = uniform(stream) < high
    return risk.high if is_high else risk.low, int(is_high)
