"""The stepwise search among spline models (Kooperberg, Stone and Truong 1995).

Addition repeatedly adds the term with the largest Rao statistic. Deletion then repeatedly removes
the term or knot with the smallest Wald statistic.
"""

import math
from typing import NamedTuple

import numpy as np

from vaxcube.core.jit import allocating, inlined, kernel
from vaxcube.core.record import Floats, Ints
from vaxcube.estimators.splines.basis import (
    CONSTANT,
    HINGE,
    RAMP,
    STEP,
    Basis,
    basis_function,
    fill_design,
    finish_terms,
    support_end,
    value,
)
from vaxcube.estimators.splines.likelihood import (
    Fit,
    Maximum,
    Problem,
    clip_to_bound,
    dot,
    fill_expected,
    fit,
    maximise,
)
from vaxcube.estimators.splines.quadrature import NODES, Rule, place_panel, with_time
from vaxcube.estimators.splines.sample import TIE_TOLERANCE, Sample, count_below

#: The error allowed in a panel's expected events while models are compared.
_SEARCH_TOLERANCE = 1e-2
#: A new knot is at least this many events from any other.
_MIN_EVENTS_APART = 6


class _RaoWorkspace(NamedTuple):
    """Arrays for Rao's statistic, which a search computes hundreds of times without allocating."""

    #: The two halves of the panel that a new knot cuts, and the terms there.
    halves: Rule
    design: Floats
    log_hazard: Floats
    #: The expected events times the new term, at the nodes of the halves and at all others.
    in_halves: Floats
    in_panels: Floats
    #: The information between the new term and each term, itself last.
    information: Floats


@allocating
def _new_workspace(sample: Sample, current: Fit) -> _RaoWorkspace:
    terms, nodes = current.problem.design.shape
    size = 2 * (sample.starts.size - 1) * NODES
    halves = Rule(np.empty(size), np.empty(size), np.empty(size))
    design = np.empty((terms + 1, size))
    return _RaoWorkspace(
        halves, design, np.empty(size), np.empty(size), np.empty(nodes), np.empty(terms + 1)
    )


@kernel
def rao_statistic(
    sample: Sample, basis: Basis, current: Fit, knot: float, workspace: _RaoWorkspace
) -> float:
    """Return Rao's score statistic for the first term of `basis` that `current` does not have.

    The panel that contains `knot` is split there.
    """
    return _rao_statistic(sample, basis, current, knot, workspace)


@inlined
def _rao_statistic(
    sample: Sample, basis: Basis, current: Fit, knot: float, workspace: _RaoWorkspace
) -> float:
    edges, information, terms = current.edges, workspace.information, current.problem.total.size
    after = count_below(edges, knot)
    cut = after - 1 if after < edges.size and edges[after] != knot else -1
    _information_from_panels(basis, current, cut, workspace)
    if cut >= 0:
        for half in range(2):
            low, high = (knot, edges[after]) if half else (edges[cut], knot)
            place_panel(sample, workspace.halves, half, low, high)
        _add_information_from_halves(basis, current, workspace)
    variance = information[terms]
    for row in range(terms):
        explained = 0.0
        for column in range(terms):
            explained += current.maximum.covariance[row, column] * information[column]
        variance -= information[row] * explained
    score = basis.total[terms] - information[0]
    return score * score / variance if variance > 1e-11 * information[terms] else 0.0


@inlined
def _information_from_panels(
    basis: Basis, current: Fit, cut: int, workspace: _RaoWorkspace
) -> None:
    """Set the new term's information to the sum over all panels but the one that is split."""
    rule, terms, panels = current.rule, current.problem.total.size, current.edges.size - 1
    function, width = basis_function(basis, terms), rule.time.size // panels
    supported = min(count_below(current.edges, support_end(function)), panels)
    in_panels, own = workspace.in_panels[: supported * width], 0.0
    for node in range(in_panels.size):
        new = value(function, rule.time[node]) * (rule.arm[node] if basis.by_arm[terms] else 1.0)
        in_panels[node] = (
            0.0 if 0 <= node - cut * width < width else current.maximum.expected[node] * new
        )
        own += in_panels[node] * new
    for term in range(terms):
        workspace.information[term] = dot(in_panels, current.problem.design[term])
    workspace.information[terms] = own


@inlined
def _add_information_from_halves(basis: Basis, current: Fit, workspace: _RaoWorkspace) -> None:
    halves, design, log_hazard, in_halves, _, information = workspace
    fill_design(basis, information.size, halves.time, halves.arm, design)
    fill_expected(design, halves.weight, current.maximum.coefficients, log_hazard, in_halves)
    for node in range(in_halves.size):
        in_halves[node] *= design[information.size - 1, node]
    for term in range(information.size):
        information[term] += dot(in_halves, design[term])


@kernel
def add_terms(
    sample: Sample, basis: Basis, terms: int, knots: Floats, edges: Floats
) -> tuple[Floats, Floats, Fit]:
    """Add terms to the first `terms`, until `basis` is full or the likelihood gains little.

    One arm gets cubic knots. Two arms get linear knots, the arm, and their interactions. Return
    each model's log likelihood and the knot that it added, both indexed by its last term, and then
    the fit of the largest model.
    """
    capacity = basis.shape.size
    log_likelihoods, added = np.full(capacity, math.nan), np.full(capacity, math.nan)
    current = fit(sample, basis, edges, np.zeros(terms), _SEARCH_TOLERANCE)
    log_likelihoods[terms - 1] = current.maximum.log_likelihood
    while (
        terms < capacity
        and math.isfinite(log_likelihoods[terms - 1])
        and not _stalled(log_likelihoods, terms)
    ):
        workspace = _new_workspace(sample, current)
        best, main_effect = 0.0, -1
        for term in range(terms):
            if _may_add_interaction(sample, basis, terms, term):
                _set_interaction(sample, basis, terms, term)
                statistic = rao_statistic(sample, basis, current, edges[0], workspace)
                if statistic > best:
                    best, main_effect = statistic, term
        statistic, knot = _best_knot(sample, basis, current, knots, workspace)
        if not max(best, statistic) > 0:
            break
        edges = current.edges
        if best > statistic:
            _set_interaction(sample, basis, terms, main_effect)
        else:
            _set_knot(sample, basis, terms, knots, knot)
            knots, edges, added[terms] = with_time(knots, knot), with_time(edges, knot), knot
        start = np.zeros(terms + 1)
        for term in range(terms):
            start[term] = current.maximum.coefficients[term]
        larger = fit(sample, basis, edges, start, _SEARCH_TOLERANCE)
        if not math.isfinite(larger.maximum.log_likelihood):
            break
        current, log_likelihoods[terms] = larger, larger.maximum.log_likelihood
        terms += 1
    return log_likelihoods[:terms], added[:terms], current


@inlined
def _stalled(log_likelihoods: Floats, terms: int) -> bool:
    """Say whether the last three or more terms have gained less than noise would."""
    stalled = False
    for last in range(3, terms):
        stalled |= log_likelihoods[terms - 1] - log_likelihoods[terms - 1 - last] < (last - 1) / 2
    return stalled


@inlined
def _may_add_interaction(sample: Sample, basis: Basis, terms: int, term: int) -> bool:
    """Say whether a term's product with the arm may be added. For the constant, that is the arm."""
    if sample.starts.size == 2 or basis.by_arm[term]:
        return False
    knot, has_arm = basis.knots[term, 0], False
    for other in range(terms):
        if basis.by_arm[other]:
            has_arm = True
            if basis.knots[other, 0] == knot:
                return False
    if basis.shape[term] == CONSTANT:
        return True
    vaccinees = _events_before(sample.vaccine_events, knot)
    return has_arm and 0 < vaccinees < _events_before(sample.events, knot)


@inlined
def _events_before(events: Floats, knot: float) -> int:
    """Count the events between time 0 and a knot. With none, a hinge has no finite estimate."""
    at_zero = count_below(events, knot * TIE_TOLERANCE)
    return count_below(events, knot * (1 - TIE_TOLERANCE)) - at_zero


@inlined
def _set_interaction(sample: Sample, basis: Basis, term: int, main_effect: int) -> None:
    basis.shape[term], basis.by_arm[term] = basis.shape[main_effect], True
    basis.knots[term, 0] = basis.knots[main_effect, 0]
    finish_terms(sample, basis, term, term + 1)


@inlined
def _set_knot(sample: Sample, basis: Basis, term: int, knots: Floats, knot: float) -> None:
    """Make `term` a hinge at a knot or, for one arm, a cubic spline on it and its neighbours."""
    position = count_below(knots, knot)
    shape, first, size = HINGE, position, 1
    if sample.starts.size == 2:
        size = min(knots.size + 1, 4)
        shape, first = STEP if size == 4 else RAMP, max(min(position - 1, knots.size + 1 - size), 0)
    basis.shape[term], basis.by_arm[term] = shape, False
    for k in range(first, first + size):
        basis.knots[term, k - first] = knot if k == position else knots[k - (k > position)]
    finish_terms(sample, basis, term, term + 1)


@inlined
def _best_knot(
    sample: Sample, basis: Basis, current: Fit, knots: Floats, workspace: _RaoWorkspace
) -> tuple[float, float]:
    """Return the largest Rao statistic found for a new knot, and that knot.

    The middle event of each gap between knots is tried, and the best gap is then bisected for as
    long as the statistic rises.
    """
    events = sample.events
    best, low, middle, high = 0.0, 0, 0, 0
    for gap in range(knots.size + 1):
        first, last = 0, events.size - 1
        if gap > 0:
            after_knot = knots[gap - 1] * (1 + TIE_TOLERANCE) + 1e-300
            first = count_below(events, after_knot) - 1 + _MIN_EVENTS_APART
        if gap < knots.size:
            last = count_below(events, knots[gap] * (1 - TIE_TOLERANCE)) - _MIN_EVENTS_APART
        if first <= last:
            centre = (first + last) // 2
            statistic = _try_knot(sample, basis, current, knots, events[centre], workspace)
            if statistic > best:
                best, low, middle, high = statistic, first, centre, last
    while best > 0:
        below, above = (low + middle) // 2, (middle + high + 1) // 2
        left = _try_knot(sample, basis, current, knots, events[below], workspace)
        right = _try_knot(sample, basis, current, knots, events[above], workspace)
        if left > best and left >= right:
            best, middle, high = left, below, middle
        elif right > best:
            best, low, middle = right, middle, above
        else:
            break
    return best, events[middle]


@inlined
def _try_knot(
    sample: Sample, basis: Basis, current: Fit, knots: Floats, knot: float, workspace: _RaoWorkspace
) -> float:
    if sample.starts.size > 2 and not _events_before(sample.events, knot):
        return 0.0
    _set_knot(sample, basis, current.problem.total.size, knots, knot)
    return rao_statistic(sample, basis, current, knot, workspace)


@kernel
def delete_terms(
    problem: Problem, maximum: Maximum, contrasts: Floats, requires: Floats, min_terms: int
) -> tuple[Floats, Ints]:
    """Delete down to `min_terms`, and return each log likelihood and the candidate deleted.

    A candidate is a term or a knot, and deleting it sets a contrast of the coefficients to 0.
    `contrasts` is indexed by [candidate, term], and is overwritten. A candidate stays while
    `requires[other, candidate]` is 1 for another that is still in the model.
    """
    candidates, terms = contrasts.shape
    log_likelihoods, deleted = np.empty(terms), np.empty(terms, np.int64)
    present, done = np.full(candidates, 1.0), 0
    while terms - done > min_terms:
        weakest, smallest = -1, math.inf
        for candidate in range(candidates):
            needed = 0.0
            for other in range(candidates):
                needed += present[other] * requires[other, candidate]
            if present[candidate] and not needed:
                estimate, variance = _estimate_contrast(maximum, contrasts[candidate])
                if variance > 0 and estimate * estimate / variance < smallest:
                    weakest, smallest = candidate, estimate * estimate / variance
        if weakest < 0:
            break
        problem, start = _constrain_to_zero(problem, maximum, contrasts, weakest)
        maximum = maximise(problem, start, _SEARCH_TOLERANCE / 100)
        if not math.isfinite(maximum.log_likelihood):
            break
        log_likelihoods[done] = maximum.log_likelihood
        deleted[done], present[weakest] = weakest, 0.0
        done += 1
    return log_likelihoods[:done], deleted[:done]


@inlined
def _estimate_contrast(maximum: Maximum, contrast: Floats) -> tuple[float, float]:
    """Return a contrast's estimate and variance."""
    estimate = variance = 0.0
    for row in range(maximum.coefficients.size):
        if contrast[row] != 0:
            estimate += contrast[row] * maximum.coefficients[row]
            for column in range(maximum.coefficients.size):
                variance += contrast[row] * maximum.covariance[row, column] * contrast[column]
    return estimate, variance


@allocating
def _constrain_to_zero(
    problem: Problem, maximum: Maximum, contrasts: Floats, candidate: int
) -> tuple[Problem, Floats]:
    """Eliminate one coefficient so that a contrast is 0. Return that problem and a start for it."""
    (terms, nodes), contrast = problem.design.shape, contrasts[candidate].copy()
    estimate, variance = _estimate_contrast(maximum, contrast)
    solved = 0
    for term in range(terms):
        if abs(contrast[term]) > abs(contrast[solved]):
            solved = term
    design, total, start = np.empty((terms - 1, nodes)), np.empty(terms - 1), np.empty(terms - 1)
    in_solved = np.empty(contrasts.shape[0])
    for other in range(in_solved.size):
        in_solved[other] = contrasts[other, solved]
    for new in range(terms - 1):
        old = new + (new >= solved)
        multiple = contrast[old] / contrast[solved]
        for node in range(nodes):
            design[new, node] = problem.design[old, node] - multiple * problem.design[solved, node]
        for other in range(in_solved.size):
            contrasts[other, new] = contrasts[other, old] - multiple * in_solved[other]
        total[new] = problem.total[old] - multiple * problem.total[solved]
        start[new] = maximum.coefficients[old]
        for term in range(terms):
            start[new] -= maximum.covariance[old, term] * contrast[term] * estimate / variance
    clip_to_bound(problem, start)
    return Problem(design, problem.weight, total, problem.is_bounded), start
