"""Maximising a concave quadratic in four variables under linear inequality constraints.

This is an active-set method. The active constraints are found as in Lawson and Hanson's (1974)
non-negative least squares, applied to their Lagrange multipliers.
"""

from typing import NamedTuple

from vaxcube.core.jit import inlined
from vaxcube.core.record import Floats
from vaxcube.estimators.partners.likelihood import CONTRASTS, SIZE, dot

CONSTRAINTS = len(CONTRASTS)
#: A constraint is relaxed by this times its multiplier, so that redundant ones can be active.
_REGULARISATION = 1e-12


class Constraints(NamedTuple):
    """An upper bound on the step along each row of `CONTRASTS`."""

    slack: Floats  # how far the step may raise the contrast
    #: INACTIVE, ACTIVE, or FIXED for an equality constraint.
    state: Floats
    #: The Lagrange multiplier, which is the derivative of the maximum with respect to the slack.
    multiplier: Floats
    #: Workspace for the linear system, [SIZE + CONSTRAINTS, SIZE + CONSTRAINTS + 1].
    system: Floats


INACTIVE, ACTIVE, FIXED = 0.0, 1.0, 2.0


@inlined
def maximise_quadratic(
    curvature: Floats, slope: Floats, constraints: Constraints, step: Floats
) -> None:
    """Fill in the step and the multipliers, starting from the last active set."""
    for _ in range(4 * CONSTRAINTS):
        solve_active_set(curvature, slope, constraints, step)
        if _release_one(constraints):
            continue
        worst, excess = -1, 1e-11
        for row in range(CONSTRAINTS):
            violation = dot(CONTRASTS[row], step) - constraints.slack[row]
            if constraints.state[row] == INACTIVE and violation > excess:
                worst, excess = row, violation
        if worst < 0:
            return
        constraints.state[worst] = ACTIVE


@inlined
def _release_one(constraints: Constraints) -> bool:
    """Move the multipliers towards their new solution, and release the first that reaches 0.

    Return whether a constraint was released.
    """
    fraction, first, equation = 1.0, -1, SIZE
    for row in range(CONSTRAINTS):
        if constraints.state[row] != INACTIVE:
            old, new = constraints.multiplier[row], constraints.system[equation, -1]
            if constraints.state[row] == ACTIVE and new < 0 and old / (old - new) <= fraction:
                fraction, first = old / (old - new), row
            equation += 1
    equation = SIZE
    for row in range(CONSTRAINTS):
        if constraints.state[row] != INACTIVE:
            old, new = constraints.multiplier[row], constraints.system[equation, -1]
            constraints.multiplier[row] = new if fraction == 1 else old + fraction * (new - old)
            equation += 1
    if first >= 0:
        constraints.state[first], constraints.multiplier[first] = INACTIVE, 0.0
    return first >= 0


@inlined
def solve_active_set(
    curvature: Floats, slope: Floats, constraints: Constraints, step: Floats
) -> None:
    """Find the best step that meets every active or fixed constraint with equality."""
    system, size = constraints.system, SIZE
    for i in range(SIZE):
        for j in range(SIZE):
            system[i, j] = curvature[i, j]
        system[i, -1] = slope[i]
    for row in range(CONSTRAINTS):
        if constraints.state[row] != INACTIVE:
            for j in range(size):
                system[size, j] = system[j, size] = CONTRASTS[row, j] if j < SIZE else 0.0
            system[size, size], system[size, -1] = -_REGULARISATION, constraints.slack[row]
            size += 1
    _eliminate(system, size)
    for i in range(SIZE):
        step[i] = system[i, -1]


@inlined
def _eliminate(system: Floats, size: int) -> None:
    """Solve by Gaussian elimination with partial pivoting, into the last column."""
    for k in range(size):
        pivot = k
        for i in range(k + 1, size):
            pivot = i if abs(system[i, k]) > abs(system[pivot, k]) else pivot
        for j in range(k - 1, size):
            column = j if j >= k else -1
            system[k, column], system[pivot, column] = system[pivot, column], system[k, column]
        system[k, k] = 1 / system[k, k]
        for i in range(k + 1, size):
            factor = system[i, k] * system[k, k]
            system[i, -1] -= factor * system[k, -1]
            for j in range(k + 1, size):
                system[i, j] -= factor * system[k, j]
    for k in range(size - 1, -1, -1):
        for j in range(k + 1, size):
            system[k, -1] -= system[k, j] * system[j, -1]
        system[k, -1] *= system[k, k]


@inlined
def is_positive_definite(matrix: Floats, workspace: Floats) -> bool:
    """Say whether a symmetric matrix is positive definite."""
    for i in range(SIZE):
        for j in range(i + 1):
            workspace[i, j] = matrix[i, j]
    for k in range(SIZE):
        if not workspace[k, k] > 0:
            return False
        for i in range(k + 1, SIZE):
            factor = workspace[i, k] / workspace[k, k]
            for j in range(k + 1, i + 1):
                workspace[i, j] -= factor * workspace[j, k]
    return True


@inlined
def set_unit_curvature(matrix: Floats, row: Floats, workspace: Floats, done: int) -> int:
    """Give a symmetric matrix unit curvature along `row`, and keep it in orthogonal directions.

    `workspace` holds the `done` directions treated so far. Return 1 if this direction is
    independent of them, and 0 if not.
    """
    unit, image = workspace[done], workspace[-1]
    for i in range(SIZE):
        unit[i] = row[i]
        for earlier in range(done):
            unit[i] -= dot(row, workspace[earlier]) * workspace[earlier, i]
    length = dot(unit, unit) ** 0.5
    if length < 1e-6:
        return 0
    for i in range(SIZE):
        unit[i] /= length
    for i in range(SIZE):
        image[i] = dot(matrix[i], unit)
    along = dot(unit, image) + 1
    for i in range(SIZE):
        for j in range(SIZE):
            matrix[i, j] += along * unit[i] * unit[j] - unit[i] * image[j] - image[i] * unit[j]
    return 1
