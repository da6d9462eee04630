"""The cohort kernel: exact event times, at a cost that follows the cases and not the people.

First exposures are drawn in order of their level (see `risk`), as a Poisson process whose points
fall on random people; the first to fall on someone is theirs. So nothing is drawn for those who
are never exposed, and looking further ahead only adds people. Dropouts are drawn the same way.
All else about a person comes from streams of that person's own.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vaxcube.core import stream_ids
from vaxcube.core.distributions import exponential, pick
from vaxcube.core.jit import inlined, kernel
from vaxcube.core.record import Bytes, Floats, Ints
from vaxcube.core.streams import Seed, Stream, open_stream, reopen, uniform
from vaxcube.kernels.cohort.exposure import Risk
from vaxcube.kernels.cohort.risk import dose_of, draw_risk, level_of
from vaxcube.kernels.follow_up.crowd import entry_of
from vaxcube.kernels.follow_up.curve import Curve, area_until, time_of_area
from vaxcube.kernels.follow_up.design import Design, arm_of, found_at, is_counted
from vaxcube.kernels.follow_up.histories import Episodes, Histories
from vaxcube.kernels.vaccine import (
    UNPROTECTED,
    Protection,
    Vaccine,
    draw_protection,
    highest_susceptibility,
    lowest_susceptibility,
    susceptibility,
)


class Cohort(NamedTuple):
    design: Design
    vaccine: Vaccine
    risk: Risk
    #: The rate of exposure at average risk. It is raised for a vaccine that harms, so that an
    #: exposure infects the most susceptible person for certain.
    curve: Curve
    recurrent: bool


class Room(NamedTuple):
    """Arrays that are reused from trial to trial, so that none need be cleared."""

    #: [person]: the last turn in which they were exposed, the last in which they dropped out, and
    #: their row in that one.
    exposed_in: NDArray[np.int32]
    dropped_in: NDArray[np.int32]
    rows: NDArray[np.int32]
    exposed: Ints
    doses: Floats
    lucks: Floats
    #: The time from entry of each first exposure.
    firsts: Floats
    listed: Histories
    episodes: Episodes


class _Streams(NamedTuple):
    own: Stream
    level: Stream


def new_room(people: int, episodes: int) -> Room:
    ids, arm = np.empty(people, np.int64), np.empty(people, np.int8)
    listed = Histories(ids, arm, np.empty(people), np.empty(people), np.empty(people))
    room = Episodes(np.empty(episodes, np.int64), np.empty(episodes))
    exposed = (np.empty(people, np.int64), np.empty(people), np.empty(people), np.empty(people))
    exposed_in, dropped_in, rows = np.zeros((3, people), np.int32)
    return Room(exposed_in, dropped_in, rows, *exposed, listed, room)


@kernel
def draw_histories(
    cohort: Cohort, seed: Seed, horizon: float, reach: float, room: Room, turn: int
) -> tuple[int, int]:
    """List everyone who drops out or is infected by the horizon: the rows and episodes.

    `reach` is the highest dose that anyone meets by then, and `turn` is new for each call with
    the same room. Episodes beyond the room are counted but not kept.
    """
    design = cohort.design
    points = open_stream(seed, stream_ids.DROPOUT, 0)
    rows = list_dropouts(design, points, min(horizon, design.follow_up), room, turn)
    reopen(points, seed, stream_ids.EXPOSURE, 0)
    exposed = first_exposures(cohort.risk, points, reach, room, turn)
    streams = _Streams(np.empty(4, np.uint64), np.empty(4, np.uint64))
    places = np.empty(exposed, np.int64)
    return _list_cases(cohort, seed, streams, room, places, (rows, turn), horizon)


@inlined
def _list_cases(
    cohort: Cohort,
    seed: Seed,
    streams: _Streams,
    room: Room,
    places: Ints,
    so_far: tuple[int, int],
    horizon: float,
) -> tuple[int, int]:
    """Follow each exposed person, given the rows listed so far and the turn."""
    design, (rows, turn), episodes = cohort.design, so_far, 0
    sure, others = _sort_out(cohort, room, places, horizon)
    for place in places[:sure]:
        person = room.exposed[place]
        row, end = row_and_end(design, room, person, rows, turn)
        write_row(design, room.listed, row, person, end, found_at(design, room.firsts[place], end))
        rows += row == rows
    for place in places[others:]:
        person = room.exposed[place]
        row, end = row_and_end(design, room, person, rows, turn)
        last = min(end, horizon - entry_of(design, person))
        first, episodes = _follow(cohort, seed, streams, room, (place, row, episodes), last)
        write_row(design, room.listed, row, person, end, found_at(design, first, end))
        rows += (first < math.inf) & (row == rows)
    return rows, episodes


@inlined
def row_and_end(design: Design, room: Room, person: int, rows: int, turn: int) -> tuple[int, float]:
    """A dropout's own; for anyone else the next free row, and the whole of follow-up."""
    if design.dropout > 0 and room.dropped_in[person] == turn:
        row = room.rows[person]
        return row, room.listed.end[row]
    return rows, design.follow_up


@inlined
def first_exposures(risk: Risk, points: Stream, reach: float, room: Room, turn: int) -> int:
    """Put those exposed by the dose `reach`, and their doses, in the room; how many they are."""
    people, highest = room.exposed_in.size, level_of(risk, reach)
    exposed, level = 0, exponential(points) / people
    while level <= highest and exposed < people:
        # One draw gives the person and, in its fraction, the luck of that exposure.
        spot = uniform(points) * people
        person = int(spot)
        room.exposed[exposed], room.doses[exposed] = person, level
        room.lucks[exposed] = spot - person
        exposed += room.exposed_in[person] != turn
        room.exposed_in[person] = turn
        level += exponential(points) * (1 / people)
    dose = 0.0
    for place in range(exposed):
        room.doses[place] = dose = dose_of(risk, room.doses[place], dose)
    return exposed


@inlined
def _sort_out(cohort: Cohort, room: Room, places: Ints, horizon: float) -> tuple[int, int]:
    """Fill `places` from both ends with those exposed in time; return where the two parts end.

    Those at the front are infected by their first exposure whatever their protection, and then
    leave, so they need no draws of their own. Taken as they come, the three kinds of people
    would be a branch that is never predicted.
    """
    design, curve = cohort.design, cohort.curve
    certain, least = highest_susceptibility(cohort.vaccine), lowest_susceptibility(cohort.vaccine)
    front, back = 0, places.size - 1
    for place in range(places.size):
        person, luck = room.exposed[place], room.lucks[place] * certain
        entry = entry_of(design, person)
        first = time_of_area(curve, area_until(curve, entry) + room.doses[place]) - entry
        in_time = (first <= design.follow_up) & (first <= horizon - entry)
        is_control = arm_of(person, design.allocation) == 0
        is_sure = ((luck < least) | (is_control & (luck < 1))) & (not cohort.recurrent)
        room.firsts[place], places[front], places[back] = first, place, place
        front, back = front + (in_time & is_sure), back - (in_time & (not is_sure))
    return front, back + 1


@inlined
def write_row(
    design: Design, listed: Histories, row: int, person: int, end: float, found: float
) -> None:
    listed.id[row], listed.arm[row] = person, arm_of(person, design.allocation)
    listed.entry[row], listed.end[row], listed.found[row] = entry_of(design, person), end, found


@inlined
def list_dropouts(design: Design, points: Stream, until: float, room: Room, turn: int) -> int:
    rows, time = 0, 0.0
    while design.dropout > 0 and rows < design.participants:
        time += exponential(points) / (design.dropout * design.participants)
        if time >= until:
            break
        person = pick(points, design.participants)
        if room.dropped_in[person] != turn:
            room.dropped_in[person], room.rows[person] = turn, rows
            write_row(design, room.listed, rows, person, time, math.inf)
            rows += 1
    return rows


@inlined
def _follow(
    cohort: Cohort,
    seed: Seed,
    streams: _Streams,
    room: Room,
    places: tuple[int, int, int],
    last: float,
) -> tuple[float, int]:
    """From a first exposure until `last`: the first infection (inf if none), and the episodes."""
    place, row, episodes = places
    person, dose, luck = room.exposed[place], room.doses[place], room.lucks[place]
    vaccine, curve, entry = cohort.vaccine, cohort.curve, entry_of(cohort.design, person)
    area, certain = area_until(curve, entry) + dose, highest_susceptibility(vaccine)
    time, first = room.firsts[place], math.inf
    risk, protection = _draw_person(cohort, seed, streams, person, dose)
    while time <= last:
        chance = susceptibility(vaccine, protection, time)
        if luck * certain < chance:
            if not cohort.recurrent:
                return time, episodes
            if is_counted(cohort.design, time):
                if episodes < room.episodes.row.size:
                    room.episodes.row[episodes], room.episodes.time[episodes] = row, time
                first, episodes = min(first, time), episodes + 1
        elif chance == 0 and not (vaccine.gradual and vaccine.waning_rate > 0):
            # Skip the exposures that cannot infect.
            area = area_until(curve, entry + min(protection.end, last + 1))
        area += exponential(streams.own) / risk
        time, luck = time_of_area(curve, area) - entry, uniform(streams.own)
    return first, episodes


@inlined
def _draw_person(
    cohort: Cohort, seed: Seed, streams: _Streams, person: int, dose: float
) -> tuple[float, Protection]:
    reopen(streams.own, seed, stream_ids.PERSON, person)
    risk, _ = draw_risk(cohort.risk, streams.own, dose, True)
    if not arm_of(person, cohort.design.allocation):
        return risk, UNPROTECTED
    if cohort.vaccine.level_sd > 0:
        reopen(streams.level, seed, stream_ids.PROTECTION_LEVEL, person)
    return risk, draw_protection(cohort.vaccine, streams.own, streams.level)


@kernel
def draw_risks(risk: Risk, seed: Seed, reach: float, room: Room, turn: int) -> tuple[Floats, Bytes]:
    """Everyone's relative risk and whether it is high: the very ones that `draw_histories` uses."""
    stream, people = open_stream(seed, stream_ids.EXPOSURE, 0), room.exposed_in.size
    doses = np.full(people, reach)
    for place in range(first_exposures(risk, stream, reach, room, turn)):
        doses[room.exposed[place]] = room.doses[place]
    risks, high = np.empty(people), np.empty(people, np.int8)
    for person in range(people):
        reopen(stream, seed, stream_ids.PERSON, person)
        was_exposed = room.exposed_in[person] == turn
        risks[person], high[person] = draw_risk(risk, stream, doses[person], was_exposed)
    return risks, high
