"""A cell's risk distribution and incidence, in closed form."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from vaxcube.core.parameters import CellError
from vaxcube.core.record import Floats
from vaxcube.core.steps import Pairs, areas_until
from vaxcube.design.enrolment import evenly_spaced_entries
from vaxcube.kernels.cohort.parameters import DEFAULT_INCIDENCE, CohortCell

#: The highest incidence that `attack_rate` may call for.
_HIGHEST_INCIDENCE = 1e9
_MAX_NEWTON_STEPS = 500
#: The entry times over which the attack rate is averaged when they meet different seasons.
_ENTRIES = 2001


class Risk(NamedTuple):
    """The distribution of relative risk, with mean 1. It is gamma if `variance` is above 0.

    Otherwise `high_proportion` of people have the risk `high`, and the others `low`.
    """

    variance: float = 0.0
    high_proportion: float = 0.0
    low: float = 1.0
    high: float = 1.0
    #: They divide a gamma risk into its four risk classes.
    quartiles: tuple[float, float, float] = (1.0, 1.0, 1.0)

    @property
    def is_uniform(self) -> bool:
        return not (self.variance or self.high_proportion)

    def survival(self, hazard: Any) -> Any:
        """The proportion of people who escape a baseline cumulative hazard."""
        if self.variance:
            return np.exp(-np.log1p(self.variance * hazard) / self.variance)
        low, high = np.exp(-self.low * hazard), np.exp(-self.high * hazard)
        return (1 - self.high_proportion) * low + self.high_proportion * high

    def attack_rate(self, hazard: Any) -> Any:
        """1 minus `survival`, which keeps its precision when it is tiny."""
        if self.variance:
            return -np.expm1(-np.log1p(self.variance * hazard) / self.variance)
        low, high = np.expm1(-self.low * hazard), np.expm1(-self.high * hazard)
        return -(1 - self.high_proportion) * low - self.high_proportion * high

    def surviving_risk(self, hazard: Any) -> Any:
        """The sum of those people's relative risks, as a proportion of everyone's."""
        if self.variance:
            return self.survival(hazard) / (1 + self.variance * hazard)
        low, high = self.low * np.exp(-self.low * hazard), self.high * np.exp(-self.high * hazard)
        return (1 - self.high_proportion) * low + self.high_proportion * high

    def surviving_classes(self, hazard: Floats) -> Floats:
        """[hazard, risk class]: the distribution of the people who escape each hazard."""
        if self.variance:
            from scipy.special import gammainc

            shape = 1 / self.variance
            below = gammainc(shape, np.outer(shape + hazard, self.quartiles))
            return np.diff(below, prepend=0.0, append=1.0)
        high = np.full(hazard.size, self.high_proportion)
        if self.high_proportion < 1:
            high *= np.exp((self.low - self.high) * hazard)
            high /= high + 1 - self.high_proportion
        return np.column_stack([1 - high, high])

    def exposures_by_class(self) -> tuple[float, ...]:
        """The proportion of all exposures that falls on each risk class."""
        if not self.variance:
            return (1 - self.high_proportion) * self.low, self.high_proportion * self.high
        return _exposures_by_quartile(self)


@lru_cache(maxsize=1024)
def _gamma_risk(variance: float) -> Risk:
    from scipy.special import gammaincinv

    first, second, third = (gammaincinv(1 / variance, [0.25, 0.5, 0.75]) * variance).tolist()
    return Risk(variance, quartiles=(first, second, third))


@lru_cache(maxsize=1024)
def _exposures_by_quartile(risk: Risk) -> tuple[float, ...]:
    from scipy.special import gammainc

    below = gammainc(1 / risk.variance + 1, np.array(risk.quartiles) / risk.variance)
    return tuple(np.diff([0.0, *below, 1.0]).tolist())


def risk_of(cell: CohortCell) -> Risk:
    if cell.risk == "gamma" and cell.risk_variance:
        return _gamma_risk(cell.risk_variance)
    if cell.risk != "two_point":
        return Risk()
    proportion, factor = cell.high_risk_share, cell.high_risk_factor
    low = 1 / (1 - proportion + proportion * factor)
    return Risk(0.0, proportion, low, low * factor)


class MarkerGroup(NamedTuple):
    proportion: float
    factor: float  # on the hazard


_NO_MARKER = (MarkerGroup(1.0, 1.0),)


def marker_groups(cell: CohortCell) -> tuple[MarkerGroup, ...]:
    """Those without the marker and then, if the cell has one, its carriers."""
    carriers, ratio = cell.marker_share, cell.marker_risk
    if carriers in (0, 1):
        return (MarkerGroup(0.0, 1.0), MarkerGroup(1.0, 1.0)) if carriers else _NO_MARKER
    mean = 1 + carriers * (ratio - 1)
    return MarkerGroup(1 - carriers, 1 / mean), MarkerGroup(carriers, ratio / mean)


def incidence_of(cell: CohortCell) -> float:
    if cell.attack_rate is None:
        return DEFAULT_INCIDENCE if cell.incidence is None else cell.incidence
    return _solve_incidence(cell.attack_rate, risk_of(cell), marker_groups(cell), *_timing(cell))


def mean_exposures(cell: CohortCell) -> float:
    """The exposures that a participant meets on average in a whole follow-up."""
    area = _follow_up_areas(*_timing(cell)).mean() if cell.incidence_curve else cell.follow_up
    return incidence_of(cell) * area


def _timing(cell: CohortCell) -> tuple[Pairs, float, float, int]:
    """The arguments of `_follow_up_areas`. Without a curve, the entry time does not matter."""
    varies = bool(cell.incidence_curve) and cell.accrual > 0
    entries = min(cell.participants, _ENTRIES) if varies else 1
    return cell.incidence_curve, cell.follow_up, cell.accrual * varies, entries


@lru_cache(maxsize=1024)
def _follow_up_areas(curve: Pairs, follow_up: float, accrual: float, entries: int) -> Floats:
    """For each entry time, the area under the incidence curve during follow-up."""
    entry = evenly_spaced_entries(entries, accrual)
    return areas_until(curve, entry + follow_up) - areas_until(curve, entry)


@lru_cache(maxsize=65_536)
def _solve_incidence(
    attack_rate: float, risk: Risk, groups: tuple[MarkerGroup, ...], *timing: Any
) -> float:
    """Minus the log of survival is concave in the incidence, so Newton's method climbs to it."""
    by_entry = _follow_up_areas(*timing)
    weights, factors = np.repeat(groups, by_entry.size, axis=0).T
    areas = factors * np.tile(by_entry, len(groups))
    incidence, wanted = 0.0, -math.log1p(-attack_rate)
    if not wanted:
        return incidence
    for _ in range(_MAX_NEWTON_STEPS):
        survival = float(np.sum(weights * risk.survival(incidence * areas)))
        slope = float(np.sum(weights * areas * risk.surviving_risk(incidence * areas))) / survival
        infected = float(np.sum(weights * risk.attack_rate(incidence * areas))) / by_entry.size
        reached = -math.log1p(-infected) if infected < 0.5 else -math.log(survival / by_entry.size)
        step = (wanted - reached) / slope if slope else math.inf
        incidence += step
        if not incidence <= _HIGHEST_INCIDENCE:
            break
        if step <= 1e-12 * incidence + 1e-300:
            return incidence
    raise CellError(
        f"attack_rate ({attack_rate:g}) cannot be reached: too many people have next to no "
        "risk, or meet only an incidence_curve of 0."
    )
