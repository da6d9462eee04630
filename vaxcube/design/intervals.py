"""Splitting follow-up into counting-process rows, at episodes or at visits."""

import math

import numpy as np

from vaxcube.core.jit import allocating, inlined, kernel
from vaxcube.core.record import Floats, Ints
from vaxcube.design.follow_up import SAME_TIME, FollowUp
from vaxcube.design.incidence_curve import Curve, area_of_span

#: Person, start, stop, events, exposure, and the intervals that the row stands for.
Rows = tuple[Ints, Floats, Floats, Floats, Floats, Floats]


@allocating
def _empty_rows(size: int) -> Rows:
    person = np.empty(size, np.int64)
    return person, np.empty(size), np.empty(size), np.empty(size), np.empty(size), np.empty(size)


@inlined
def _write_row(
    rows: Rows, at: int, person: int, span: tuple[float, float], event: bool, exposure: float
) -> None:
    rows[0][at], rows[3][at], rows[4][at], rows[5][at] = person, event, exposure, 1.0
    rows[1][at], rows[2][at] = span


@allocating
def _truncated(rows: Rows, size: int) -> Rows:
    person, start, stop, events, exposure, intervals = rows
    return (
        person[:size],
        start[:size],
        stop[:size],
        events[:size],
        exposure[:size],
        intervals[:size],
    )


@kernel
def between_episodes(count_from: float, stop: Floats, owner: Ints, times: Floats) -> Rows:
    """Person k is followed until `stop[k]`; `owner` and `times` list the episodes in order."""
    rows = _empty_rows(stop.size + owner.size)
    size = episode = 0
    for person in range(stop.size):
        start, first = count_from, size
        while episode < owner.size and owner[episode] == person:
            _write_row(rows, size, person, (start, times[episode]), True, times[episode] - start)
            start = times[episode]
            size += 1
            episode += 1
        if stop[person] > start or size == first:
            _write_row(rows, size, person, (start, stop[person]), False, stop[person] - start)
            size += 1
    return _truncated(rows, size)


@kernel
def between_visits(
    follow_up: FollowUp,
    curve: Curve,
    entry: Floats,
    stop: Floats,
    episodes: tuple[Ints, Floats],
    recurrent: bool,
    merge: bool,
) -> Rows:
    """A row says whether an interval had an episode. Its exposure is the area under `curve`.

    Recurrent episodes are known up to `stop`, so the first and last intervals may be short. A
    first infection is known only at a visit, so there only whole intervals count. With `merge`,
    a person's successive intervals of equal exposure share a row.
    """
    owner, times = episodes
    gap = follow_up.visit_interval
    first_visit = math.floor((follow_up.count_from + SAME_TIME) / gap) + 1
    capacity = 0
    for person in range(stop.size):
        capacity += max(math.ceil(stop[person] / gap) - first_visit + 2, 0)
    rows = _empty_rows(capacity)
    size = episode = 0
    for person in range(stop.size):
        visit, last_exposure = first_visit, -1.0
        start = follow_up.count_from if recurrent else (visit - 1) * gap
        while start < stop[person] - SAME_TIME:
            end = min(visit * gap, follow_up.duration)
            if end > stop[person] + SAME_TIME and not recurrent:
                break
            end = stop[person] if end > stop[person] - SAME_TIME else end
            before = episode
            while episode < owner.size and owner[episode] == person and times[episode] <= end:
                episode += 1
            length = gap if abs(end - start - gap) < SAME_TIME else end - start
            exposure = area_of_span(curve, entry[person] + start, length)
            if merge and exposure == last_exposure:
                rows[3][size - 1] += episode > before
                rows[5][size - 1] += 1
            elif exposure > 0:
                _write_row(rows, size, person, (start, end), episode > before, exposure)
                size, last_exposure = size + 1, exposure
            start = end
            visit += 1
        while episode < owner.size and owner[episode] == person:
            episode += 1
    return _truncated(rows, size)
