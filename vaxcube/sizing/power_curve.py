"""Simulated power at each size, and the size at which it crosses the goal.

In large trials the probit of power is linear in the square root of the size. A quadratic is fitted
instead, since a line would miss the crossing where power levels off. The confidence interval of the
crossing holds the sizes at which the fitted curve's 95% interval holds the goal.
"""

import math
from collections.abc import Callable, Generator, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import chdtrc, ndtri, xlogy

T = TypeVar("T")

#: The half-width of a 95% confidence interval, in standard errors.
Z_95 = NormalDist().inv_cdf(0.975)
_MIN_TRIALS = 20


#: The quadratic model is not used if its goodness-of-fit p-value is below this.
_MIN_FIT_P_VALUE = 0.01
_STEPS = 2000


class Request(NamedTuple):
    """A request for replicates `start` to `stop` at a size. Different streams are independent."""

    size: int
    stream: tuple[int, ...]
    start: int
    stop: int


class Totals(NamedTuple):
    """Sums over the simulated trials of one size and estimator."""

    trials: int = 0
    rejections: int = 0
    #: Counts of trials that could not enrol enough people, and that missed their target of cases.
    short_of_people: int = 0
    short_of_cases: int = 0
    enrolled: float = 0.0
    cases: float = 0.0
    duration: float = 0.0

    def plus(self, other: "Totals") -> "Totals":
        return Totals._make(mine + theirs for mine, theirs in zip(self, other, strict=True))

    @property
    def power(self) -> float:
        return self.rejections / self.trials

    @property
    def mcse(self) -> float:
        return math.sqrt(self.power * (1 - self.power) / self.trials)

    def z_against(self, power: float) -> float:
        """Return the signed root of the likelihood ratio statistic against a given power."""
        own, others = self.power, self.trials - self.rejections
        gain = xlogy(self.rejections, own / power) + xlogy(others, (1 - own) / (1 - power))
        return math.copysign(math.sqrt(max(2 * gain, 0)), own - power)


#: A part of a search, as a generator that yields requests for trials and is sent their totals.
Steps = Generator[list[Request], list[Totals], T]


@dataclass(frozen=True)
class Goal:
    """The power to reach, and the number of trials with which to judge it."""

    power: float
    #: The maximum number of trials at one size, which is also the number that confirm an answer.
    replicates: int

    @cached_property
    def stages(self) -> list[int]:
        """The numbers of trials after which a size is judged, each three times the one before."""
        stages = [self.replicates]
        while stages[0] >= 3 * _MIN_TRIALS:
            stages.insert(0, math.ceil(stages[0] / 3))
        return stages


class PowerCurve(dict[int, Totals]):
    """The totals at each size that has been tried, for one cell and estimator.

    A size gets more trials only while it is unclear whether its power is above or below the goal.
    """

    def __init__(
        self, goal: Goal, critical_z: float, stream: Callable[[int], tuple[int, ...]]
    ) -> None:
        """A size is settled once its power is `critical_z` standard errors from the goal."""
        super().__init__()
        self.goal, self._critical_z, self._stream = goal, critical_z, stream

    def z(self, size: int) -> float:
        return self[size].z_against(self.goal.power)

    def is_below(self, size: int) -> bool:
        return self.z(size) < -self._critical_z

    def is_above(self, size: int) -> bool:
        return self.z(size) > self._critical_z

    def needs_trials(self, size: int) -> bool:
        if size not in self:
            return True
        return self[size].trials < self.goal.replicates and abs(self.z(size)) <= self._critical_z

    def add(self, size: int, totals: Totals) -> None:
        self[size] = self.get(size, Totals()).plus(totals)

    def add_trials(self, sizes: Iterable[int]) -> Steps[None]:
        """Simulate each size up to its next stage."""
        requests = []
        for size in sizes:
            done = self.get(size, Totals()).trials
            if later := [stage for stage in self.goal.stages if stage > done]:
                requests.append(Request(size, self._stream(size), done, later[0]))
        if requests:
            for request, totals in zip(requests, (yield requests), strict=True):
                self.add(request.size, totals)


class Crossing(NamedTuple):
    """The smallest size that reaches the goal, with 95% confidence limits. `upper` may be inf."""

    size: int
    lower: int
    upper: float


def crossing(curve: PowerCurve, window: Sequence[int], floor: int) -> Crossing | None:
    """Estimate where power crosses the goal, or return None if these sizes do not reach it."""
    if not window:
        return None
    is_closed = len(window) > 2 and curve.is_below(window[0]) and curve.is_above(window[-1])
    fitted = _quadratic_crossing(curve, window) if is_closed else None
    return fitted or _isotonic_crossing(curve, window, floor)


def interpolate_size(curve: PowerCurve, low: int, high: int, power: float) -> float:
    """Interpolate between two sizes to find the one that has this power."""
    return _interpolate_probit(
        low, high, _shrunk_power(curve[low]), _shrunk_power(curve[high]), power
    )


def _interpolate_probit(low: int, high: int, first: float, last: float, power: float) -> float:
    if not first < power < last:
        return low if power <= first else high
    weight = float((ndtri(power) - ndtri(first)) / (ndtri(last) - ndtri(first)))
    return (math.sqrt(low) * (1 - weight) + math.sqrt(high) * weight) ** 2


def _shrunk_power(totals: Totals) -> float:
    """Estimate power with a continuity correction, so that its probit is finite."""
    return (totals.rejections + 0.5) / (totals.trials + 1)


def _quadratic_crossing(curve: PowerCurve, window: Sequence[int]) -> Crossing | None:
    """Find the crossing by weighted least squares, or return None if the model fits badly."""
    powers = np.array([_shrunk_power(curve[size]) for size in window])
    trials = np.array([curve[size].trials for size in window])
    weights = trials * np.exp(-(ndtri(powers) ** 2)) / (2 * math.pi * powers * (1 - powers))
    probits = ndtri(powers) - ndtri(curve.goal.power)
    sizes = np.linspace(window[0], window[-1], _STEPS).round()
    tried, every = (
        np.vander(np.interp(np.sqrt(x), np.sqrt(sizes[[0, -1]]), [-1, 1]), 3)
        for x in (window, sizes)
    )
    covariance = np.linalg.inv(tried.T * weights @ tried)
    coefficients = covariance @ (tried.T * weights @ probits)
    chi_square = weights @ (probits - tried @ coefficients) ** 2
    z = every @ coefficients / np.sqrt((every @ covariance * every).sum(axis=1))
    fits = len(window) == 3 or chdtrc(len(window) - 3, chi_square) >= _MIN_FIT_P_VALUE
    if not (fits and z[0] < -Z_95 and z[-1] > Z_95):
        return None
    return Crossing(*(int(sizes[np.argmax(z >= least)]) for least in (0, -Z_95, Z_95)))


def _isotonic_crossing(curve: PowerCurve, window: Sequence[int], floor: int) -> Crossing | None:
    """Find the crossing by isotonic regression.

    This assumes only that power does not fall before the size that is most clearly above the goal.
    """
    if curve.z(peak := max(window, key=curve.z)) > Z_95:
        window = window[: window.index(peak) + 1]
    goal, totals = curve.goal.power, [curve[size] for size in window]
    powers = isotonic_regression(
        list(map(_shrunk_power, totals)), weights=[t.trials for t in totals]
    ).x
    if powers[-1] < goal:
        return None
    place = int(np.argmax(powers >= goal))
    size = window[place]
    if place:
        exact = _interpolate_probit(window[place - 1], size, powers[place - 1], powers[place], goal)
        size = min(max(math.ceil(exact), window[place - 1] + 1), size)
    too_small = (other + 1 for other in window[:place] if curve.z(other) < -Z_95)
    enough = (other for other in window[place:] if curve.z(other) > Z_95)
    return Crossing(size, max(too_small, default=floor), min(enough, default=math.inf))
