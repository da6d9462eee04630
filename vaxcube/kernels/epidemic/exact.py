"""The exact engine: every event in turn. The fast engine is tested against it."""

import numpy as np

from vaxcube.core import stream_ids
from vaxcube.core.distributions import exponential, pick
from vaxcube.core.jit import inlined, kernel
from vaxcube.core.record import Floats
from vaxcube.core.streams import Seed, Stream, open_stream, uniform
from vaxcube.kernels.epidemic.gillespie import (
    ALL_EVENTS,
    PARTICIPANT_DIES,
    PARTICIPANT_EXPOSED,
    apply_event,
    choose_event,
    set_infection_rates,
    set_other_rates,
)
from vaxcube.kernels.epidemic.history import record_week
from vaxcube.kernels.epidemic.opening import HORIZON, Crossing, Threshold, crosses, observe
from vaxcube.kernels.epidemic.participants import (
    Protocol,
    Roster,
    at_risk,
    enrol_wave,
    expose,
    wave_span,
)
from vaxcube.kernels.epidemic.population import (
    COMPARTMENTS,
    ENROLLED,
    GROUPS,
    STAGE_1,
    Population,
    cohort_force,
    infected,
    start_epidemic,
    update_force,
)


@kernel
def run_until_opening(
    population: Population,
    threshold: Threshold,
    crossing: Crossing,
    stream: Stream,
    history: Floats,
) -> bool:
    """Follow a new epidemic until the opening is known or time is up. False if it dies out."""
    state = np.empty((GROUPS, COMPARTMENTS))
    force, rates = np.empty(GROUPS), np.empty((GROUPS, ALL_EVENTS))
    start_epidemic(population, state, stream)
    time = 0.0
    while time < HORIZON:
        record_week(history, time, population, state, force)
        update_force(population, state, force)
        incidence = cohort_force(population, state, force)
        if observe(
            threshold, crossing, time, state, incidence, crosses(threshold, crossing, incidence)
        ):
            break
        if infected(state, 0, GROUPS) == 0:
            return False
        total = set_infection_rates(population, state, force, rates)
        total += set_other_rates(population, state, force, 1.0, rates)
        time += exponential(stream) / total
        group, event = choose_event(rates, total, stream)
        apply_event(population, state, group, event, stream)
    return True


@kernel
def run_trial(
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
    force, rates = np.empty(GROUPS), np.empty((GROUPS, ALL_EVENTS))
    exposure = protocol.highest_susceptibility
    for wave in range(protocol.waves.times.size):
        enrol_wave(population, protocol, state, roster, seed, wave)
        time, end = wave_span(protocol, wave)
        while True:
            record_week(history, start_time + time, population, state, force)
            update_force(population, state, force)
            total = set_infection_rates(population, state, force, rates)
            total += set_other_rates(population, state, force, exposure, rates)
            time += exponential(stream) / total
            if time >= end:
                break
            group, event = choose_event(rates, total, stream)
            if event == PARTICIPANT_EXPOSED:
                person = _anyone_at_risk(roster, group - population.cohort, stream)
                if expose(roster, protocol, person, time, uniform(stream)):
                    state[group, ENROLLED] -= 1
                    state[group, STAGE_1] += 1
            elif event == PARTICIPANT_DIES:
                person = _anyone_at_risk(roster, group - population.cohort, stream)
                roster.death[person] = time - roster.entry[person]
                state[group, ENROLLED] -= 1
            else:
                apply_event(population, state, group, event, stream)


@inlined
def _anyone_at_risk(roster: Roster, place: int, stream: Stream) -> int:
    while True:
        person = roster.members[place, pick(stream, roster.sizes[place])]
        if at_risk(roster, person):
            return person
