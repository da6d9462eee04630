"""A cell's risk distribution and incidence, in closed form."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from vaxcube.core.parameters import CellError
from vaxcube.core.record import Floats
from vaxcube.core.steps import Pairs, areas_until
from vaxcube.kernels.cohort.parameters import DEFAULT_INCIDENCE, CohortCell

#: The highest incidence that `attack_rate` may call for.
_HIGHEST_INCIDENCE = 1e9
#: Entries over which the attack rate is averaged when they meet different seasons.
_ENTRIES = 2001


class Risk(NamedTuple):
    """The distribution of relative risk, with mean 1: gamma if `variance` is above 0.

    Otherwise `high_share` of people have the risk `high`, and the others `low`.
    """

    variance: float
    high_share: float
    low: float
    high: float

    def survival(self, dose: Any) -> Any:
        """The share who survival a cumulative incidence of `dose`."""
        if self.variance:
            return np.exp(-np.log1p(self.variance * dose) / self.variance)
        low, high = np.exp(-self.low * dose), np.exp(-self.high * dose)
        return (1 - self.high_share) * low + self.high_share * high

    def surviving_risk(self, dose: Any) -> Any:
        """The sum of their relative risks, as a share of everyone's."""
        if self.variance:
            return self.survival(dose) / (1 + self.variance * dose)
        low, high = self.low * np.exp(-self.low * dose), self.high * np.exp(-self.high * dose)
        return (1 - self.high_share) * low + self.high_share * high

    def class_shares(self) -> tuple[float, ...]:
        """Each risk class's share of all exposures."""
        if not self.variance:
            return (1 - self.high_share) * self.low, self.high_share * self.high
        return _quartile_shares(self.variance)


@lru_cache(maxsize=64)
def quartiles(variance: float) -> Floats:
    """Of a gamma risk."""
    from scipy.special import gammaincinv

    return np.array(gammaincinv(1 / variance, [0.25, 0.5, 0.75]) * variance, np.float64)


@lru_cache(maxsize=1024)
def _quartile_shares(variance: float) -> tuple[float, ...]:
    from scipy.special import gammainc

    below = gammainc(1 / variance + 1, quartiles(variance) / variance)
    return tuple(np.diff([0.0, *below, 1.0]).tolist())


class MarkerGroup(NamedTuple):
    share: float
    factor: float  # on the hazard


def marker_groups(cell: CohortCell) -> tuple[MarkerGroup, ...]:
    """Those without the marker and then, if the cell has one, its carriers."""
    share, ratio = cell.marker_share, cell.marker_risk
    if share in (0, 1):
        return (MarkerGroup(0.0, 1.0), MarkerGroup(1.0, 1.0)) if share else _NO_MARKER
    mean = 1 + share * (ratio - 1)
    return MarkerGroup(1 - share, 1 / mean), MarkerGroup(share, ratio / mean)


_NO_MARKER = (MarkerGroup(1.0, 1.0),)


def risk_of(cell: CohortCell) -> Risk:
    if cell.risk == "gamma":
        return Risk(cell.risk_variance, 0.0, 1.0, 1.0)
    if cell.risk == "uniform":
        return Risk(0.0, 0.0, 1.0, 1.0)
    share, factor = cell.high_risk_share, cell.high_risk_factor
    low = 1 / (1 - share + share * factor)
    return Risk(0.0, share, low, low * factor)


def incidence_of(cell: CohortCell) -> float:
    if cell.attack_rate is None:
        return DEFAULT_INCIDENCE if cell.incidence is None else cell.incidence
    return _solve(cell.attack_rate, risk_of(cell), marker_groups(cell), *_timing(cell))


def _timing(cell: CohortCell) -> tuple[Pairs, float, float, int]:
    """What each person's span of the curve depends on. Without a curve, entry does not matter."""
    varies = bool(cell.incidence_curve) and cell.accrual > 0
    entries = min(cell.participants, _ENTRIES) if varies else 1
    return cell.incidence_curve, cell.follow_up, cell.accrual * varies, entries


@lru_cache(maxsize=1024)
def _spans(curve: Pairs, follow_up: float, accrual: float, entries: int) -> Floats:
    """The area under the curve during each entry's follow-up."""
    entry = np.linspace(0, accrual, entries)
    return areas_until(curve, entry + follow_up) - areas_until(curve, entry)


def mean_dose(cell: CohortCell) -> float:
    """The exposures that a participant meets on average in a whole follow-up."""
    span = _spans(*_timing(cell)).mean() if cell.incidence_curve else cell.follow_up
    return incidence_of(cell) * span


@lru_cache(maxsize=65_536)
def _solve(attack_rate: float, risk: Risk, groups: tuple[MarkerGroup, ...], *timing: Any) -> float:
    """Minus the log of survival is concave in the incidence, so Newton's method climbs to it."""
    entries = _spans(*timing)
    shares, factors = np.repeat(groups, entries.size, axis=0).T
    spans = factors * np.tile(entries, len(groups))
    incidence, wanted = 0.0, -math.log1p(-attack_rate)
    while wanted and incidence <= _HIGHEST_INCIDENCE:
        survival = float(np.sum(shares * risk.survival(incidence * spans)))
        slope = float(np.sum(shares * spans * risk.surviving_risk(incidence * spans))) / survival
        step = (wanted + math.log(survival / entries.size)) / slope if slope else math.inf
        incidence += step
        if step < 1e-12 * incidence:
            break
    if incidence > _HIGHEST_INCIDENCE:
        raise CellError(
            f"attack_rate ({attack_rate:g}) cannot be reached: too many people have next to no "
            "risk, or meet only an incidence_curve of 0."
        )
    return incidence
