"""The basis functions of time and arm whose linear combination is the log hazard."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vaxcube.core.jit import inlined, kernel
from vaxcube.core.record import Floats, Ints
from vaxcube.estimators.splines.sample import Sample, count_below

# The shapes of terms, as functions of the time t. A term's knots are in order.
CONSTANT = 0
HINGE = 1  # max(knot - t, 0)
LEFT_LOG = 2  # log(t / (t + knot))
RIGHT_LOG = 3  # log(t + knot)
RAMP = 4  # the cubic spline on three knots that is a line before them and 0 after
STEP = 5  # the cubic spline on four knots that is 1 before them and 0 after


class Basis(NamedTuple):
    """A model's terms, one in each row, with spare rows for more. The first is the constant."""

    shape: Ints
    #: Whether the term is multiplied by the arm.
    by_arm: NDArray[np.bool_]
    knots: Floats  # [term, 4]
    #: A cubic term is the sum of these times max(knot - t, 0)³.
    jumps: Floats  # [term, 4]
    #: The term's sum over the events.
    total: Floats


def empty_basis(capacity: int) -> Basis:
    shape, by_arm = np.zeros(capacity, np.int64), np.zeros(capacity, bool)
    return Basis(
        shape, by_arm, np.zeros((capacity, 4)), np.zeros((capacity, 4)), np.zeros(capacity)
    )


class BasisFunction(NamedTuple):
    """One row of a `Basis` as scalars, which a compiled loop keeps in registers."""

    shape: int
    knots: tuple[float, float, float, float]
    jumps: tuple[float, float, float, float]


@kernel
def finish_terms(sample: Sample, basis: Basis, first: int, last: int) -> None:
    """Compute the jumps and totals of a range of terms from their shapes and knots."""
    for term in range(first, last):
        _set_jumps(basis, term)
        basis.total[term] = _total(sample, basis, term)


@inlined
def _set_jumps(basis: Basis, term: int) -> None:
    knots = basis.knots[term]
    size = 4 if basis.shape[term] == STEP else 3 if basis.shape[term] == RAMP else 0
    for k in range(4):
        product = 1.0
        for other in range(size):
            product *= knots[k] - knots[other] if other != k else 1.0
        basis.jumps[term, k] = 1 / product if k < size else 0.0


@inlined
def _total(sample: Sample, basis: Basis, term: int) -> float:
    function = basis_function(basis, term)
    events = sample.vaccine_events if basis.by_arm[term] else sample.events
    first = count_below(events, function.knots[0]) if function.shape == STEP else 0
    total, within = float(first), events[first : count_below(events, support_end(function))]
    if function.shape == CONSTANT:
        return float(within.size)
    for time in within:
        total += value(function, time)
    return total


@kernel
def design_at(basis: Basis, terms: int, time: Floats, arm: Floats) -> Floats:
    """Return the design matrix of the first `terms` terms, indexed by [term, time]."""
    design = np.empty((terms, time.size))
    fill_design(basis, terms, time, arm, design)
    return design


@inlined
def fill_design(basis: Basis, terms: int, time: Floats, arm: Floats, design: Floats) -> None:
    for term in range(terms):
        function, by_arm = basis_function(basis, term), basis.by_arm[term]
        for k in range(time.size):
            design[term, k] = value(function, time[k]) * (arm[k] if by_arm else 1.0)


@inlined
def basis_function(basis: Basis, term: int) -> BasisFunction:
    k, j = basis.knots[term], basis.jumps[term]
    return BasisFunction(basis.shape[term], (k[0], k[1], k[2], k[3]), (j[0], j[1], j[2], j[3]))


@inlined
def support_end(function: BasisFunction) -> float:
    """Return the time after which a basis function is 0."""
    shape, (k0, _, k2, k3), _ = function
    return k3 if shape == STEP else k2 if shape == RAMP else k0 if shape == HINGE else math.inf


@inlined
def value(function: BasisFunction, t: float) -> float:
    """Evaluate a basis function at the time t."""
    shape, (k0, k1, k2, k3), (j0, j1, j2, j3) = function
    if shape == STEP:
        return 1 + j0 * _cube(t - k0) if t < k1 else j2 * _cube(k2 - t) + j3 * _cube(k3 - t)
    if shape == HINGE:
        return k0 - t if t < k0 else 0.0
    if shape == CONSTANT:
        return 1.0
    if shape == RAMP:
        return j0 * _cube(k0 - t) + j1 * _cube(k1 - t) + j2 * _cube(k2 - t)
    return math.log(t / (t + k0) if shape == LEFT_LOG else t + k0)


@inlined
def _cube(x: float) -> float:
    x = x if x > 0 else 0.0
    return x * x * x
