"""Vaccinees at one time, as a mixture of kinds with a known dose and susceptibility.

A constant vaccine has one or two kinds, and the sums over them are the closed forms. A spread
of protection, a random lag and abrupt waning are each integrated by Gauss-Legendre quadrature.
"""

import math
from typing import NamedTuple

import numpy as np

from vaxcube.core.record import Floats
from vaxcube.core.steps import Pairs, areas_until, cumulate
from vaxcube.kernels.cohort.levels import responses
from vaxcube.kernels.cohort.parameters import CohortCell

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2


class Kinds(NamedTuple):
    share: Floats
    #: The area under the incidence curve so far, less what protection has blocked.
    area: Floats
    susceptibility: Floats


def controls_at(cell: CohortCell, time: float) -> Kinds:
    return Kinds(np.ones(1), areas_until(cell.incidence_curve, np.array([time])), np.ones(1))


def vaccinees_at(
    cell: CohortCell, time: float, efficacies: list[float], shares: list[float]
) -> Kinds:
    """Of those who meet marks in these shares, and have these efficacies against them."""
    level_share, level = _levels(cell, efficacies, np.array(shares))
    timing_share, blocked, strength = _timings(cell, time)
    area = controls_at(cell, time).area - np.outer(level, blocked)
    share, susceptibility = np.outer(level_share, timing_share), 1 - np.outer(level, strength)
    return Kinds(share.ravel(), np.maximum(area, 0).ravel(), susceptibility.ravel())


def _levels(cell: CohortCell, efficacies: list[float], shares: Floats) -> tuple[Floats, Floats]:
    """The shares of vaccinees, and their protection averaged over marks."""
    (takes,), (levels,) = responses(cell, [efficacies], _NODES)
    edges = np.unique([0.0, *takes, 1.0])
    responds = takes >= edges[1:, None]  # [band of vaccinees, mark]
    weights = _WEIGHTS if levels.shape[1] > 1 else np.ones(1)
    return np.outer(np.diff(edges), weights).ravel(), ((responds * shares) @ levels).ravel()


def _exponential(rate: float, span: Floats) -> tuple[Floats, Floats]:
    """Shares and values, along a new last axis, of a wait; the last is any beyond `span`."""
    within = -np.expm1(-rate * span)[..., None]
    waits = -np.log1p(-within * _NODES) / rate
    shares = np.concatenate([within * _WEIGHTS, 1 - within], axis=-1)
    return shares, np.concatenate([waits, np.full_like(within, np.inf)], axis=-1)


def _timings(cell: CohortCell, time: float) -> tuple[Floats, Floats, Floats]:
    """For a level of 1: the shares, the area blocked so far, and the protection now."""
    curve, waning = cell.incidence_curve, math.log(2) / cell.waning_half_life
    share, start = np.ones(1), np.array([cell.lag])
    if cell.lag and cell.lag_shape == "exponential":
        share, start = _exponential(1 / cell.lag, np.array(time))
    has_started, start = start <= time, np.minimum(start, time)
    if waning and cell.waning_shape == "gradual":
        strength = has_started * np.exp(-waning * (time - start))
        return share, _fading_area(curve, waning, start, time), strength
    lasts_share, lasts = np.ones((start.size, 1)), np.full((start.size, 1), np.inf)
    if waning:
        lasts_share, lasts = _exponential(waning, time - start)
    end = np.minimum(start[:, None] + lasts, time)
    blocked = areas_until(curve, end) - areas_until(curve, start)[:, None]
    strength = (has_started[:, None] & np.isinf(lasts)).astype(np.float64)
    return (share[:, None] * lasts_share).ravel(), blocked.ravel(), strength.ravel()


def _fading_area(curve: Pairs, waning: float, start: Floats, time: float) -> Floats:
    """The curve's integral from each start to `time`, weighted by the protection left."""
    times, rates, _ = cumulate(curve)
    since = np.clip([*times, np.inf], start[:, None], time) - start[:, None]
    return -np.diff(np.exp(-waning * since), axis=1) @ np.array(rates) / waning
