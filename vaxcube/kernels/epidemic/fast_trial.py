"""The fast engine during the trial.

The background population leaps. Within a step each class of participants has two Poisson
processes in continuous time, of exposures and of deaths. Each point falls on a random member of
the class and does nothing if that person is no longer at risk. The cost follows the exposures
rather than the people, and because a class's points come from its own streams, the same people
are exposed in the same order in every cell.
"""

import math
from typing import NamedTuple

import numpy as np

from vaxcube.core import stream_ids
from vaxcube.core.distributions import exponential, pick
from vaxcube.core.jit import allocating, inlined, kernel
from vaxcube.core.record import Floats
from vaxcube.core.streams import Seed, Stream, open_stream, uniform
from vaxcube.kernels.epidemic.history import record_week
from vaxcube.kernels.epidemic.leap import leap, new_midpoint, predict_midpoint
from vaxcube.kernels.epidemic.participants import (
    Protocol,
    Roster,
    at_risk,
    enrol_wave,
    expose,
    wave_span,
)
from vaxcube.kernels.epidemic.population import (
    COHORT_CLASSES,
    ENROLLED,
    GROUPS,
    Population,
    update_force,
)


class _Clocks(NamedTuple):
    """One Poisson process for each class of participants."""

    streams: tuple[Stream, Stream, Stream, Stream]
    left: Floats  # the cumulative rate still to pass before the next point


@allocating
def _start_clocks(seed: Seed, stream_id: int) -> _Clocks:
    streams = (
        open_stream(seed, stream_id, 0),
        open_stream(seed, stream_id, 1),
        open_stream(seed, stream_id, 2),
        open_stream(seed, stream_id, 3),
    )
    left = np.empty(COHORT_CLASSES)
    for place in range(COHORT_CLASSES):
        left[place] = exponential(streams[place])
    return _Clocks(streams, left)


@kernel
def run_trial(
    step: float,
    population: Population,
    protocol: Protocol,
    state: Floats,
    roster: Roster,
    seed: Seed,
    history: Floats,
    start_time: float,
) -> None:
    """Enrol and follow the participants, from the state at the opening."""
    stream = open_stream(seed, stream_ids.EPIDEMIC_DURING_TRIAL, 0)
    clocks = (_start_clocks(seed, stream_ids.EXPOSURE), _start_clocks(seed, stream_ids.DEATH))
    force, middle = np.empty(GROUPS), new_midpoint()
    exposure = protocol.highest_susceptibility
    for wave in range(protocol.waves.times.size):
        enrol_wave(population, protocol, state, roster, seed, wave)
        time, end = wave_span(protocol, wave)
        while time < end:
            until = min(time + step, end)
            record_week(history, start_time + time, population, state, force)
            update_force(population, state, force)
            predict_midpoint(population, state, force, until - time, middle)
            for place in range(COHORT_CLASSES):
                group = population.cohort + place
                cases = deaths = 0
                if state[group, ENROLLED] > 0:
                    hazards = (exposure * middle.force[group], population.turnover)
                    cases, deaths = _follow(roster, protocol, clocks, place, hazards, time, until)
                state[group, ENROLLED] -= cases + deaths
                middle.trial_cases[group] = cases
            leap(population, state, until - time, middle, stream)
            time = until


@inlined
def _follow(
    roster: Roster,
    protocol: Protocol,
    clocks: tuple[_Clocks, _Clocks],
    place: int,
    hazards: tuple[float, float],
    time: float,
    until: float,
) -> tuple[int, int]:
    """Follow one class through a step at hazards of exposure and death. Count cases and deaths."""
    exposures, dying = clocks
    size = roster.sizes[place]
    exposure_rate, death_rate = hazards[0] * size, hazards[1] * size
    next_exposure = time + exposures.left[place] / exposure_rate if exposure_rate else math.inf
    next_death = time + dying.left[place] / death_rate if death_rate else math.inf
    cases = deaths = 0
    while min(next_exposure, next_death) < until:
        if next_exposure < next_death:
            stream = exposures.streams[place]
            person, variate = roster.members[place, pick(stream, size)], uniform(stream)
            if at_risk(roster, person):
                cases += expose(roster, protocol, person, next_exposure, variate)
            next_exposure += exponential(stream) / exposure_rate
        else:
            stream = dying.streams[place]
            person = roster.members[place, pick(stream, size)]
            if at_risk(roster, person):
                roster.death[person] = next_death - roster.entry[person]
                deaths += 1
            next_death += exponential(stream) / death_rate
    if next_exposure < math.inf:
        exposures.left[place] = (next_exposure - until) * exposure_rate
    if next_death < math.inf:
        dying.left[place] = (next_death - until) * death_rate
    return cases, deaths
