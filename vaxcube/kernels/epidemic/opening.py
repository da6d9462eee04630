"""When the trial opens: watching the cohort's force of infection cross a threshold.

A fall can be told from jitter only in hindsight. So for `falling` the watch keeps the state at
the first downward crossing since the highest force so far, drops it if the force climbs higher,
and trusts it once the force is further below that peak than chance would take it.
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
    level: float
    falling: bool
    #: The most that one infected person adds to the force; it sets the size of the jitter.
    one_case: float


class Watch(NamedTuple):
    """What has been seen of one epidemic."""

    state: Floats  # at the crossing
    marks: Floats

    @property
    def time(self) -> float:
        """Of the crossing; NaN if there was none."""
        return float(self.marks[_TIME])

    @property
    def peak(self) -> float:
        return float(self.marks[_PEAK])

    @property
    def most_infected(self) -> float:
        return float(self.marks[_MOST_INFECTED])


def threshold_of(cell: EpidemicParameters, population: Population) -> Threshold:
    rows = slice(population.cohort, population.cohort + COHORT_CLASSES)
    partners = population.sizes[CLASSES:] if rows.start < CLASSES else population.sizes[:CLASSES]
    choice = np.maximum(population.appeal[rows] @ partners, 1e-300)
    one_case = float((population.infectivity[rows].max(axis=(1, 2)) / choice).max())
    return Threshold(cell.start_incidence, cell.start_phase == "falling", one_case)


def new_watch() -> Watch:
    return Watch(np.zeros((GROUPS, COMPARTMENTS)), np.array([math.nan, 0.0, 0.0]))


@inlined
def crosses(threshold: Threshold, watch: Watch, level: float) -> bool:
    """Whether a force of `level`, seen next, would be the crossing that is waited for."""
    if not threshold.falling:
        return level >= threshold.level
    return math.isnan(watch.marks[_TIME]) and watch.marks[_PEAK] >= threshold.level > level


@inlined
def see(
    threshold: Threshold, watch: Watch, time: float, state: Floats, level: float, crossed: bool
) -> bool:
    """Take in the next state and its force. True once the opening is known."""
    marks = watch.marks
    if level > marks[_PEAK]:
        marks[_PEAK] = level
        marks[_MOST_INFECTED] = infected(state, 0, GROUPS)
        marks[_TIME] = math.nan
    if crossed:
        marks[_TIME] = time
        copy_state(state, watch.state)
    if math.isnan(marks[_TIME]):
        return False
    jitter = math.sqrt(marks[_PEAK] * threshold.one_case)
    return not threshold.falling or level < marks[_PEAK] - _TURNED * jitter
