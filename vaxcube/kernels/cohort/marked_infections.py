"""The kernel of a cohort with marks or a marker.

It takes the plain kernel's exposures and people, and draws marks and markers from streams of
their own. An exposure is one that would infect a control; it is blocked if it does not infect.
"""

import math
from typing import NamedTuple

import numpy as np

from vaxcube.core import stream_ids
from vaxcube.core.distributions import exponential, pick
from vaxcube.core.jit import inlined, kernel
from vaxcube.core.record import Bytes, Floats, Ints
from vaxcube.core.streams import Seed, Stream, open_stream, reopen, uniform
from vaxcube.kernels.cohort.infections import (
    Cohort,
    Room,
    first_exposures,
    list_dropouts,
    row_and_end,
    write_row,
)
from vaxcube.kernels.cohort.risk import draw_risk
from vaxcube.kernels.follow_up.crowd import entry_of
from vaxcube.kernels.follow_up.curve import area_until, time_of_area
from vaxcube.kernels.follow_up.design import arm_of, found_at, is_counted
from vaxcube.kernels.vaccine import UNPROTECTED, Protection, draw_protection, susceptibility

NO_MARK = -1


class Marking(NamedTuple):
    marker_share: float
    #: [carrier]: the rate of exposure, as a share of the cohort's curve.
    paces: Floats
    #: The highest susceptibility, by which that curve is raised too.
    certain: float
    #: The relative risks that part the classes, if the risk is gamma and the shares differ.
    quartiles: Floats
    cumulative_shares: Floats  # [risk class, mark]; one row stands for every class
    takes: Floats  # [carrier, mark]
    levels: Floats  # [carrier, mark, quantile]
    replacement_bias: float


class Drawn(NamedTuple):
    markers: Bytes  # [person]
    first_marks: Ints  # [person]: of the first infection that counts, found or not
    episode_marks: Ints


class _Trial(NamedTuple):
    cohort: Cohort
    marking: Marking
    seed: Seed
    room: Room
    drawn: Drawn
    own: Stream
    marks: Stream


class _Person(NamedTuple):
    rate: float  # of exposure, relative to the cohort's curve
    risk_class: int
    carrier: int
    response: float  # responds against the marks whose take is above this
    quantile: int
    timing: Protection


@kernel
def draw_marked_histories(
    cohort: Cohort,
    marking: Marking,
    seed: Seed,
    horizon: float,
    reach: float,
    room: Room,
    turn: int,
) -> tuple[int, int, Drawn]:
    """`draw_histories`, which see, with the marks and markers."""
    design, points = cohort.design, open_stream(seed, stream_ids.MARKER, 0)
    drawn = Drawn(
        np.empty(design.participants, np.int8),
        np.empty(design.participants, np.int64),
        np.empty(room.episodes.row.size, np.int64),
    )
    for person in range(design.participants):
        drawn.markers[person] = marking.marker_share > 0 and uniform(points) < marking.marker_share
        drawn.first_marks[person] = NO_MARK
    reopen(points, seed, stream_ids.DROPOUT, 0)
    rows = list_dropouts(design, points, min(horizon, design.follow_up), room, turn)
    reopen(points, seed, stream_ids.EXPOSURE, 0)
    exposed = first_exposures(cohort.risk, points, reach, room, turn)
    trial = _Trial(cohort, marking, seed, room, drawn, points, np.empty(4, np.uint64))
    rows, episodes = _list_cases(trial, exposed, rows, turn, horizon)
    return rows, episodes, drawn


@inlined
def _list_cases(
    trial: _Trial, exposed: int, rows: int, turn: int, horizon: float
) -> tuple[int, int]:
    design, room, episodes = trial.cohort.design, trial.room, 0
    for place in range(exposed):
        person = room.exposed[place]
        row, end = row_and_end(design, room, person, rows, turn)
        last = min(end, horizon - entry_of(design, person))
        first, episodes = _follow(trial, place, row, episodes, last)
        write_row(design, room.listed, row, person, end, found_at(design, first, end))
        rows += (first < math.inf) & (row == rows)
    return rows, episodes


@inlined
def _follow(trial: _Trial, place: int, row: int, episodes: int, last: float) -> tuple[float, int]:
    """From a first exposure until `last`: the first infection (inf if none), and the episodes."""
    cohort, marking, room, drawn = trial.cohort, trial.marking, trial.room, trial.drawn
    person, luck = room.exposed[place], room.lucks[place]
    entry, pace = entry_of(cohort.design, person), marking.paces[drawn.markers[person]]
    area = area_until(cohort.curve, entry) + room.doses[place] / pace
    time, first, repeated = time_of_area(cohort.curve, area) - entry, math.inf, NO_MARK
    if not time <= last:
        return first, episodes
    who = _draw_person(trial, person, room.doses[place])
    while time <= last:
        mark = _draw_mark(trial, who) if repeated == NO_MARK else repeated
        protection = Protection(_level(marking, who, mark), who.timing.start, who.timing.end)
        chance = susceptibility(cohort.vaccine, protection, time)
        if luck * marking.certain < chance:
            repeated = NO_MARK
            if not cohort.recurrent:
                drawn.first_marks[person] = mark
                return time, episodes
            if is_counted(cohort.design, time):
                if first == math.inf:
                    first, drawn.first_marks[person] = time, mark
                if episodes < drawn.episode_marks.size:
                    room.episodes.row[episodes], room.episodes.time[episodes] = row, time
                    drawn.episode_marks[episodes] = mark
                episodes += 1
        elif luck * marking.certain < 1:  # the others would not have been exposures to a control
            if chance == 0 and _blocks_all_to_come(trial, who):
                # Skip them. Nothing selects among their marks, so this one's can be the last's.
                area = area_until(cohort.curve, entry + min(protection.end, last + 1))
            repeated = mark if uniform(trial.marks) < marking.replacement_bias else NO_MARK
        area += exponential(trial.own) / who.rate
        time, luck = time_of_area(cohort.curve, area) - entry, uniform(trial.own)
    return first, episodes


@inlined
def _draw_person(trial: _Trial, person: int, dose: float) -> _Person:
    cohort, marking, carrier = trial.cohort, trial.marking, 1 if trial.drawn.markers[person] else 0
    reopen(trial.own, trial.seed, stream_ids.PERSON, person)
    risk, high = draw_risk(cohort.risk, trial.own, dose, True)
    risk_class = 1 if high and marking.cumulative_shares.shape[0] > 1 else 0
    for place in range(marking.quartiles.size):
        risk_class += marking.quartiles[place] < risk
    response, timing = 1.0, UNPROTECTED
    if arm_of(person, cohort.design.allocation):
        # A copy of the stream shows the number with which `draw_protection` decides the response.
        for word in range(trial.own.size):
            trial.marks[word] = trial.own[word]
        response, timing = (
            uniform(trial.marks),
            draw_protection(cohort.vaccine, trial.own, trial.own),
        )
    reopen(trial.marks, trial.seed, stream_ids.MARKS, person)
    quantile = pick(trial.marks, marking.levels.shape[2])
    return _Person(risk * marking.paces[carrier], risk_class, carrier, response, quantile, timing)


@inlined
def _draw_mark(trial: _Trial, who: _Person) -> int:
    mark, spot = 0, uniform(trial.marks)
    while trial.marking.cumulative_shares[who.risk_class, mark] <= spot:
        mark += 1
    return mark


@inlined
def _level(marking: Marking, who: _Person, mark: int) -> float:
    responds = who.response < marking.takes[who.carrier, mark]
    return marking.levels[who.carrier, mark, who.quantile] if responds else 0.0


@inlined
def _blocks_all_to_come(trial: _Trial, who: _Person) -> bool:
    """Whether an exposure that had no chance is followed only by such, while protection lasts."""
    marking, vaccine = trial.marking, trial.cohort.vaccine
    if vaccine.gradual and vaccine.waning_rate > 0:
        return False
    below = 0.0
    for mark in range(marking.takes.shape[1] if marking.replacement_bias < 1 else 0):
        if (
            marking.cumulative_shares[who.risk_class, mark] > below
            and _level(marking, who, mark) < 1
        ):
            return False
        below = marking.cumulative_shares[who.risk_class, mark]
    return True
