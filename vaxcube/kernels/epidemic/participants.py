"""Enrolling participants from the epidemic, and what an exposure or a death does to one."""

import math
from typing import NamedTuple

import numpy as np

from vaxcube.core import stream_ids
from vaxcube.core.jit import allocating, inlined
from vaxcube.core.record import Bytes, Floats, Ints
from vaxcube.core.streams import Seed, open_stream
from vaxcube.design.enrolment import Waves
from vaxcube.design.regimen import (
    Regimen,
    draw_protection,
    highest_susceptibility,
    keep_protection,
    protection_of,
    protection_table,
    susceptibility,
)
from vaxcube.design.trial_design import Design
from vaxcube.kernels.epidemic.population import (
    CLASSES,
    COHORT_CLASSES,
    ENROLLED,
    Population,
    take_susceptible,
)


class Protocol(NamedTuple):
    """What the kernels need of the design."""

    waves: Waves
    #: By person, in order of enrolment.
    arm: Bytes
    regimens: tuple[Regimen, ...]
    #: Exposures come at the rate that would infect the most susceptible person every time.
    highest_susceptibility: float
    follow_up: float

    @classmethod
    def of(cls, design: Design, waves: Waves) -> "Protocol":
        highest, duration = highest_susceptibility(*design.regimens), design.follow_up.duration
        return cls(waves, design.enrolment.arm, design.regimens, highest, duration)


class Roster(NamedTuple):
    """A row for every planned participant, filled in order of enrolment."""

    entry: Floats  # from the opening of the trial
    risk_class: Ints
    protection: Floats
    infection: Floats  # from entry; inf if never
    death: Floats  # from entry, while uninfected; inf if never
    members: Ints  # [cohort class, place]: the people of each class
    sizes: Ints  # the places filled in each class


def blank_roster(size: int) -> Roster:
    return Roster(
        entry=np.empty(size),
        risk_class=np.empty(size, np.int64),
        protection=protection_table(size),
        infection=np.empty(size),
        death=np.empty(size),
        members=np.empty((COHORT_CLASSES, size), np.int64),
        sizes=np.zeros(COHORT_CLASSES, np.int64),
    )


@inlined
def wave_span(protocol: Protocol, wave: int) -> tuple[float, float]:
    """From a wave until the next, or until the last wave's follow-up ends."""
    times = protocol.waves.times
    is_last = wave + 1 == times.size
    return times[wave], times[wave] + protocol.follow_up if is_last else times[wave + 1]


@allocating
def enrol_wave(
    population: Population, protocol: Protocol, state: Floats, roster: Roster, seed: Seed, wave: int
) -> None:
    """Move a wave of participants, or all who are available, into the trial."""
    choice = open_stream(seed, stream_ids.ENROLMENT, wave)
    response = open_stream(seed, stream_ids.RESPONSE, wave)
    degrees = open_stream(seed, stream_ids.PROTECTION_DEGREE, wave)
    first = roster.sizes[0] + roster.sizes[1] + roster.sizes[2] + roster.sizes[3]
    for person in range(first, first + protocol.waves.sizes[wave]):
        group = take_susceptible(state, population.cohort, choice)
        if group < 0:
            break
        state[group, ENROLLED] += 1
        regimen = protocol.regimens[protocol.arm[person]]
        keep_protection(roster.protection, person, draw_protection(regimen, response, degrees))
        roster.entry[person] = protocol.waves.times[wave]
        roster.risk_class[person] = group % CLASSES + 1
        roster.infection[person] = roster.death[person] = math.inf
        place = group - population.cohort
        roster.members[place, roster.sizes[place]] = person
        roster.sizes[place] += 1


@inlined
def at_risk(roster: Roster, person: int) -> bool:
    return roster.infection[person] == math.inf and roster.death[person] == math.inf


@inlined
def expose(roster: Roster, protocol: Protocol, person: int, time: float, variate: float) -> bool:
    """Record an infection if an exposure with this uniform variate causes one, and say if so."""
    since_entry, regimen = time - roster.entry[person], protocol.regimens[protocol.arm[person]]
    susceptible = susceptibility(regimen, protection_of(roster.protection, person), since_entry)
    if variate * protocol.highest_susceptibility >= susceptible:
        return False
    roster.infection[person] = since_entry
    return True
