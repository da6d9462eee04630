"""Enrolling participants from the epidemic, and what an exposure or a death does to one."""

import math
from typing import NamedTuple

import numpy as np

from vaxcube.core import stream_ids
from vaxcube.core.jit import allocating, inlined
from vaxcube.core.record import Bytes, Floats, Ints
from vaxcube.core.streams import Seed, open_stream
from vaxcube.kernels.epidemic.population import (
    CLASSES,
    COHORT_CLASSES,
    ENROLLED,
    Population,
    take_susceptible,
)
from vaxcube.kernels.follow_up.design import WAVES_A_YEAR, Design, arm_of, count_waves
from vaxcube.kernels.vaccine import (
    UNPROTECTED,
    Protection,
    Vaccine,
    draw_protection,
    highest_susceptibility,
    susceptibility,
)


class Roster(NamedTuple):
    """Room for every participant, filled in order of enrolment."""

    arm: Bytes
    entry: Floats  # from the opening of the trial
    risk_class: Ints
    protection: Floats  # [person, field of Protection]
    infection: Floats  # from entry; inf if never
    death: Floats  # from entry, while uninfected; inf if never
    members: Ints  # [cohort class, place]: the people of each class
    sizes: Ints  # the places filled in each class


def blank_roster(size: int) -> Roster:
    return Roster(
        arm=np.empty(size, np.int8),
        entry=np.empty(size),
        risk_class=np.empty(size, np.int64),
        protection=np.empty((size, 3)),
        infection=np.empty(size),
        death=np.empty(size),
        members=np.empty((COHORT_CLASSES, size), np.int64),
        sizes=np.zeros(COHORT_CLASSES, np.int64),
    )


@inlined
def wave_span(design: Design, wave: int) -> tuple[float, float]:
    """From a wave until the next, or until the last wave's follow-up ends."""
    entry = wave / WAVES_A_YEAR
    last = wave + 1 == count_waves(design)
    return entry, entry + design.follow_up if last else (wave + 1) / WAVES_A_YEAR


@allocating
def enrol_wave(
    population: Population,
    vaccine: Vaccine,
    design: Design,
    state: Floats,
    roster: Roster,
    seed: Seed,
    wave: int,
) -> None:
    """Move a wave's share of the participants, or all who are available, into the trial."""
    choice = open_stream(seed, stream_ids.ENROLMENT, wave)
    response = open_stream(seed, stream_ids.RESPONSE, wave)
    levels = open_stream(seed, stream_ids.PROTECTION_LEVEL, wave)
    waves, wanted = count_waves(design), design.participants
    first = roster.sizes[0] + roster.sizes[1] + roster.sizes[2] + roster.sizes[3]
    # Counted from the end, so that the first wave is never empty.
    size = wanted * (waves - wave) // waves - wanted * (waves - wave - 1) // waves
    for person in range(first, first + size):
        group = take_susceptible(state, population.cohort, choice)
        if group < 0:
            break
        state[group, ENROLLED] += 1
        arm = arm_of(person, design.allocation)
        protection = draw_protection(vaccine, response, levels) if arm else UNPROTECTED
        roster.arm[person] = arm
        roster.entry[person] = wave / WAVES_A_YEAR
        roster.risk_class[person] = group % CLASSES + 1
        roster.protection[person, 0] = protection.level
        roster.protection[person, 1] = protection.start
        roster.protection[person, 2] = protection.end
        roster.infection[person] = roster.death[person] = math.inf
        place = group - population.cohort
        roster.members[place, roster.sizes[place]] = person
        roster.sizes[place] += 1


@inlined
def at_risk(roster: Roster, person: int) -> bool:
    return roster.infection[person] == math.inf and roster.death[person] == math.inf


@inlined
def expose(roster: Roster, vaccine: Vaccine, person: int, time: float, luck: float) -> bool:
    """Whether an exposure infects, given a uniform `luck`; an infection is recorded.

    Exposures come at the rate that would infect the most susceptible person each time.
    """
    since_entry = time - roster.entry[person]
    own = roster.protection
    protection = Protection(own[person, 0], own[person, 1], own[person, 2])
    if luck * highest_susceptibility(vaccine) >= susceptibility(vaccine, protection, since_entry):
        return False
    roster.infection[person] = since_entry
    return True
