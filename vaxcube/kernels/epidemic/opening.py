"""When the trial opens: the time at which the cohort's force of infection crosses a threshold.

A fall can be told from random fluctuation only in hindsight. For `falling`, the state is therefore
kept at the first downward crossing since the highest force so far. It is dropped if the force
climbs higher, and trusted once the force is further below that peak than fluctuation would take it.
"""

import math
from typing import NamedTuple

import numpy as np

from vaxcube.core.jit import inlined
from vaxcube.core.record import Floats
from vaxcube.kernels.epidemic.declaration import EpidemicParameters
from vaxcube.kernels.epidemic.population import (
    CLASSES,
    COHORT_CLASSES,
    COMPARTMENTS,
    GROUPS,
    Population,
    copy_state,
    infected,
)

#: Years that an epidemic is given to cross the threshold.
HORIZON = 100.0
#: Standard deviations below its peak at which the force has certainly turned.
_TURNED = 4.0
_TIME, _PEAK, _MOST_INFECTED = 0, 1, 2


class Threshold(NamedTuple):
    incidence: float
    falling: bool
    #: The most that one infected person adds to the force; it sets the size of the fluctuation.
    one_case: float


class Crossing(NamedTuple):
    """The crossing that one epidemic has had so far, and its peak."""

    state: Floats  # at the crossing
    values: Floats

    @property
    def time(self) -> float:
        """The time of the crossing; NaN if there was none."""
        return float(self.values[_TIME])

    @property
    def peak(self) -> float:
        return float(self.values[_PEAK])

    @property
    def most_infected(self) -> float:
        return float(self.values[_MOST_INFECTED])


def threshold_of(cell: EpidemicParameters, population: Population) -> Threshold:
    rows = slice(population.cohort, population.cohort + COHORT_CLASSES)
    partners = population.sizes[CLASSES:] if rows.start < CLASSES else population.sizes[:CLASSES]
    choice = np.maximum(population.partner_weight[rows] @ partners, 1e-300)
    one_case = float((population.infectivity[rows].max(axis=(1, 2)) / choice).max())
    return Threshold(cell.start_incidence, cell.start_phase == "falling", one_case)


def new_crossing() -> Crossing:
    return Crossing(np.zeros((GROUPS, COMPARTMENTS)), np.array([math.nan, 0.0, 0.0]))


@inlined
def crosses(threshold: Threshold, crossing: Crossing, incidence: float) -> bool:
    """Whether this force of infection, if it came next, would be the awaited crossing."""
    if not threshold.falling:
        return incidence >= threshold.incidence
    return (
        math.isnan(crossing.values[_TIME])
        and crossing.values[_PEAK] >= threshold.incidence > incidence
    )


@inlined
def observe(
    threshold: Threshold,
    crossing: Crossing,
    time: float,
    state: Floats,
    incidence: float,
    crossed: bool,
) -> bool:
    """Take in the next state and its force. True once the opening is known."""
    values = crossing.values
    if incidence > values[_PEAK]:
        values[_PEAK] = incidence
        values[_MOST_INFECTED] = infected(state, 0, GROUPS)
        values[_TIME] = math.nan
    if crossed:
        values[_TIME] = time
        copy_state(state, crossing.state)
    if math.isnan(values[_TIME]):
        return False
    fluctuation = math.sqrt(values[_PEAK] * threshold.one_case)
    return not threshold.falling or incidence < values[_PEAK] - _TURNED * fluctuation
