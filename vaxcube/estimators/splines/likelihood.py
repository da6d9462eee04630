"""The maximum of the likelihood of a log hazard with given terms.

The log likelihood is the sum of the log hazard over the events, less the expected events.
"""

import math
from typing import NamedTuple

import numpy as np

from vaxcube.core.jit import allocating, inlined, kernel
from vaxcube.core.record import Floats
from vaxcube.estimators.splines.basis import LEFT_LOG, RIGHT_LOG, Basis, design_at
from vaxcube.estimators.splines.quadrature import NODES, Rule, refined, rule_for
from vaxcube.estimators.splines.sample import Sample
from vaxcube.survival.newton import Evaluation, Proposal, add_step, maximiser, newton_step

#: The coefficient of log(t + c), always the second term, may not go below this: all must fail
#: in the end.
_FLOOR, _FLOORED = -1.0, 1
#: The place of log(t / (t + c)), in a model that has it.
_POLE = 2
_MOST_REFINEMENTS, _MOST_PANELS = 15, 2000


class Problem(NamedTuple):
    design: Floats  # [term, node]
    weight: Floats  # of each node
    total: Floats  # of each term
    has_floor: bool


class _Workspace(NamedTuple):
    problem: Problem
    log_hazard: Floats
    expected: Floats
    spare: Floats
    gradient: Floats
    information: Floats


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
    point, log_hazard, expected = np.zeros(terms), np.empty(nodes), np.empty(nodes)
    work = _Workspace(
        problem, log_hazard, expected, np.empty(nodes), np.empty(terms), np.empty((terms, terms))
    )
    # A constant hazard is where to start, unless `start` is better.
    person_time = 0.0
    for weight in problem.weight:
        person_time += weight
    constant = math.log(problem.total[0] / person_time)
    at_start = _evaluate(work, start)
    if at_start[0] >= problem.total[0] * (constant - 1):
        add_step(point, start, 1.0)
    else:
        point[0] = constant
        at_start = _evaluate(work, point)
    converged, _, (step, _, free, held) = _maximise(work, point, small, at_start)
    if not converged:
        return Maximum(math.nan, point, free, free, log_hazard, expected)
    add_step(point, step, 1.0)
    covariance = _given_floor(free) if held else free
    return Maximum(_evaluate(work, point)[0], point, covariance, free, log_hazard, expected)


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
def _evaluate(work: _Workspace, point: Floats) -> Evaluation:
    problem = work.problem
    expect(problem.design, problem.weight, point, work.log_hazard, work.expected)
    height = 0.0
    for term in range(point.size):
        height += point[term] * problem.total[term]
    return (height - dot(work.expected, problem.design[0]),)


@inlined
def _derivatives(work: _Workspace) -> None:
    problem, _, expected, spare, gradient, information = work
    design = problem.design
    for row in range(gradient.size):
        for node in range(spare.size):
            spare[node] = expected[node] * design[row, node]
        for column in range(row + 1):
            information[row, column] = information[column, row] = dot(spare, design[column])
        gradient[row] = problem.total[row] - information[row, 0]


@allocating
def _propose(work: _Workspace, point: Floats, _: Evaluation) -> Proposal:
    """The best step that respects the floor; last comes whether it ends there."""
    _derivatives(work)
    step, decrement, covariance = newton_step(work.gradient, work.information)
    held = work.problem.has_floor and point[_FLOORED] + step[_FLOORED] < _FLOOR
    if held:
        pull = (_FLOOR - point[_FLOORED] - step[_FLOORED]) / covariance[_FLOORED, _FLOORED]
        decrement = 0.0
        for row in range(step.size):
            step[row] += pull * covariance[row, _FLOORED]
            decrement += step[row] * work.gradient[row]
    return step, decrement, covariance, held


_maximise = maximiser(_evaluate, _propose)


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
