"""The fast engine before the trial.

While infections are few, chance in each one sets the timing of the whole epidemic, and there
are too few to be worth a leap: they are simulated one by one. After that the population leaps.
"""

from typing import NamedTuple

import numpy as np

from vaxcube.core.distributions import exponential
from vaxcube.core.jit import inlined, kernel
from vaxcube.core.record import Floats
from vaxcube.core.streams import Stream
from vaxcube.kernels.epidemic.events import (
    INFECTION_EVENTS,
    apply_event,
    choose_event,
    set_infection_rates,
)
from vaxcube.kernels.epidemic.history import note
from vaxcube.kernels.epidemic.leap import (
    Midpoint,
    leap,
    leap_susceptibles,
    new_midpoint,
    predict_midpoint,
)
from vaxcube.kernels.epidemic.opening import HORIZON, Threshold, Watch, crosses, see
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


class _Outbreak(NamedTuple):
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
    watch: Watch,
    stream: Stream,
    history: Floats,
) -> bool:
    """Follow a new epidemic until the opening is known or time is up. False if it dies out."""
    state, before = np.empty((GROUPS, COMPARTMENTS)), np.empty((GROUPS, COMPARTMENTS))
    force, rates = np.empty(GROUPS), np.empty((GROUPS, INFECTION_EVENTS))
    outbreak = _Outbreak(state, force, rates, before, new_midpoint(), stream)
    start_epidemic(population, state, stream)
    update_force(population, state, force)
    time, crossed = 0.0, False
    while time < HORIZON:
        note(history, time, population, state, force)
        level = cohort_force(population, state, force)
        if see(threshold, watch, time, state, level, crossed or crosses(threshold, watch, level)):
            break
        total = set_infection_rates(population, state, force, rates)
        if total == 0:
            return False
        if total * step < _FEW_EVENTS:
            taken, crossed = _step_by_events(population, threshold, watch, outbreak, step, total)
        else:
            taken, crossed = _step_by_leap(population, threshold, watch, outbreak, step, level)
        time += taken
    return True


@inlined
def _step_by_events(
    population: Population,
    threshold: Threshold,
    watch: Watch,
    outbreak: _Outbreak,
    step: float,
    total: float,
) -> tuple[float, bool]:
    """Advance a step, or until the threshold is crossed: the time taken, and whether it was."""
    state, force, stream = outbreak.state, outbreak.force, outbreak.stream
    time, crossed = 0.0, False
    while not crossed:
        time += exponential(stream) / total
        if time >= step:
            time = step
            break
        group, event = choose_event(outbreak.rates, total, stream)
        apply_event(population, state, group, event, stream)
        update_force(population, state, force)
        crossed = crosses(threshold, watch, cohort_force(population, state, force))
        total = set_infection_rates(population, state, force, outbreak.rates)
    leaving = population.turnover * time
    for group in range(GROUPS):
        leap_susceptibles(state, group, leaving * active(state, group), 0.0, leaving, stream)
    update_force(population, state, force)
    return time, crossed


@inlined
def _step_by_leap(
    population: Population,
    threshold: Threshold,
    watch: Watch,
    outbreak: _Outbreak,
    step: float,
    level: float,
) -> tuple[float, bool]:
    """Like `_step_by_events`. A leap that crosses is taken again, only as far as the crossing."""
    state, force = outbreak.state, outbreak.force
    copy_state(state, outbreak.before)
    _leap_on(population, outbreak, step)
    reached = cohort_force(population, state, force)
    if not crosses(threshold, watch, reached):
        return step, False
    copy_state(outbreak.before, state)
    update_force(population, state, force)
    shorter = step * (threshold.level - level) / (reached - level)
    _leap_on(population, outbreak, shorter)
    return shorter, True


@inlined
def _leap_on(population: Population, outbreak: _Outbreak, step: float) -> None:
    predict_midpoint(population, outbreak.state, outbreak.force, step, outbreak.middle)
    leap(population, outbreak.state, step, outbreak.middle, outbreak.stream)
    update_force(population, outbreak.state, outbreak.force)
