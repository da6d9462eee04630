"""The maximum of a concave quadratic in four variables, within linear limits.

The limits that bind are found as in Lawson and Hanson's (1974) non-negative least squares,
applied to their multipliers.
"""

from typing import NamedTuple

from vaxcube.core.jit import inlined
from vaxcube.core.record import Floats
from vaxcube.estimators.partners.likelihood import ROWS, SIZE, dot

LIMITS = len(ROWS)
#: How far a limit gives for each unit of its multiplier. Limits may then repeat one another.
_GIVE = 1e-12


class Limits(NamedTuple):
    """For each of ROWS."""

    slack: Floats  # how far the step may raise it
    #: FREE, BINDING, or HELD at exactly its slack.
    state: Floats
    #: The slope of the maximum in the slack.
    multiplier: Floats
    #: Room for the equations, [SIZE + LIMITS, SIZE + LIMITS + 1].
    system: Floats


FREE, BINDING, HELD = 0.0, 1.0, 2.0


@inlined
def maximise(curvature: Floats, slope: Floats, limits: Limits, step: Floats) -> None:
    """Fill in the step and the multipliers, starting from the limits that bound last time."""
    for _ in range(4 * LIMITS):
        solve(curvature, slope, limits, step)
        if _release_one(limits):
            continue
        worst, excess = -1, 1e-11
        for row in range(LIMITS):
            beyond = dot(ROWS[row], step) - limits.slack[row]
            if limits.state[row] == FREE and beyond > excess:
                worst, excess = row, beyond
        if worst < 0:
            return
        limits.state[worst] = BINDING


@inlined
def _release_one(limits: Limits) -> bool:
    """Move the multipliers towards those just solved for; free the first that reaches 0."""
    share, first, place = 1.0, -1, SIZE
    for row in range(LIMITS):
        if limits.state[row] != FREE:
            old, new = limits.multiplier[row], limits.system[place, -1]
            if limits.state[row] == BINDING and new < 0 and old / (old - new) <= share:
                share, first = old / (old - new), row
            place += 1
    place = SIZE
    for row in range(LIMITS):
        if limits.state[row] != FREE:
            old, new = limits.multiplier[row], limits.system[place, -1]
            limits.multiplier[row] = new if share == 1 else old + share * (new - old)
            place += 1
    if first >= 0:
        limits.state[first], limits.multiplier[first] = FREE, 0.0
    return first >= 0


@inlined
def solve(curvature: Floats, slope: Floats, limits: Limits, step: Floats) -> None:
    """The step that meets every limit but the free ones exactly."""
    system, size = limits.system, SIZE
    for i in range(SIZE):
        for j in range(SIZE):
            system[i, j] = curvature[i, j]
        system[i, -1] = slope[i]
    for row in range(LIMITS):
        if limits.state[row] != FREE:
            for j in range(size):
                system[size, j] = system[j, size] = ROWS[row, j] if j < SIZE else 0.0
            system[size, size], system[size, -1] = -_GIVE, limits.slack[row]
            size += 1
    _eliminate(system, size)
    for i in range(SIZE):
        step[i] = system[i, -1]


@inlined
def _eliminate(system: Floats, size: int) -> None:
    """Gaussian elimination with partial pivoting. The solution replaces the last column."""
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
def is_positive(matrix: Floats, room: Floats) -> bool:
    """Whether a symmetric matrix is positive definite."""
    for i in range(SIZE):
        for j in range(i + 1):
            room[i, j] = matrix[i, j]
    for k in range(SIZE):
        if not room[k, k] > 0:
            return False
        for i in range(k + 1, SIZE):
            factor = room[i, k] / room[k, k]
            for j in range(k + 1, i + 1):
                room[i, j] -= factor * room[j, k]
    return True


@inlined
def flatten_across(matrix: Floats, row: Floats, room: Floats, done: int) -> int:
    """Give a symmetric matrix unit curvature along a row, and leave it as it is at right angles.

    `room` keeps the `done` directions treated so far; the result is 1 if this one is new.
    """
    unit, image = room[done], room[-1]
    for i in range(SIZE):
        unit[i] = row[i]
        for earlier in range(done):
            unit[i] -= dot(row, room[earlier]) * room[earlier, i]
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
