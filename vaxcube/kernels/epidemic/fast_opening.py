"""The fast engine before the trial.

While infections are few, the randomness of each one sets the timing of the whole epidemic, and
there are too few to be worth a leap. They are simulated one by one, and later the population
leaps.
"""

from typing import NamedTuple

import numpy as np

from vaxcube.core.distributions import exponential
from vaxcube.core.jit import inlined, kernel
from vaxcube.core.record import Floats
from vaxcube.core.streams import Stream
from vaxcube.kernels.epidemic.gillespie import (
    INFECTION_EVENTS,
    apply_event,
    choose_event,
    set_infection_rates,
)
from vaxcube.kernels.epidemic.history import record_week
from vaxcube.kernels.epidemic.leap import (
    Midpoint,
    leap,
    leap_susceptibles,
    new_midpoint,
    predict_midpoint,
)
from vaxcube.kernels.epidemic.opening import HORIZON, Crossing, Threshold, crosses, observe
from vaxcube.kernels.epidemic.population import (
    COMPARTMENTS,
    GROUPS,
    Population,
    active,
    cohort_force,
    copy_state,
    start_epidemic,
    update_force,
)

#: A step is leapt when it expects at least this many infections and changes of stage.
_FEW_EVENTS = 16.0


class _Epidemic(NamedTuple):
    """The changing part of an epidemic. `force` is always that of `state`."""

    state: Floats
    force: Floats
    rates: Floats
    before: Floats  # the state at the start of the step
    middle: Midpoint
    stream: Stream


@kernel
def run_until_opening(
    step: float,
    population: Population,
    threshold: Threshold,
    crossing: Crossing,
    stream: Stream,
    history: Floats,
) -> bool:
    """Follow a new epidemic until the opening is known or time is up. False if it dies out."""
    state, before = np.empty((GROUPS, COMPARTMENTS)), np.empty((GROUPS, COMPARTMENTS))
    force, rates = np.empty(GROUPS), np.empty((GROUPS, INFECTION_EVENTS))
    epidemic = _Epidemic(state, force, rates, before, new_midpoint(), stream)
    start_epidemic(population, state, stream)
    update_force(population, state, force)
    time, crossed = 0.0, False
    while time < HORIZON:
        record_week(history, time, population, state, force)
        incidence = cohort_force(population, state, force)
        if observe(
            threshold,
            crossing,
            time,
            state,
            incidence,
            crossed or crosses(threshold, crossing, incidence),
        ):
            break
        total = set_infection_rates(population, state, force, rates)
        if total == 0:
            return False
        if total * step < _FEW_EVENTS:
            taken, crossed = _step_by_events(population, threshold, crossing, epidemic, step, total)
        else:
            taken, crossed = _step_by_leap(
                population, threshold, crossing, epidemic, step, incidence
            )
        time += taken
    return True


@inlined
def _step_by_events(
    population: Population,
    threshold: Threshold,
    crossing: Crossing,
    epidemic: _Epidemic,
    step: float,
    total: float,
) -> tuple[float, bool]:
    """Advance a step, or until the threshold is crossed: the time taken, and whether it was."""
    state, force, stream = epidemic.state, epidemic.force, epidemic.stream
    time, crossed = 0.0, False
    while not crossed:
        time += exponential(stream) / total
        if time >= step:
            time = step
            break
        group, event = choose_event(epidemic.rates, total, stream)
        apply_event(population, state, group, event, stream)
        update_force(population, state, force)
        crossed = crosses(threshold, crossing, cohort_force(population, state, force))
        total = set_infection_rates(population, state, force, epidemic.rates)
    leaving = population.turnover * time
    for group in range(GROUPS):
        leap_susceptibles(state, group, leaving * active(state, group), 0.0, leaving, stream)
    update_force(population, state, force)
    return time, crossed


@inlined
def _step_by_leap(
    population: Population,
    threshold: Threshold,
    crossing: Crossing,
    epidemic: _Epidemic,
    step: float,
    incidence: float,
) -> tuple[float, bool]:
    """Like `_step_by_events`. A leap that crosses is taken again, only as far as the crossing."""
    state, force = epidemic.state, epidemic.force
    copy_state(state, epidemic.before)
    _leap_on(population, epidemic, step)
    reached = cohort_force(population, state, force)
    if not crosses(threshold, crossing, reached):
        return step, False
    copy_state(epidemic.before, state)
    update_force(population, state, force)
    shorter = step * (threshold.incidence - incidence) / (reached - incidence)
    _leap_on(population, epidemic, shorter)
    return shorter, True


@inlined
def _leap_on(population: Population, epidemic: _Epidemic, step: float) -> None:
    predict_midpoint(population, epidemic.state, epidemic.force, step, epidemic.middle)
    leap(population, epidemic.state, step, epidemic.middle, epidemic.stream)
    update_force(population, epidemic.state, epidemic.force)
