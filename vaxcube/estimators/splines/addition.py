"""Stepwise addition: again and again, the term with the largest Rao statistic joins the model."""

import math

import numpy as np

from vaxcube.core.jit import inlined, kernel
from vaxcube.core.record import Floats
from vaxcube.estimators.splines.basis import CONSTANT, HINGE, RAMP, STEP, Basis, finish_terms
from vaxcube.estimators.splines.likelihood import Fit, fit
from vaxcube.estimators.splines.quadrature import with_time
from vaxcube.estimators.splines.sample import TIED, Sample, count_below
from vaxcube.estimators.splines.score import Scratch, rao, scratch_for

#: The error allowed in a panel's expected events while models are compared.
SEARCH_TOLERANCE = 1e-2
#: A new knot is at least this many events from any other.
_APART = 6


@kernel
def grow(
    sample: Sample, basis: Basis, terms: int, knots: Floats, edges: Floats
) -> tuple[Floats, Floats, Fit]:
    """Add to the first so many terms until `basis` is full or little is gained.

    One arm gets cubic knots. Two get linear ones, the arm, and the products of the two.
    By the number of terms less one come the log likelihood and the knot that was added;
    then the largest fit.
    """
    room = basis.shape.size
    heights, added = np.full(room, math.nan), np.full(room, math.nan)
    current = fit(sample, basis, edges, np.zeros(terms), SEARCH_TOLERANCE)
    heights[terms - 1] = current.maximum.log_likelihood
    while terms < room and math.isfinite(heights[terms - 1]) and not _stalled(heights, terms):
        scratch = scratch_for(sample, current)
        best, partner = 0.0, -1
        for term in range(terms):
            if _may_join_arm(sample, basis, terms, term):
                _set_product(sample, basis, terms, term)
                statistic = rao(sample, basis, current, edges[0], scratch)
                if statistic > best:
                    best, partner = statistic, term
        statistic, knot = _best_knot(sample, basis, current, knots, scratch)
        if not max(best, statistic) > 0:
            break
        edges = current.edges
        if best > statistic:
            _set_product(sample, basis, terms, partner)
        else:
            _set_knot(sample, basis, terms, knots, knot)
            knots, edges, added[terms] = with_time(knots, knot), with_time(edges, knot), knot
        start = np.zeros(terms + 1)
        for term in range(terms):
            start[term] = current.maximum.coefficients[term]
        larger = fit(sample, basis, edges, start, SEARCH_TOLERANCE)
        if not math.isfinite(larger.maximum.log_likelihood):
            break
        current, heights[terms] = larger, larger.maximum.log_likelihood
        terms += 1
    return heights[:terms], added[:terms], current


@inlined
def _stalled(heights: Floats, terms: int) -> bool:
    """Whether the last three or more terms have gained less than noise would."""
    stalled = False
    for last in range(3, terms):
        stalled |= heights[terms - 1] - heights[terms - 1 - last] < (last - 1) / 2
    return stalled


@inlined
def _may_join_arm(sample: Sample, basis: Basis, terms: int, term: int) -> bool:
    """Whether a term's product with the arm may be added. The constant's is the arm itself."""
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
    """Those after time 0. With none, the slope of a hinge has no finite estimate."""
    return count_below(events, knot * (1 - TIED)) - count_below(events, knot * TIED)


@inlined
def _set_product(sample: Sample, basis: Basis, term: int, partner: int) -> None:
    basis.shape[term], basis.by_arm[term] = basis.shape[partner], True
    basis.knots[term, 0] = basis.knots[partner, 0]
    finish_terms(sample, basis, term, term + 1)


@inlined
def _set_knot(sample: Sample, basis: Basis, term: int, knots: Floats, knot: float) -> None:
    """A hinge; or in one arm a cubic piece over the knot and its neighbours."""
    place = count_below(knots, knot)
    shape, first, size = HINGE, place, 1
    if sample.starts.size == 2:
        size = min(knots.size + 1, 4)
        shape, first = STEP if size == 4 else RAMP, max(min(place - 1, knots.size + 1 - size), 0)
    basis.shape[term], basis.by_arm[term] = shape, False
    for k in range(first, first + size):
        basis.knots[term, k - first] = knot if k == place else knots[k - (k > place)]
    finish_terms(sample, basis, term, term + 1)


@inlined
def _best_knot(
    sample: Sample, basis: Basis, current: Fit, knots: Floats, scratch: Scratch
) -> tuple[float, float]:
    """Try the middle event of each gap between knots, then halve the best gap while that helps."""
    events = sample.events
    best, low, middle, high = 0.0, 0, 0, 0
    for gap in range(knots.size + 1):
        first, last = 0, events.size - 1
        if gap > 0:
            first = count_below(events, knots[gap - 1] * (1 + TIED) + 1e-300) - 1 + _APART
        if gap < knots.size:
            last = count_below(events, knots[gap] * (1 - TIED)) - _APART
        if first <= last:
            centre = (first + last) // 2
            statistic = _try_knot(sample, basis, current, knots, events[centre], scratch)
            if statistic > best:
                best, low, middle, high = statistic, first, centre, last
    while best > 0:
        below, above = (low + middle) // 2, (middle + high + 1) // 2
        left = _try_knot(sample, basis, current, knots, events[below], scratch)
        right = _try_knot(sample, basis, current, knots, events[above], scratch)
        if left > best and left >= right:
            best, middle, high = left, below, middle
        elif right > best:
            best, low, middle = right, middle, above
        else:
            break
    return best, events[middle]


@inlined
def _try_knot(
    sample: Sample, basis: Basis, current: Fit, knots: Floats, knot: float, scratch: Scratch
) -> float:
    if sample.starts.size > 2 and not _events_before(sample.events, knot):
        return 0.0
    _set_knot(sample, basis, current.problem.total.size, knots, knot)
    return rao(sample, basis, current, knot, scratch)
