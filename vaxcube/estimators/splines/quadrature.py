"""Gaussian quadrature of a hazard over all the person-time of a trial.

Time is cut into panels, with an edge at every knot. In each panel and arm, a three-point Gauss rule
is built with the number at risk as its weight function. It integrates any polynomial of degree five
exactly, and makes the cost of a Newton step independent of the trial's size.
"""

import math
from typing import NamedTuple

import numpy as np

from vaxcube.core.jit import inlined, kernel
from vaxcube.core.record import Floats
from vaxcube.estimators.splines.sample import Sample, count_below

NODES = 3
#: The number of parts into which a panel is split, and the number if it starts at a pole.
_PARTS, _POLE_PARTS = 3, 12
#: A panel at a pole is not split once it is shorter than this proportion of the follow-up.
_MIN_POLE_PANEL = 1e-40


class Rule(NamedTuple):
    """The quadrature nodes and their weights, in order of panel, then arm, then time."""

    time: Floats
    arm: Floats
    weight: Floats  # person-time


@kernel
def rule_for(sample: Sample, edges: Floats) -> Rule:
    arms = sample.starts.size - 1
    size = (edges.size - 1) * arms * NODES
    rule = Rule(np.empty(size), np.empty(size), np.empty(size))
    for panel in range(edges.size - 1):
        place_panel(sample, rule, panel, edges[panel], edges[panel + 1])
    return rule


@inlined
def place_panel(sample: Sample, rule: Rule, panel: int, start: float, end: float) -> None:
    """Set the nodes and weights of one panel, in each arm."""
    arms = sample.starts.size - 1
    for arm in range(arms):
        first, last = sample.starts[arm], sample.starts[arm + 1]
        steps, at_risk = sample.steps[first:last], sample.at_risk[first:last]
        node = (panel * arms + arm) * NODES
        for k in range(node, node + NODES):
            rule.time[k], rule.arm[k], rule.weight[k] = (start + end) / 2, arm, 0.0
        low, high = max(start, steps[0]), min(end, steps[-1])
        if low < high:
            _place_nodes(rule, node, low, high, _moments(steps, at_risk, low, high))


@inlined
def _moments(steps: Floats, at_risk: Floats, low: float, high: float) -> tuple[float, ...]:
    """Integrate the number at risk times 1, x, ... x⁵ by parts, with x scaled to [-1, 1]."""
    first, last = max(count_below(steps, low), 1), count_below(steps, high)
    middle, scale = (low + high) / 2, 2 / (high - low)
    s0 = s2 = s4 = at_risk[last - 1] + at_risk[first - 1]
    s1 = s3 = s5 = at_risk[last - 1] - at_risk[first - 1]
    for step in range(np.uint64(first), np.uint64(last)):
        x = (steps[step] - middle) * scale
        odd = (at_risk[step - np.uint64(1)] - at_risk[step]) * x
        even, square = odd * x, x * x
        s0, s2, s4 = s0 + odd, s2 + odd * square, s4 + odd * square * square
        s1, s3, s5 = s1 + even, s3 + even * square, s5 + even * square * square
    return s0, s1 / 2, s2 / 3, s3 / 4, s4 / 5, s5 / 6


@inlined
def _place_nodes(
    rule: Rule, node: int, low: float, high: float, moments: tuple[float, ...]
) -> None:
    """Put the nodes at the roots of the third orthogonal polynomial, by Viète's formula."""
    mass, middle, half = moments[0], (low + high) / 2, (high - low) / 2
    mean = moments[1] / mass
    if not (mass > 0 and abs(mean) < 1):
        return
    spread, skew, kurtosis, fifth = _standardised_moments(moments)
    # In standard units the polynomials are 1, z, z² - skew z - 1, and z³ - a z² + b z + shift.
    norm = kurtosis - skew * skew - 1
    shift = (fifth - skew * (2 * kurtosis - skew * skew)) / norm
    a, b = shift + skew, shift * skew - 1 - norm
    radius = math.sqrt(a * a / 9 - b / 3)
    angle = math.acos((a * a * a / 27 - a * b / 6 - shift / 2) / (radius * radius * radius)) / 3
    along, across = radius * math.cos(angle), radius * math.sin(angle) * math.sqrt(3.0)
    roots = (a / 3 - along - across, a / 3 - along + across, a / 3 + 2 * along)
    if norm > 0 and mean + spread * roots[0] > -1 and mean + spread * roots[2] < 1:
        for k in range(NODES):
            z = roots[k]
            second = z * z - skew * z - 1
            rule.time[node + k] = middle + half * (mean + spread * z)
            rule.weight[node + k] = mass * half / (1 + z * z + second * second / norm)
    else:  # Nearly all the person-time is at one point.
        rule.time[node + 1], rule.weight[node + 1] = middle + half * mean, mass * half


@inlined
def _standardised_moments(moments: tuple[float, ...]) -> tuple[float, float, float, float]:
    """Return the standard deviation, and the standardised third, fourth and fifth moments."""
    mass, m1, m2, m3, m4, m5 = moments
    m1, m2, m3, m4, m5 = m1 / mass, m2 / mass, m3 / mass, m4 / mass, m5 / mass
    variance = m2 - m1 * m1
    spread = math.sqrt(variance)
    third = m3 - m1 * (3 * m2 - 2 * m1 * m1)
    fourth = m4 - m1 * (4 * m3 - m1 * (6 * m2 - 3 * m1 * m1))
    fifth = m5 - m1 * (5 * m4 - m1 * (10 * m3 - m1 * (10 * m2 - 4 * m1 * m1)))
    square = variance * variance
    return spread, third / (variance * spread), fourth / square, fifth / (square * spread)


@kernel
def with_time(times: Floats, time: float) -> Floats:
    """Insert a time among the sorted `times`, unless it is there already."""
    position = count_below(times, time)
    if position < times.size and times[position] == time:
        return times
    more = np.empty(times.size + 1)
    for k in range(times.size):
        more[k + (k >= position)] = times[k]
    more[position] = time
    return more


@kernel
def refined(
    sample: Sample, edges: Floats, rule: Rule, log_hazard: Floats, tolerance: float, has_pole: bool
) -> Floats:
    """Return the edges after splitting each panel whose estimated error exceeds `tolerance`.

    If the hazard may have a pole at 0, the first panel is split into parts that shrink towards it.
    """
    width = (sample.starts.size - 1) * NODES
    finer, size = np.empty(edges.size * _PARTS + _POLE_PARTS), 1
    finer[0] = edges[0]
    for panel in range(edges.size - 1):
        low, high = edges[panel], edges[panel + 1]
        # Events may pull the hazard into a peak at an edge, where no node sees it.
        events = count_below(sample.events, high * (1 + 1e-15)) - count_below(sample.events, low)
        error = 0.0
        for node in range(panel * width, (panel + 1) * width, NODES):
            error += _error(rule, log_hazard, node, events)
        at_pole = has_pole and low == 0
        parts = 1
        if error > tolerance and not (at_pole and high < _MIN_POLE_PANEL * edges[-1]):
            parts = _POLE_PARTS if at_pole else _PARTS
        for part in range(parts - 1, -1, -1):
            finer[size] = high * math.exp(-part) if at_pole else high - (high - low) * part / parts
            size += 1
    return finer[:size]


@inlined
def _error(rule: Rule, log_hazard: Floats, node: int, events: int) -> float:
    """Estimate a panel's error in expected events from the log hazard's slope and curvature."""
    if not rule.weight[node] > 0:
        return 0.0
    time = rule.time
    left, centre, right = log_hazard[node], log_hazard[node + 1], log_hazard[node + 2]
    expected = 2 * rule.weight[node + 1] * math.exp(max(left, centre, right))
    fraction = (time[node + 1] - time[node]) / (time[node + 2] - time[node])
    curvature = abs(left + fraction * (right - left) - centre)
    roughness = (right - left) * (right - left) + 20 * curvature
    return (expected + events) * 2.3e-6 * roughness * roughness * roughness
