"""Newton's method, for compiled kernels and Python callers alike.

A solver is built once, at import, around the function that it solves. Inside a kernel it is
compiled together with that function; called from Python, it runs as Python.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar

from vaxcube.core.jit import inlined

Data = TypeVar("Data")

MAX_ITERATIONS = 200
#: A relative change this small is rounding error.
_ROUNDING = 1e-12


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
