"""Hazard estimation with flexible tails, HEFT (Kooperberg, Stone and Truong 1995), in each arm.

The log hazard is a cubic spline, constant outside its knots, plus multiples of log(t / (t + c))
and log(t + c), where c is the upper quartile of the events' times.
"""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from vaxcube.core.record import Floats, Record
from vaxcube.core.results import Result, Settings
from vaxcube.estimators.splines.basis import CONSTANT, LEFT_LOG, RAMP, RIGHT_LOG, STEP, Basis
from vaxcube.estimators.splines.curve import LogRatios, at_evaluation_time
from vaxcube.estimators.splines.model import Model, Parts, Search, Term, fit_terms, ranked
from vaxcube.estimators.splines.sample import TIED, Arm, alone

#: Edges of panels in units of c. They crowd towards 0, where the logarithm is steep.
_EDGES = [math.exp(-k * (0.5 + 0.15 * k)) for k in range(9)] + [2.0**k for k in range(1, 30)]


def heft(record: Record, settings: Settings) -> Result:
    return at_evaluation_time(log_ratios, record, settings)


def log_ratios(control: Arm, vaccine: Arm, times: Floats) -> LogRatios | None:
    models = [model for arm in (control, vaccine) if (model := _chosen(arm))]
    if len(models) < 2:
        return None
    with np.errstate(invalid="ignore"):  # at time 0 a log hazard is infinite
        (low, first), (high, second) = (model.combine(model.terms_at(times)) for model in models)
        return LogRatios(high - low, first + second)


def _chosen(arm: Arm) -> Model | None:
    """The best model that proves to have a maximum when it is fitted with care."""
    if first := first_knots(arm):
        family = Family(arm)
        return next(filter(None, map(family.with_knots, family.ranked_knots(first))), None)
    # Events at a single time show no shape.
    return fit_terms(alone(arm), [Term(CONSTANT)], arm.steps[[0, -1]])


class Family:
    """The models of one arm's hazard, which differ only in their knots."""

    def __init__(self, arm: Arm) -> None:
        self._arm, self._sample = arm, alone(arm)
        self._shift = shift = _quartiles(arm.events)[2] or arm.events.item(-1)
        start, end = arm.steps.item(0), arm.steps.item(-1)
        self._edges = {start, end, *[t for edge in _EDGES if start < (t := shift * edge) < end]}

    def ranked_knots(self, first: list[float]) -> Iterator[list[float]]:
        people, edges = self._arm.people, np.array(sorted(self._edges.union(first)))
        most = int(min(4 * people**0.2, people / 4, 30))
        search = Search(self._terms(first), np.array(first), edges, most, people)
        return map(sorted, ranked(self._sample, search, partial(_parts, first)))

    def with_knots(self, knots: Sequence[float]) -> Model | None:
        edges = sorted(self._edges.union(knots))
        halved = sorted(edges + [(low + high) / 2 for low, high in pairwise(edges)])
        return fit_terms(self._sample, self._terms(knots), np.array(halved))

    def _terms(self, knots: Sequence[float]) -> list[Term]:
        """One for each knot.

        A time of 0 has no logarithm; the spline may then be a line before its first knot instead.
        """
        shift = (self._shift,)
        left = Term(RAMP, knots[:3]) if self._arm.has_zero else Term(LEFT_LOG, shift)
        steps = [Term(STEP, knots[k : k + 4]) for k in range(len(knots) - 3)]
        return [Term(CONSTANT), Term(RIGHT_LOG, shift), left, *steps][: len(knots)]


def _parts(first: list[float], basis: Basis, added: Floats) -> Parts:
    """Each knot. It is absent when the third derivative has no jump there."""
    knots = first + added.tolist()[len(first) :]
    contrasts, terms = np.zeros((len(knots),) * 2), slice(added.size)
    rows = zip(basis.knots[terms].tolist(), basis.jumps[terms].tolist(), strict=True)
    for term, row in enumerate(rows):
        for knot, jump in zip(*row, strict=True):
            if jump:
                contrasts[knots.index(knot), term] = jump
    return Parts(knots, contrasts, np.zeros(contrasts.shape))


def first_knots(arm: Arm) -> list[float]:
    """The quartiles; if ties merge them, those of the distinct times. None for a single time.

    They are as many as leave the spline a constant.
    """
    events = arm.events
    knots = _quartiles(events)
    if not _distinct(knots):
        # A knot between two visits would let the hazard peak at each and vanish between.
        times = events[np.diff(events, prepend=-1) > TIED * events]
        outer = (times.size - 1) // 4
        knots = times[[outer, times.size // 2, -1 - outer]].tolist()
        knots = knots if times.size > 2 else _quartiles(times)
    if not _distinct(knots):
        return []
    return knots[::2] if arm.has_zero else knots


def _distinct(knots: list[float]) -> bool:
    return knots[0] < knots[1] * (1 - TIED) and knots[1] < knots[2] * (1 - TIED)


def _quartiles(times: Floats) -> list[float]:
    """Of ordered times, interpolated; `np.quantile` would take as long as a fit."""
    last = times.size - 1
    return [
        times.item(k) + (times.item(min(k + 1, last)) - times.item(k)) * rest / 4
        for k, rest in (divmod(last * quarter, 4) for quarter in (1, 2, 3))
    ]
