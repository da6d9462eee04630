"""The model's events and their rates, for Gillespie's (1977) direct method."""

from vaxcube.core.jit import inlined
from vaxcube.core.record import Floats
from vaxcube.core.streams import Stream, uniform
from vaxcube.kernels.epidemic.population import (
    ENROLLED,
    GROUPS,
    STAGE_1,
    STAGES,
    SUSCEPTIBLE,
    Population,
    active,
)

#: Columns of a table of rates, which has a row for each group. ENDS_STAGE spans three.
INFECTION, ENDS_STAGE, RECRUITMENT, LEAVING, PARTICIPANT_EXPOSED, PARTICIPANT_DIES = (
    0,
    1,
    4,
    5,
    6,
    7,
)
INFECTION_EVENTS, ALL_EVENTS = 4, 8


@inlined
def set_infection_rates(
    population: Population, state: Floats, force: Floats, rates: Floats
) -> float:
    """Fill in the rates of infection and of leaving each stage, and return their total."""
    total = 0.0
    for group in range(GROUPS):
        in_group = rates[group, INFECTION] = force[group] * state[group, SUSCEPTIBLE]
        for stage in range(STAGES):
            hazard = population.progression[stage] + population.turnover
            rates[group, ENDS_STAGE + stage] = hazard * state[group, STAGE_1 + stage]
            in_group += rates[group, ENDS_STAGE + stage]
        total += in_group
    return total


@inlined
def set_other_rates(
    population: Population, state: Floats, force: Floats, exposure: float, rates: Floats
) -> float:
    """Fill in the remaining events. Participants are exposed at `exposure` times the force."""
    total = 0.0
    for group in range(GROUPS):
        rates[group, RECRUITMENT] = population.turnover * active(state, group)
        rates[group, LEAVING] = population.turnover * state[group, SUSCEPTIBLE]
        rates[group, PARTICIPANT_EXPOSED] = exposure * force[group] * state[group, ENROLLED]
        rates[group, PARTICIPANT_DIES] = population.turnover * state[group, ENROLLED]
        for event in range(INFECTION_EVENTS, ALL_EVENTS):
            total += rates[group, event]
    return total


@inlined
def choose_event(rates: Floats, total: float, stream: Stream) -> tuple[int, int]:
    """A group and an event, in proportion to their rate."""
    while True:  # only rounding in the total can make a second pass necessary
        place = uniform(stream) * total
        for group in range(GROUPS):
            for event in range(rates.shape[1]):
                place -= rates[group, event]
                if place < 0:
                    return group, event


@inlined
def apply_event(
    population: Population, state: Floats, group: int, event: int, stream: Stream
) -> None:
    """Carry out an event that happens to someone outside the trial."""
    if event == INFECTION:
        state[group, SUSCEPTIBLE] -= 1
        state[group, STAGE_1] += 1
    elif event == RECRUITMENT:
        state[group, SUSCEPTIBLE] += 1
    elif event == LEAVING:
        state[group, SUSCEPTIBLE] -= 1
    else:
        stage = event - ENDS_STAGE
        state[group, STAGE_1 + stage] -= 1
        onward = population.progression[stage]
        if stage + 1 < STAGES and uniform(stream) * (onward + population.turnover) < onward:
            state[group, STAGE_1 + stage + 1] += 1
