"""Stepwise deletion: again and again, the part with the smallest Wald statistic leaves the model.

A part is a term or a knot. It is absent when its contrast, a sum over the coefficients, is 0.
"""

import math

import numpy as np

from vaxcube.core.jit import allocating, inlined, kernel
from vaxcube.core.record import Floats, Ints
from vaxcube.estimators.splines.addition import SEARCH_TOLERANCE
from vaxcube.estimators.splines.likelihood import Maximum, Problem, above_floor, maximise


@kernel
def prune(
    problem: Problem, maximum: Maximum, contrasts: Floats, needs: Floats, fewest: int
) -> tuple[Floats, Ints]:
    """The log likelihood after each deletion, down to `fewest` terms, and the part deleted.

    `contrasts` is [part, term], and is used up. A part stays while `needs[other, part]` is 1
    for another that is still there.
    """
    parts, terms = contrasts.shape
    heights, deleted = np.empty(terms), np.empty(terms, np.int64)
    present, done = np.full(parts, 1.0), 0
    while terms - done > fewest:
        weakest, least = -1, math.inf
        for part in range(parts):
            needed = 0.0
            for other in range(parts):
                needed += present[other] * needs[other, part]
            if present[part] and not needed:
                value, variance = _contrast(maximum, contrasts[part])
                if variance > 0 and value * value / variance < least:
                    weakest, least = part, value * value / variance
        if weakest < 0:
            break
        problem, start = _without(problem, maximum, contrasts, weakest)
        maximum = maximise(problem, start, SEARCH_TOLERANCE / 100)
        if not math.isfinite(maximum.log_likelihood):
            break
        heights[done], deleted[done], present[weakest] = maximum.log_likelihood, weakest, 0.0
        done += 1
    return heights[:done], deleted[:done]


@inlined
def _contrast(maximum: Maximum, contrast: Floats) -> tuple[float, float]:
    """Its estimate and variance."""
    value = variance = 0.0
    for row in range(maximum.coefficients.size):
        if contrast[row] != 0:
            value += contrast[row] * maximum.coefficients[row]
            for column in range(maximum.coefficients.size):
                variance += contrast[row] * maximum.covariance[row, column] * contrast[column]
    return value, variance


@allocating
def _without(
    problem: Problem, maximum: Maximum, contrasts: Floats, part: int
) -> tuple[Problem, Floats]:
    """The problem with one coefficient solved for, so that a contrast is 0; and a first guess."""
    (terms, nodes), contrast = problem.design.shape, contrasts[part].copy()
    value, variance = _contrast(maximum, contrast)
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
        share = contrast[old] / contrast[solved]
        for node in range(nodes):
            design[new, node] = problem.design[old, node] - share * problem.design[solved, node]
        for other in range(in_solved.size):
            contrasts[other, new] = contrasts[other, old] - share * in_solved[other]
        total[new] = problem.total[old] - share * problem.total[solved]
        start[new] = maximum.coefficients[old]
        for term in range(terms):
            start[new] -= maximum.covariance[old, term] * contrast[term] * value / variance
    above_floor(problem, start)
    return Problem(design, problem.weight, total, problem.has_floor), start
