"""The maximum of the likelihood of a log hazard with given terms.

The log likelihood is the sum of the log hazard over the events, less the expected events.
"""

import math
from typing import NamedTuple

import numpy as np

from vaxcube.core.jit import inlined, kernel
from vaxcube.core.record import Floats
from vaxcube.estimators.regression.fit import inverse
from vaxcube.estimators.splines.basis import LEFT_LOG, RIGHT_LOG, Basis, design_at
from vaxcube.estimators.splines.quadrature import NODES, Rule, refined, rule_for
from vaxcube.estimators.splines.sample import Sample

#: The coefficient of log(t + c), always the second term, may not go below this: all must fail
#: in the end.
_FLOOR, _FLOORED = -1.0, 1
#: The place of log(t / (t + c)), in a model that has it.
_POLE = 2
_MOST_STEPS, _MOST_HALVINGS, _MOST_REFINEMENTS, _MOST_PANELS = 50, 30, 15, 2000


class Problem(NamedTuple):
    design: Floats  # [term, node]
    weight: Floats  # of each node
    total: Floats  # of each term
    has_floor: bool


class Maximum(NamedTuple):
    log_likelihood: float  # NaN if there is none
    coefficients: Floats
    #: With a coefficient that has reached its floor held there.
    covariance: Floats
    #: As if there were no floor.
    free_covariance: Floats
    log_hazard: Floats  # at each node
    expected: Floats  # events at each node


class Fit(NamedTuple):
    edges: Floats
    rule: Rule
    problem: Problem
    maximum: Maximum


@kernel
def fit(sample: Sample, basis: Basis, edges: Floats, start: Floats, tolerance: float) -> Fit:
    """Of as many terms as `start` has, with panels cut until each is good to `tolerance`."""
    terms, refinements = start.size, 0
    has_floor = terms > _FLOORED and basis.shape[_FLOORED] == RIGHT_LOG
    has_pole = terms > _POLE and basis.shape[_POLE] == LEFT_LOG
    while True:
        rule = rule_for(sample, edges)
        design = design_at(basis, terms, rule.time, rule.arm)
        problem = Problem(design, rule.weight, basis.total[:terms], has_floor)
        maximum = maximise(problem, start, tolerance / 100)
        finer = refined(sample, edges, rule, maximum.log_hazard, tolerance, has_pole)
        if finer.size == edges.size:
            return Fit(edges, rule, problem, maximum)
        if refinements == _MOST_REFINEMENTS or finer.size > _MOST_PANELS:
            return Fit(edges, rule, problem, Maximum(math.nan, *maximum[1:]))
        if math.isfinite(maximum.log_likelihood):
            start = maximum.coefficients
        edges, refinements = finer, refinements + 1


@kernel
def maximise(problem: Problem, start: Floats, small: float) -> Maximum:
    """Newton's method, until its step is `small` in squared standard errors."""
    terms, nodes = problem.design.shape
    point, step, gradient = np.zeros(terms), np.zeros(terms), np.empty(terms)
    log_hazard, expected, spare = np.empty(nodes), np.empty(nodes), np.empty(nodes)
    information = np.empty((terms, terms))
    # A constant hazard is where to start, unless `start` is better.
    person_time = 0.0
    for weight in problem.weight:
        person_time += weight
    constant = math.log(problem.total[0] / person_time)
    height = _evaluate(problem, start, log_hazard, expected)
    if height >= problem.total[0] * (constant - 1):
        for term in range(terms):
            point[term] = start[term]
    else:
        point[0] = constant
        height = _evaluate(problem, point, log_hazard, expected)
    steps = 0
    while True:
        _derivatives(problem, expected, spare, gradient, information)
        free = inverse(information)
        held = _newton_step(problem, point, gradient, free, step)
        size = 0.0
        for term in range(terms):
            size += step[term] * gradient[term]
        if size < small:
            covariance = _given_floor(free) if held else free
            for term in range(terms):
                point[term] += step[term]
            height = _evaluate(problem, point, log_hazard, expected)
            return Maximum(height, point, covariance, free, log_hazard, expected)
        steps += 1
        if steps < _MOST_STEPS and size < math.inf:
            height = _climb(problem, point, step, height, log_hazard, expected)
            if math.isfinite(height):
                continue
        return Maximum(math.nan, point, free, free, log_hazard, expected)


@inlined
def dot(first: Floats, second: Floats) -> float:
    """Over nodes. Three sums, which the processor can work on at once."""
    a = b = c = 0.0
    one, two = np.uint64(1), np.uint64(2)
    for panel in range(first.size // NODES):
        node = np.uint64(panel * NODES)
        a += first[node] * second[node]
        b += first[node + one] * second[node + one]
        c += first[node + two] * second[node + two]
    return a + b + c


@inlined
def expect(design: Floats, weight: Floats, point: Floats, log: Floats, expected: Floats) -> None:
    """Fill in the log hazard and the expected events at each node."""
    for node in range(weight.size):
        log[node] = 0.0
    for term in range(point.size):
        coefficient = point[term]
        for node in range(weight.size):
            log[node] += coefficient * design[term, node]
    for node in range(weight.size):
        expected[node] = weight[node] * math.exp(log[node]) if weight[node] > 0 else 0.0


@inlined
def _evaluate(problem: Problem, point: Floats, log_hazard: Floats, expected: Floats) -> float:
    expect(problem.design, problem.weight, point, log_hazard, expected)
    height = 0.0
    for term in range(point.size):
        height += point[term] * problem.total[term]
    return height - dot(expected, problem.design[0])


@inlined
def _derivatives(
    problem: Problem, expected: Floats, spare: Floats, gradient: Floats, information: Floats
) -> None:
    design = problem.design
    for row in range(gradient.size):
        for node in range(spare.size):
            spare[node] = expected[node] * design[row, node]
        for column in range(row + 1):
            information[row, column] = information[column, row] = dot(spare, design[column])
        gradient[row] = problem.total[row] - information[row, 0]


@inlined
def _newton_step(
    problem: Problem, point: Floats, gradient: Floats, covariance: Floats, step: Floats
) -> bool:
    """Fill in the best step that respects the floor, and say whether it ends there."""
    for row in range(step.size):
        step[row] = 0.0
        for column in range(step.size):
            step[row] += covariance[row, column] * gradient[column]
    if not problem.has_floor or point[_FLOORED] + step[_FLOORED] >= _FLOOR:
        return False
    pull = (_FLOOR - point[_FLOORED] - step[_FLOORED]) / covariance[_FLOORED, _FLOORED]
    for row in range(step.size):
        step[row] += pull * covariance[row, _FLOORED]
    return True


@inlined
def _climb(
    problem: Problem, point: Floats, step: Floats, height: float, log: Floats, expected: Floats
) -> float:
    """Move `point` by as much of the step as goes uphill. The new height, or NaN."""
    for term in range(point.size):
        step[term] += point[term]
    for _ in range(_MOST_HALVINGS):
        there = _evaluate(problem, step, log, expected)
        if there >= height - 1e-12 * abs(height):
            for term in range(point.size):
                point[term] = step[term]
            return there
        for term in range(point.size):
            step[term] = (step[term] + point[term]) / 2
    return math.nan


@kernel
def _given_floor(free: Floats) -> Floats:
    held = np.empty(free.shape)
    for row in range(free.shape[0]):
        slope = free[row, _FLOORED] / free[_FLOORED, _FLOORED]
        for column in range(free.shape[0]):
            held[row, column] = free[row, column] - slope * free[_FLOORED, column]
    return held


@inlined
def above_floor(problem: Problem, point: Floats) -> None:
    if problem.has_floor:
        point[_FLOORED] = max(point[_FLOORED], _FLOOR)
