"""Exact samplers on a stream. Counts are floats that hold whole numbers."""

import math

import numpy as np

from vaxcube.core.jit import inlined
from vaxcube.core.record import Floats
from vaxcube.core.streams import Stream, fraction, next_bits, uniform

#: Below this mean a count is found by inversion, above it by rejection, which needs 10 or more.
_INVERSION_LIMIT = 20.0


def _ziggurat(layers: int = 256, tail: float = 7.69711747013104972) -> Floats:
    """The widths of layers of equal area under exp(-x). The lowest takes in the tail."""
    area = (tail + 1) * math.exp(-tail)
    widths = [tail + 1, tail]
    for _ in range(layers - 2):
        widths.append(-math.log(math.exp(-widths[-1]) + area / widths[-1]))
    return np.array([*widths, 0.0])


_WIDTHS = _ziggurat()
_HEIGHTS = np.array([math.exp(-width) for width in _WIDTHS])


@inlined
def exponential(stream: Stream) -> float:
    """The ziggurat of Marsaglia and Tsang (2000): 98% of draws need no logarithm."""
    while True:
        bits = next_bits(stream)
        layer = np.int64(bits & np.uint64(255))
        x = fraction(bits) * _WIDTHS[layer]
        if x < _WIDTHS[layer + 1]:
            return x
        if layer == 0:
            return _WIDTHS[1] - math.log(uniform(stream))
        low, high = _HEIGHTS[layer], _HEIGHTS[layer + 1]
        if low + uniform(stream) * (high - low) < math.exp(-x):
            return x


@inlined
def pick(stream: Stream, size: int) -> int:
    """One of 0 to size - 1."""
    return int(uniform(stream) * size)


@inlined
def pick_by_cumulative(stream: Stream, cumulative: Floats) -> int:
    """One of a few choices, given their cumulative probabilities."""
    variate, choice = uniform(stream), 0
    for place in range(cumulative.size - 1):
        choice += variate >= cumulative[place]
    return choice


@inlined
def pick_by_weights(stream: Stream, weights: Floats, total: float) -> int:
    """One of a few choices, in proportion to weights that sum to `total`."""
    variate, so_far, choice = uniform(stream) * total, 0.0, 0
    for place in range(weights.size - 1):
        so_far += weights[place]
        choice += variate >= so_far
    return choice


@inlined
def normal(stream: Stream) -> float:
    """Box and Muller (1958)."""
    return math.sqrt(2 * exponential(stream)) * math.cos(2 * math.pi * uniform(stream))


@inlined
def normal_within(stream: Stream, limit: float) -> float:
    """A standard normal, given that it lies between -limit and limit."""
    while True:
        if limit > 1:
            x = normal(stream)
            if abs(x) <= limit:
                return x
        else:
            x = limit * (2 * uniform(stream) - 1)
            if x * x <= 2 * exponential(stream):
                return x


@inlined
def log_gamma_variate(stream: Stream, shape: float) -> float:
    """The log of a gamma variate (Marsaglia and Tsang 2000); small shapes would underflow."""
    boost = -exponential(stream) / shape if shape < 1 else 0.0
    d = (shape + 1 if shape < 1 else shape) - 1 / 3
    while True:
        x = normal(stream)
        root = 1 + x / math.sqrt(9 * d)
        if root > 0:
            v = root**3
            if -exponential(stream) < 0.5 * x * x + d * (1 - v + math.log(v)):
                return math.log(d * v) + boost


@inlined
def beta(stream: Stream, a: float, b: float) -> float:
    first = log_gamma_variate(stream, a)
    return 1 / (1 + math.exp(min(log_gamma_variate(stream, b) - first, 700.0)))


@inlined
def _log_factorial(k: float) -> float:
    """Stirling's series, which is exact to 1e-12 from 10 on and faster than `lgamma`."""
    if k < 10:
        return math.lgamma(k + 1)
    x = k + 1
    r = 1 / (x * x)
    series = (1 / 12 - r * (1 / 360 - r * (1 / 1260 - r / 1680))) / x
    return (k + 0.5) * math.log(x) - x + 0.5 * math.log(2 * math.pi) + series


@inlined
def poisson(stream: Stream, mean: float) -> float:
    if mean >= _INVERSION_LIMIT:
        return _poisson_by_rejection(stream, mean)
    u = uniform(stream)
    if u <= 1 - mean:
        return 0.0
    k, mass = 0.0, math.exp(-mean)
    while u > mass > 0:
        u -= mass
        k += 1
        mass *= mean / k
    return k


@inlined
def _poisson_by_rejection(stream: Stream, mean: float) -> float:
    """Transformed rejection with a squeeze, PTRS (Hörmann 1993)."""
    b = 0.931 + 2.53 * math.sqrt(mean)
    a = -0.059 + 0.02483 * b
    while True:
        u, v = uniform(stream) - 0.5, uniform(stream)
        edge = 0.5 - abs(u)
        k = float(math.floor((2 * a / edge + b) * u + mean + 0.43))
        if edge >= 0.07 and v <= 0.9277 - 3.6224 / (b - 2):
            return k
        if k >= 0:
            hat = (1.1239 + 1.1328 / (b - 3.4)) / (a / (edge * edge) + b)
            if math.log(v * hat) <= k * math.log(mean) - mean - _log_factorial(k):
                return k


@inlined
def binomial(stream: Stream, n: float, p: float) -> float:
    rare = min(p, 1 - p)
    if n * rare <= 0:
        k = 0.0
    elif n * rare < _INVERSION_LIMIT:
        k = _binomial_by_inversion(stream, n, rare)
    else:
        k = _binomial_by_rejection(stream, n, rare)
    return k if p <= 0.5 else n - k


@inlined
def _binomial_by_inversion(stream: Stream, n: float, p: float) -> float:
    u = uniform(stream)
    if u <= 1 - n * p:  # a lower bound on the probability of none, which saves the power
        return 0.0
    odds = p / (1 - p)
    k, mass = 0.0, math.exp(n * math.log1p(-p))
    while u > mass > 0 and k < n:
        u -= mass
        k += 1
        mass *= odds * (n - k + 1) / k
    return k


@inlined
def _binomial_by_rejection(stream: Stream, n: float, p: float) -> float:
    """Transformed rejection with a squeeze, BTRS (Hörmann 1993)."""
    sd = math.sqrt(n * p * (1 - p))
    b = 1.15 + 2.53 * sd
    a = -0.0873 + 0.0248 * b + 0.01 * p
    while True:
        u, v = uniform(stream) - 0.5, uniform(stream)
        edge = 0.5 - abs(u)
        k = float(math.floor((2 * a / edge + b) * u + n * p + 0.5))
        if not 0 <= k <= n:
            continue
        if edge >= 0.07 and v <= 0.92 - 4.2 / b:
            return k
        mode = float(math.floor((n + 1) * p))
        hat = (2.83 + 5.1 / b) * sd / (a / (edge * edge) + b)
        at_mode = _log_factorial(mode) + _log_factorial(n - mode)
        at_k = _log_factorial(k) + _log_factorial(n - k)
        if math.log(v * hat) <= at_mode - at_k + (k - mode) * math.log(p / (1 - p)):
            return k
