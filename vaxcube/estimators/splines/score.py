"""Rao's score statistic for one more term. A search asks for hundreds, so none allocates."""

from typing import NamedTuple

import numpy as np

from vaxcube.core.jit import allocating, inlined, kernel
from vaxcube.core.record import Floats
from vaxcube.estimators.splines.basis import Basis, fill_design, piece_of, reach, value
from vaxcube.estimators.splines.likelihood import Fit, dot, expect
from vaxcube.estimators.splines.quadrature import NODES, Rule, place_panel
from vaxcube.estimators.splines.sample import Sample, count_below


class Scratch(NamedTuple):
    #: The two halves of the panel that a new knot cuts, and the terms there.
    halves: Rule
    design: Floats
    log_hazard: Floats
    #: The expected events times the new term, at the nodes of the halves and at all others.
    near: Floats
    far: Floats
    #: The information between the new term and each term, itself last.
    shared: Floats


@allocating
def scratch_for(sample: Sample, current: Fit) -> Scratch:
    terms, nodes = current.problem.design.shape
    size = 2 * (sample.starts.size - 1) * NODES
    halves, design = (
        Rule(np.empty(size), np.empty(size), np.empty(size)),
        np.empty((terms + 1, size)),
    )
    return Scratch(
        halves, design, np.empty(size), np.empty(size), np.empty(nodes), np.empty(terms + 1)
    )


@kernel
def rao(sample: Sample, basis: Basis, current: Fit, knot: float, scratch: Scratch) -> float:
    """Of the term after the last that is fitted. The panel that holds `knot` is cut there."""
    return _rao(sample, basis, current, knot, scratch)


@inlined
def _rao(sample: Sample, basis: Basis, current: Fit, knot: float, scratch: Scratch) -> float:
    edges, shared, terms = current.edges, scratch.shared, current.problem.total.size
    after = count_below(edges, knot)
    cut = after - 1 if after < edges.size and edges[after] != knot else -1
    _share_whole_panels(basis, current, cut, scratch)
    if cut >= 0:
        for half in range(2):
            low, high = (knot, edges[after]) if half else (edges[cut], knot)
            place_panel(sample, scratch.halves, half, low, high)
        _share_halves(basis, current, scratch)
    variance = shared[terms]
    for row in range(terms):
        explained = 0.0
        for column in range(terms):
            explained += current.maximum.covariance[row, column] * shared[column]
        variance -= shared[row] * explained
    score = basis.total[terms] - shared[0]
    return score * score / variance if variance > 1e-11 * shared[terms] else 0.0


@inlined
def _share_whole_panels(basis: Basis, current: Fit, cut: int, scratch: Scratch) -> None:
    """Start `shared` with all panels but the one that is cut."""
    rule, terms, panels = current.rule, current.problem.total.size, current.edges.size - 1
    piece, width = piece_of(basis, terms), rule.time.size // panels
    far, own = scratch.far[: min(count_below(current.edges, reach(piece)), panels) * width], 0.0
    for node in range(far.size):
        new = value(piece, rule.time[node]) * (rule.arm[node] if basis.by_arm[terms] else 1.0)
        far[node] = 0.0 if 0 <= node - cut * width < width else current.maximum.expected[node] * new
        own += far[node] * new
    for term in range(terms):
        scratch.shared[term] = dot(far, current.problem.design[term])
    scratch.shared[terms] = own


@inlined
def _share_halves(basis: Basis, current: Fit, scratch: Scratch) -> None:
    halves, design, log_hazard, near, _, shared = scratch
    fill_design(basis, shared.size, halves.time, halves.arm, design)
    expect(design, halves.weight, current.maximum.coefficients, log_hazard, near)
    for node in range(near.size):
        near[node] *= design[shared.size - 1, node]
    for term in range(shared.size):
        shared[term] += dot(near, design[term])
