"""Newton's method, for compiled kernels and Python callers alike.

A solver is built once, at import, around the function that it solves. Inside a kernel it is
compiled together with that function; called from Python, it runs as Python.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from vaxcube.core.jit import allocating, inlined, kernel
from vaxcube.core.record import Floats

Data = TypeVar("Data")
#: The log likelihood, its score and its information, then whatever else the caller needs.
Evaluation = tuple[Any, ...]
#: A step and its Newton decrement, then whatever else the caller needs. The decrement is the
#: step's squared length in standard errors, which is twice the expected gain in log likelihood.
Proposal = tuple[Any, ...]

MAX_ITERATIONS, MAX_HALVINGS = 100, 30
#: A relative change this small is rounding error.
_ROUNDING = 1e-12
#: With very many rows, rounding in the gradient can keep the decrement above a tighter tolerance.
#: Below this, a step of 0.00003 standard errors, a decrement that has stopped falling will do.
_NEGLIGIBLE_DECREMENT = 1e-9


class Outcome(NamedTuple):
    """How a maximisation ended, with its last evaluation and the step proposed from there."""

    converged: bool
    evaluation: Evaluation
    proposal: Proposal


@kernel
def inverse(matrix: Floats) -> Floats:
    """Invert by the sweep operator (Goodnight 1979); NaN unless the matrix is positive definite."""
    size = matrix.shape[0]
    swept = matrix.copy()
    for k in range(size):
        pivot = swept[k, k] if swept[k, k] > 1e-14 * abs(matrix[k, k]) else math.nan
        swept[k, k] = 1.0
        for column in range(size):
            swept[k, column] /= pivot
        for row in range(size):
            if row != k:
                factor, swept[row, k] = swept[row, k], 0.0
                for column in range(size):
                    swept[row, column] -= factor * swept[k, column]
    return swept


@kernel
def newton_step(score: Floats, information: Floats) -> tuple[Floats, float, Floats]:
    """Return the Newton step, its decrement and the inverse of the information.

    The decrement is NaN unless the information is positive definite.
    """
    covariance, step, decrement = inverse(information), np.zeros(score.size), 0.0
    for row in range(score.size):
        for column in range(score.size):
            step[row] += covariance[row, column] * score[column]
        decrement += step[row] * score[row]
    return step, decrement if decrement >= 0 else math.nan, covariance


@allocating
def _unconstrained(data: Any, point: Floats, evaluation: Evaluation) -> Proposal:
    return newton_step(evaluation[1], evaluation[2])


def maximiser(
    evaluate: Callable[[Data, Floats], Evaluation],
    propose: Callable[[Data, Floats, Evaluation], Proposal] = _unconstrained,
    *,
    stall_decrement: float = 0.0,
    max_iterations: int = MAX_ITERATIONS,
    jit: Callable[[Any], Any] = allocating,
) -> Callable[..., Outcome]:
    """Build a Newton-Raphson maximiser of a log likelihood.

    Each step is halved until the log likelihood does not fall.

    Parameters
    ----------
    evaluate
        `evaluate(data, point)` returns an `Evaluation`.
    propose
        `propose(data, point, evaluation)` returns a `Proposal`; by default that of `newton_step`.
        A model with constraints supplies its own, and its evaluation then needs to hold only the
        log likelihood. A NaN decrement ends the search. An infinite one says that the point
        breaks a constraint, so that the step is taken even if the log likelihood falls.
    stall_decrement
        A step with a smaller decrement that gains nothing ends the search, unconverged. This
        stops the point from drifting along a ridge on which the likelihood is flat.
    max_iterations
        The search ends, unconverged, when this many steps have been proposed.
    jit
        `allocating`, or `inlined` if both functions are. They must then return no array, since
        an inlined function counts no references; the step can be a tuple.

    Returns
    -------
    callable
        `maximise(data, point, tolerance, at_start=None)` moves `point` in place until the
        decrement is below `tolerance`, and returns an `Outcome`. `at_start` is the evaluation at
        `point`, if the caller has it already.
    """

    def maximise(
        data: Data, point: Floats, tolerance: float, at_start: Evaluation | None = None
    ) -> Outcome:
        current = evaluate(data, point) if at_start is None else at_start
        iterations, previous = 0, math.inf
        while True:
            proposal = propose(data, point, current)
            step, decrement = proposal[0], proposal[1]
            iterations += 1
            if decrement < tolerance or previous <= decrement < _NEGLIGIBLE_DECREMENT:
                return Outcome(True, current, proposal)
            if math.isnan(decrement) or iterations == max_iterations:
                return Outcome(False, current, proposal)
            least = current[0] - _ROUNDING * abs(current[0]) if decrement < math.inf else -math.inf
            move, previous = 1.0, decrement
            for _ in range(MAX_HALVINGS):
                add_step(point, step, move)
                candidate = evaluate(data, point)
                if decrement < stall_decrement and not candidate[0] > current[0]:
                    return Outcome(False, current, proposal)
                if candidate[0] >= least and candidate[0] > -math.inf:
                    current = candidate
                    break
                move = -abs(move) / 2
            else:
                return Outcome(decrement < _NEGLIGIBLE_DECREMENT, current, proposal)

    return jit(_named_after(evaluate, maximise))


@inlined
def add_step(point: Floats, step: Floats, multiple: float) -> None:
    """Add a multiple of a step to a point, in place."""
    for k in range(point.size):
        point[k] += multiple * step[k]


def root_finder(
    equation: Callable[[Data, float], tuple[float, float]],
    *,
    step_tolerance: float = 1e-9,
    value_tolerance: float = math.inf,
    bracket_tolerance: float = 0.0,
    max_rise: float = math.inf,
    jit: Callable[[Any], Any] = inlined,
) -> Callable[[Data, float, float, float], tuple[float, float]]:
    """Build a solver for the root of an increasing function of one variable.

    It takes Newton steps, and bisects whenever a step would leave the bracket found so far.

    Parameters
    ----------
    equation
        `equation(data, x)` returns the function's value and slope. A NaN value ends the search.
    step_tolerance, value_tolerance
        The search has converged when both the step and the value are this small.
    bracket_tolerance
        It has also converged when the bracket is this narrow.
    max_rise
        The most by which one step may increase x.
    jit
        `inlined`, or `allocating` if `equation` is. The solver itself allocates nothing.

    Returns
    -------
    callable
        `find_root(data, start, low, limit)` returns the root and the last slope. The root must
        lie above `low`. No x above `limit` is tried, and a root beyond it is returned as
        infinity. Both results are NaN if the search fails.
    """

    def find_root(data: Data, start: float, low: float, limit: float) -> tuple[float, float]:
        x, high = start, math.inf
        for _ in range(MAX_ITERATIONS if math.isfinite(start) else 0):
            x = min(x, limit)
            value, slope = equation(data, x)
            if math.isnan(value):
                break
            if value < 0 and x == limit:
                return math.inf, slope
            low, high = (x, high) if value < 0 else (low, x)
            step = -value / slope if slope > 0 else math.inf
            is_small = abs(step) < step_tolerance + _ROUNDING * abs(x)
            if (is_small and abs(value) < value_tolerance) or high - low < bracket_tolerance:
                return min(max(x + step, low), high, limit), slope
            x += min(step, max_rise)
            if not low < x < high:
                x = (low + min(high, low + 2 * max_rise)) / 2
        return math.nan, math.nan

    return jit(_named_after(equation, find_root))


def _named_after(function: Callable[..., Any], solver: Callable[..., Any]) -> Callable[..., Any]:
    """Give a solver a name of its own.

    numba links compiled code by name and argument types, so two solvers of one name, cached by
    different processes, could be mistaken for each other.
    """
    solver.__module__ = function.__module__
    solver.__qualname__ = f"{function.__qualname__}.{solver.__name__}"
    return solver
