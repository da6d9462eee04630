"""The course of the epidemic, a row a week, kept only when someone asks for it."""

import numpy as np

from vaxcube.core.jit import inlined
from vaxcube.core.record import Floats, Table
from vaxcube.kernels.epidemic.population import (
    COHORT_CLASSES,
    GROUPS,
    Population,
    active,
    cohort_force,
    infected,
    update_force,
)

_ROWS_A_YEAR = 52
_COLUMNS = ("time", "incidence", "prevalence", "population_prevalence")
NO_HISTORY = np.empty((0, len(_COLUMNS)))


def blank_history(years: float) -> Floats:
    return np.full((int((years + 1) * _ROWS_A_YEAR), len(_COLUMNS)), np.nan)


def forget_after(history: Floats, time: float) -> None:
    history[history[:, 0] > time] = np.nan


def history_table(history: Floats) -> Table:
    return dict(zip(_COLUMNS, history[~np.isnan(history[:, 0])].T, strict=True))


@inlined
def record_week(
    history: Floats, time: float, population: Population, state: Floats, force: Floats
) -> None:
    """Fill the week's row if it is still blank. That overwrites `force` with the state's own."""
    row = int(time * _ROWS_A_YEAR)
    if row >= history.shape[0] or history[row, 0] >= 0:
        return
    update_force(population, state, force)
    history[row, 0] = time
    history[row, 1] = cohort_force(population, state, force)
    history[row, 2] = _prevalence(state, population.cohort, COHORT_CLASSES)
    history[row, 3] = _prevalence(state, 0, GROUPS)


@inlined
def _prevalence(state: Floats, first: int, groups: int) -> float:
    people = 0.0
    for group in range(first, first + groups):
        people += active(state, group)
    return infected(state, first, groups) / people if people > 0 else 0.0
