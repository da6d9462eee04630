"""A multiplier that changes in steps over time."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vaxcube.core.kinds import Kind, Number, Time, plain

Pairs = Sequence[tuple[float, float]]

_MOST_STEPS = 10_000
_PARTS = {"time": Time(ge=0, le=150), "multiplier": Number(ge=0, le=1e6)}


class Steps(Kind):
    depth = 2

    @property
    def rule(self) -> str:
        return f"a list of up to {_MOST_STEPS:,} [time, multiplier] pairs in order of time"

    def parse(self, value: Any) -> tuple[tuple[float, float], ...]:
        pairs = plain(value)
        if not isinstance(pairs, list | tuple) or len(pairs) > _MOST_STEPS:
            raise self.refusal(value)
        steps = tuple(self._pair(value, place, plain(pair)) for place, pair in enumerate(pairs, 1))
        if any(early[0] >= late[0] for early, late in itertools.pairwise(steps)):
            raise self.refusal(value, "Each time must be later than the one before.")
        return steps

    def _pair(self, value: Any, place: int, pair: Any) -> tuple[float, float]:
        if not isinstance(pair, list | tuple) or len(pair) != 2:
            raise self.refusal(value)
        parsed = []
        for (name, kind), item in zip(_PARTS.items(), pair, strict=True):
            try:
                parsed.append(kind.parse(item))
            except ValueError as error:
                raise ValueError(f"the {name} of step {place} {error}") from None
        return parsed[0], parsed[1]


def cumulate(steps: Pairs) -> tuple[list[float], list[float], list[float]]:
    """The times from 0, the multipliers, and the area up to each time. Before any step it is 1."""
    whole = steps if steps and steps[0][0] == 0 else [(0.0, 1.0), *steps]
    times, rates = [time for time, _ in whole], [rate for _, rate in whole]
    pieces = (
        rate * (end - start) for start, end, rate in zip(times, times[1:], rates, strict=False)
    )
    return times, rates, [0.0, *itertools.accumulate(pieces)]


def multipliers_at(steps: Pairs, when: NDArray[np.float64]) -> NDArray[np.float64]:
    times, rates, _ = cumulate(steps)
    return np.array(rates)[np.searchsorted(times, when, "right") - 1]


def areas_until(steps: Pairs, when: NDArray[np.float64]) -> NDArray[np.float64]:
    times, rates, areas = map(np.array, cumulate(steps))
    step = times.searchsorted(when, "right") - 1
    return areas[step] + rates[step] * (when - times[step])


def starting_at(steps: Pairs, start: float) -> Pairs:
    """The same multiplier on a clock that reads 0 at `start`."""
    later = ((time - start, rate) for time, rate in steps if time > start)
    return ((0.0, float(multipliers_at(steps, np.array(start)))), *later)
