"""Maximum likelihood for a log hazard with given terms.

The log likelihood is the sum of the log hazard over the events, minus the expected events.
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

#: The lower bound of the coefficient of log(t + c), and that term's position. Below the bound,
#: the survival function would not fall to 0.
_LOWER_BOUND, _BOUNDED = -1.0, 1
#: The position of log(t / (t + c)), in a model that has it.
_POLE = 2
_MAX_REFINEMENTS, _MAX_PANELS = 15, 2000


class Problem(NamedTuple):
    """A likelihood to be maximised, with its integral replaced by a sum over quadrature nodes."""

    design: Floats  # [term, node]
    weight: Floats  # [node]
    total: Floats  # [term]: its sum over the events
    is_bounded: bool


class _Workspace(NamedTuple):
    problem: Problem
    log_hazard: Floats
    expected: Floats
    weighted: Floats
    gradient: Floats
    information: Floats


class Maximum(NamedTuple):
    log_likelihood: float  # NaN if there is no maximum
    coefficients: Floats
    #: The covariance with a coefficient that has reached its bound fixed there.
    covariance: Floats
    #: The covariance as if there were no bound.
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
    """Fit as many terms as `start` has, splitting panels until each is accurate to `tolerance`."""
    terms, refinements = start.size, 0
    is_bounded = terms > _BOUNDED and basis.shape[_BOUNDED] == RIGHT_LOG
    has_pole = terms > _POLE and basis.shape[_POLE] == LEFT_LOG
    while True:
        rule = rule_for(sample, edges)
        design = design_at(basis, terms, rule.time, rule.arm)
        problem = Problem(design, rule.weight, basis.total[:terms], is_bounded)
        maximum = maximise(problem, start, tolerance / 100)
        finer = refined(sample, edges, rule, maximum.log_hazard, tolerance, has_pole)
        if finer.size == edges.size:
            return Fit(edges, rule, problem, maximum)
        if refinements == _MAX_REFINEMENTS or finer.size > _MAX_PANELS:
            return Fit(edges, rule, problem, Maximum(math.nan, *maximum[1:]))
        if math.isfinite(maximum.log_likelihood):
            start = maximum.coefficients
        edges, refinements = finer, refinements + 1


@kernel
def maximise(problem: Problem, start: Floats, tolerance: float) -> Maximum:
    """Maximise by Newton's method, until the Newton decrement is below `tolerance`."""
    terms, nodes = problem.design.shape
    point, log_hazard, expected = np.zeros(terms), np.empty(nodes), np.empty(nodes)
    work = _Workspace(
        problem, log_hazard, expected, np.empty(nodes), np.empty(terms), np.empty((terms, terms))
    )
    # Start from a constant hazard, unless `start` has a higher likelihood.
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
    converged, _, (step, _, free, at_bound) = _maximise(work, point, tolerance, at_start)
    if not converged:
        return Maximum(math.nan, point, free, free, log_hazard, expected)
    add_step(point, step, 1.0)
    covariance = _conditional_on_bound(free) if at_bound else free
    return Maximum(_evaluate(work, point)[0], point, covariance, free, log_hazard, expected)


@inlined
def dot(first: Floats, second: Floats) -> float:
    """Return an inner product over nodes, as three sums that the processor can form in parallel."""
    a = b = c = 0.0
    one, two = np.uint64(1), np.uint64(2)
    for panel in range(first.size // NODES):
        node = np.uint64(panel * NODES)
        a += first[node] * second[node]
        b += first[node + one] * second[node + one]
        c += first[node + two] * second[node + two]
    return a + b + c


@inlined
def fill_expected(
    design: Floats, weight: Floats, point: Floats, log: Floats, expected: Floats
) -> None:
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
    fill_expected(problem.design, problem.weight, point, work.log_hazard, work.expected)
    log_likelihood = 0.0
    for term in range(point.size):
        log_likelihood += point[term] * problem.total[term]
    return (log_likelihood - dot(work.expected, problem.design[0]),)


@inlined
def _derivatives(work: _Workspace) -> None:
    problem, _, expected, weighted, gradient, information = work
    design = problem.design
    for row in range(gradient.size):
        for node in range(weighted.size):
            weighted[node] = expected[node] * design[row, node]
        for column in range(row + 1):
            information[row, column] = information[column, row] = dot(weighted, design[column])
        gradient[row] = problem.total[row] - information[row, 0]


@allocating
def _propose(work: _Workspace, point: Floats, _: Evaluation) -> Proposal:
    """Propose the best step within the lower bound, and say whether it ends at the bound."""
    _derivatives(work)
    step, decrement, covariance = newton_step(work.gradient, work.information)
    at_bound = work.problem.is_bounded and point[_BOUNDED] + step[_BOUNDED] < _LOWER_BOUND
    if at_bound:
        multiplier = (_LOWER_BOUND - point[_BOUNDED] - step[_BOUNDED]) / covariance[
            _BOUNDED, _BOUNDED
        ]
        decrement = 0.0
        for row in range(step.size):
            step[row] += multiplier * covariance[row, _BOUNDED]
            decrement += step[row] * work.gradient[row]
    return step, decrement, covariance, at_bound


_maximise = maximiser(_evaluate, _propose)


@kernel
def _conditional_on_bound(free: Floats) -> Floats:
    """Return the covariance conditional on the bounded coefficient."""
    conditional = np.empty(free.shape)
    for row in range(free.shape[0]):
        slope = free[row, _BOUNDED] / free[_BOUNDED, _BOUNDED]
        for column in range(free.shape[0]):
            conditional[row, column] = free[row, column] - slope * free[_BOUNDED, column]
    return conditional


@inlined
def clip_to_bound(problem: Problem, point: Floats) -> None:
    if problem.is_bounded:
        point[_BOUNDED] = max(point[_BOUNDED], _LOWER_BOUND)
