"""Maximising the couples likelihood with every probability at most 1, and some ratios fixed.

The method is sequential quadratic programming. A probability whose maximum is at 0 is lowered until
the likelihood stops rising.
"""

import math
from typing import NamedTuple

import numpy as np

from vaxcube.core.jit import allocating, inlined
from vaxcube.core.record import Floats
from vaxcube.estimators.partners.active_set import (
    ACTIVE,
    CONSTRAINTS,
    FIXED,
    INACTIVE,
    Constraints,
    is_positive_definite,
    maximise_quadratic,
    set_unit_curvature,
    solve_active_set,
)
from vaxcube.estimators.partners.likelihood import (
    CONTRASTS,
    FACTORS,
    LOG_PROBABILITIES,
    SIZE,
    count_factors,
    dot,
    evaluate,
    is_in_model,
)
from vaxcube.survival.newton import Evaluation, Proposal, maximiser

_MAX_STEP, _MIN_RIDGE = 3.0, 1e-11


class Optimiser(NamedTuple):
    """The state of a maximisation, kept so that the next can start where it ended."""

    counts: Floats
    point: Floats
    gradient: Floats
    step: Floats
    information: Floats
    #: The information, made positive definite.
    curvature: Floats
    #: The upper bound of each row of `CONTRASTS`.
    upper_bound: Floats
    constraints: Constraints


@allocating
def new_optimiser(singles: Floats, couples: Floats, traced: Floats) -> Optimiser:
    counts, vectors, rows = np.zeros(FACTORS), np.zeros((3, SIZE)), np.zeros((4, CONSTRAINTS))
    count_factors(singles, couples, traced, counts)
    for row in range(CONSTRAINTS):
        rows[0, row] = (
            0.0 if row < len(LOG_PROBABILITIES) and is_in_model(counts, row) else math.inf
        )
    squares = np.zeros((2, SIZE, SIZE))
    system = np.zeros((SIZE + CONSTRAINTS, SIZE + CONSTRAINTS + 1))
    constraints = Constraints(rows[1], rows[2], rows[3], system)
    return Optimiser(
        counts, vectors[0], vectors[1], vectors[2], squares[0], squares[1], rows[0], constraints
    )


@inlined
def fix(optimiser: Optimiser, row: int, value: float) -> None:
    """Fix one contrast at a value."""
    optimiser.upper_bound[row], optimiser.constraints.state[row] = value, FIXED


@inlined
def release(optimiser: Optimiser, row: int, upper_bound: float) -> None:
    """Stop fixing a contrast, and give it an upper bound instead."""
    optimiser.upper_bound[row] = upper_bound
    optimiser.constraints.state[row] = INACTIVE
    optimiser.constraints.multiplier[row] = 0.0


@allocating
def find_maximum(optimiser: Optimiser, tolerance: float) -> float:
    """Move the point to the constrained maximum, and return the log likelihood or NaN."""
    converged, (log_likelihood,), (_, decrement) = _maximise(
        optimiser, optimiser.point, 2 * tolerance
    )
    if converged:
        return log_likelihood + decrement / 2
    # A gain this small can be lost in rounding.
    return log_likelihood if decrement < 2e-6 else math.nan


@inlined
def _evaluate(optimiser: Optimiser, point: Floats) -> Evaluation:
    return (evaluate(optimiser.counts, point, optimiser.gradient, optimiser.information),)


@inlined
def _propose(optimiser: Optimiser, point: Floats, _: Evaluation) -> Proposal:
    if not _make_concave(optimiser):
        return (0.0, 0.0, 0.0, 0.0), math.nan
    is_infeasible, gain, longest = _plan_step(optimiser)
    step, scale = optimiser.step, min(1.0, _MAX_STEP / longest)
    scaled = (scale * step[0], scale * step[1], scale * step[2], scale * step[3])
    return scaled, math.inf if is_infeasible else 2 * gain


# Where nearly everyone is infected the likelihood has a long, almost flat ridge.
_maximise = maximiser(_evaluate, _propose, stall_decrement=2e-7, max_iterations=200, jit=inlined)


@inlined
def _make_concave(optimiser: Optimiser) -> bool:
    """Make the curvature positive definite, and return whether that succeeded.

    If the information is not, its curvature normal to the active constraints is replaced, and a
    growing ridge is added to its diagonal.
    """
    curvature, workspace, ridge = optimiser.curvature, optimiser.constraints.system, 0.0
    while ridge < 1e6:
        for i in range(SIZE):
            for j in range(SIZE):
                curvature[i, j] = optimiser.information[i, j]
        directions = 0
        for row in range(CONSTRAINTS * (ridge > 0)):
            at_bound = abs(optimiser.upper_bound[row] - dot(CONTRASTS[row], optimiser.point)) < 1e-6
            if at_bound and optimiser.constraints.state[row] != INACTIVE:
                directions += set_unit_curvature(curvature, CONTRASTS[row], workspace, directions)
        ridge = max(_MIN_RIDGE, ridge * (100 if ridge < 1e-3 else 4))
        for i in range(SIZE):
            scale = abs(curvature[i, i]) + abs(optimiser.gradient[i]) + 1e-3
            curvature[i, i] += ridge * scale + 1e-12
        if is_positive_definite(curvature, workspace):
            return True
    return False


@inlined
def _plan_step(optimiser: Optimiser) -> tuple[bool, float, float]:
    """Find the step. Return whether the point is infeasible, the gain, and the largest change."""
    step, constraints, is_infeasible = optimiser.step, optimiser.constraints, False
    for row in range(CONSTRAINTS):
        slack = optimiser.upper_bound[row] - dot(CONTRASTS[row], optimiser.point)
        is_infeasible |= slack < -1e-7 or (constraints.state[row] == FIXED and slack > 1e-7)
        # If anyone escaped infection the probability is below 1, so a step stops short of 1.
        is_below_one = row < len(LOG_PROBABILITIES) and optimiser.counts[row] > 0
        constraints.slack[row] = slack * (0.75 if is_below_one else 1.0)
    maximise_quadratic(optimiser.curvature, optimiser.gradient, constraints, step)
    gain, longest = dot(optimiser.gradient, step), 1e-300
    for i in range(SIZE):
        gain -= step[i] * dot(optimiser.curvature[i], step) / 2
        longest = max(longest, abs(step[i]))
    return is_infeasible, gain, longest


@inlined
def _is_at_one(optimiser: Optimiser, row: int) -> bool:
    return (
        row < len(LOG_PROBABILITIES)
        and optimiser.upper_bound[row] == 0
        and dot(CONTRASTS[row], optimiser.point) > -1e-6
    )


@inlined
def any_at_one(optimiser: Optimiser) -> bool:
    """Say whether any probability is at its upper bound of 1."""
    found = False
    for row in range(len(LOG_PROBABILITIES)):
        found |= _is_at_one(optimiser, row)
    return found


@allocating
def covariance(optimiser: Optimiser, row: int | np.int64, other: int | np.int64) -> float:
    """Return the covariance of two contrasts' estimates, with any probability at 1 fixed there."""
    constraints = optimiser.constraints
    for constraint in range(CONSTRAINTS):
        constraints.state[constraint] = ACTIVE if _is_at_one(optimiser, constraint) else INACTIVE
        constraints.slack[constraint] = constraints.multiplier[constraint] = 0.0
    _make_concave(optimiser)
    solve_active_set(optimiser.curvature, CONTRASTS[other], constraints, optimiser.step)
    return dot(CONTRASTS[row], optimiser.step)
