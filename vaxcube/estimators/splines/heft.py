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
from vaxcube.estimators.splines.model import (
    Model,
    Removable,
    Search,
    Term,
    fit_terms,
    models_by_bic,
)
from vaxcube.estimators.splines.sample import TIE_TOLERANCE, Arm, one_arm_sample

#: The panels' edges in units of c. They are denser towards 0, where the logarithm is steep.
_EDGES = [math.exp(-k * (0.5 + 0.15 * k)) for k in range(9)] + [2.0**k for k in range(1, 30)]


def heft(record: Record, settings: Settings) -> Result:
    return at_evaluation_time(log_ratios, record, settings)


def log_ratios(control: Arm, vaccine: Arm, times: Floats) -> LogRatios | None:
    models = [model for arm in (control, vaccine) if (model := _best_model(arm))]
    if len(models) < 2:
        return None
    with np.errstate(invalid="ignore"):  # At time 0 a log hazard is infinite.
        (low, first), (high, second) = (model.combine(model.terms_at(times)) for model in models)
        return LogRatios(high - low, first + second)


def _best_model(arm: Arm) -> Model | None:
    """Return the model with the lowest BIC among those that converge when they are refitted."""
    if first := first_knots(arm):
        family = Family(arm)
        return next(filter(None, map(family.with_knots, family.ranked_knots(first))), None)
    # If all events are at one time, only a constant hazard can be fitted.
    return fit_terms(one_arm_sample(arm), [Term(CONSTANT)], arm.steps[[0, -1]])


class Family:
    """The models of one arm's hazard, which differ only in their knots."""

    def __init__(self, arm: Arm) -> None:
        self._arm, self._sample = arm, one_arm_sample(arm)
        self._shift = shift = _quartiles(arm.events)[2] or arm.events.item(-1)
        start, end = arm.steps.item(0), arm.steps.item(-1)
        self._edges = {start, end, *[t for edge in _EDGES if start < (t := shift * edge) < end]}

    def ranked_knots(self, first: list[float]) -> Iterator[list[float]]:
        participants, edges = self._arm.participants, np.array(sorted(self._edges.union(first)))
        max_terms = int(min(4 * participants**0.2, participants / 4, 30))
        search = Search(self._terms(first), np.array(first), edges, max_terms, participants)
        return map(sorted, models_by_bic(self._sample, search, partial(_removable, first)))

    def with_knots(self, knots: Sequence[float]) -> Model | None:
        edges = sorted(self._edges.union(knots))
        halved = sorted(edges + [(low + high) / 2 for low, high in pairwise(edges)])
        return fit_terms(self._sample, self._terms(knots), np.array(halved))

    def _terms(self, knots: Sequence[float]) -> list[Term]:
        """Return one term for each knot.

        If a time is 0 it has no logarithm, and the spline may be linear before its first knot
        instead.
        """
        shift = (self._shift,)
        left = Term(RAMP, knots[:3]) if self._arm.has_zero else Term(LEFT_LOG, shift)
        steps = [Term(STEP, knots[k : k + 4]) for k in range(len(knots) - 3)]
        return [Term(CONSTANT), Term(RIGHT_LOG, shift), left, *steps][: len(knots)]


def _removable(first: list[float], basis: Basis, added: Floats) -> Removable:
    """List every knot. Deleting one sets the jump in the third derivative there to 0."""
    knots = first + added.tolist()[len(first) :]
    contrasts, terms = np.zeros((len(knots),) * 2), slice(added.size)
    rows = zip(basis.knots[terms].tolist(), basis.jumps[terms].tolist(), strict=True)
    for term, row in enumerate(rows):
        for knot, jump in zip(*row, strict=True):
            if jump:
                contrasts[knots.index(knot), term] = jump
    return Removable(knots, contrasts, np.zeros(contrasts.shape))


def first_knots(arm: Arm) -> list[float]:
    """Choose as many starting knots as leave the spline constant.

    They are the quartiles of the event times or, if ties merge those, of the distinct times. There
    are none if all events are at one time.
    """
    events = arm.events
    knots = _quartiles(events)
    if not _distinct(knots):
        # A knot between two visits would let the hazard peak at each and vanish between.
        times = events[np.diff(events, prepend=-1) > TIE_TOLERANCE * events]
        outer = (times.size - 1) // 4
        knots = times[[outer, times.size // 2, -1 - outer]].tolist()
        knots = knots if times.size > 2 else _quartiles(times)
    if not _distinct(knots):
        return []
    return knots[::2] if arm.has_zero else knots


def _distinct(knots: list[float]) -> bool:
    return knots[0] < knots[1] * (1 - TIE_TOLERANCE) and knots[1] < knots[2] * (1 - TIE_TOLERANCE)


def _quartiles(times: Floats) -> list[float]:
    """Interpolate the quartiles of sorted times. `np.quantile` would take as long as a fit."""
    last = times.size - 1
    return [
        times.item(k) + (times.item(min(k + 1, last)) - times.item(k)) * rest / 4
        for k, rest in (divmod(last * quarter, 4) for quarter in (1, 2, 3))
    ]
