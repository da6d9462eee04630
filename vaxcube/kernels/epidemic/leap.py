"""One step of the background population: a midpoint leap, accurate to second order in the step.

The force of infection is taken from the state expected half a step on. Given that force, the
numbers who leave each compartment are binomial, so no count can turn negative. Those who arrive
during the step may leave during it too.
"""

import math
from typing import NamedTuple

import numpy as np

from vaxcube.core.distributions import binomial, poisson
from vaxcube.core.jit import allocating, inlined
from vaxcube.core.record import Floats
from vaxcube.core.streams import Stream
from vaxcube.kernels.epidemic.population import (
    COMPARTMENTS,
    ENROLLED,
    GROUPS,
    STAGE_1,
    STAGES,
    SUSCEPTIBLE,
    Population,
    active,
    update_force,
)


class Midpoint(NamedTuple):
    """The workspace of a leap."""

    state: Floats
    force: Floats
    #: Participants infected in the latest step, by group. They spread it like anyone else.
    trial_cases: Floats


@allocating
def new_midpoint() -> Midpoint:
    return Midpoint(np.empty((GROUPS, COMPARTMENTS)), np.empty(GROUPS), np.zeros(GROUPS))


@inlined
def predict_midpoint(
    population: Population, state: Floats, force: Floats, step: float, middle: Midpoint
) -> None:
    """Set the state and the force expected half a step on, from those of now."""
    half, turnover = step / 2, population.turnover
    for group in range(GROUPS):
        susceptible, enrolled = state[group, SUSCEPTIBLE], state[group, ENROLLED]
        trial_cases = min(middle.trial_cases[group] / 2, enrolled)
        arriving = susceptible * _probability(force[group] * half)
        recruits = turnover * half * active(state, group)
        middle.state[group, SUSCEPTIBLE] = (susceptible - arriving) * (
            1 - turnover * half
        ) + recruits
        middle.state[group, ENROLLED] = (enrolled - trial_cases) * (1 - turnover * half)
        arriving += trial_cases
        for stage in range(STAGES):
            present = state[group, STAGE_1 + stage] * (1 - turnover * half)
            onward = present * _probability(population.progression[stage] * half)
            middle.state[group, STAGE_1 + stage] = present + arriving - onward
            arriving = onward
    update_force(population, middle.state, middle.force)


@inlined
def _probability(hazard: float) -> float:
    """1 - exp(-hazard) to first order, which is all that a predictor needs."""
    return min(hazard, 1.0)


@inlined
def _exit_probabilities(hazard: float) -> tuple[float, float]:
    """The probabilities of leaving within a step, for someone already there and for an arrival."""
    if hazard < 1e-6:
        return hazard, hazard / 2
    present = -math.expm1(-hazard)
    return present, 1 - present / hazard


@inlined
def _exits(
    stream: Stream, present: float, arrivals: float, probabilities: tuple[float, float]
) -> float:
    people = present + arrivals
    if people == 0:
        return 0.0
    return binomial(
        stream, people, (present * probabilities[0] + arrivals * probabilities[1]) / people
    )


@inlined
def leap_susceptibles(
    state: Floats, group: int, recruits: float, infection: float, leaving: float, stream: Stream
) -> float:
    """Advance a group's susceptibles, given the step's mean recruits and two cumulative hazards.

    Returns the number infected.
    """
    arrivals = poisson(stream, recruits)
    exits = _exits(
        stream, state[group, SUSCEPTIBLE], arrivals, _exit_probabilities(infection + leaving)
    )
    state[group, SUSCEPTIBLE] += arrivals - exits
    return binomial(stream, exits, infection / (infection + leaving)) if exits > 0 else 0.0


@inlined
def leap(
    population: Population, state: Floats, step: float, middle: Midpoint, stream: Stream
) -> None:
    """Advance everyone outside the trial, after `predict_midpoint`."""
    turnover, progression = population.turnover, population.progression
    probabilities = (
        _exit_probabilities((progression[0] + turnover) * step),
        _exit_probabilities((progression[1] + turnover) * step),
        _exit_probabilities((progression[2] + turnover) * step),
    )
    for group in range(GROUPS):
        recruits = turnover * step * active(middle.state, group)
        infection = middle.force[group] * step
        arrivals = leap_susceptibles(state, group, recruits, infection, turnover * step, stream)
        arrivals += middle.trial_cases[group]
        for stage in range(STAGES):
            exits = _exits(stream, state[group, STAGE_1 + stage], arrivals, probabilities[stage])
            state[group, STAGE_1 + stage] += arrivals - exits
            if stage + 1 < STAGES:
                arrivals = exits - binomial(
                    stream, exits, turnover / (progression[stage] + turnover)
                )
