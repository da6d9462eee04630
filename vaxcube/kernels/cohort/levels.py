"""Responders' protection by quantile.

A vaccinee has one chance of responding and one quantile, which hold for every mark. So a vaccine
with the same efficacy against all marks is the vaccine of a cell without them.
"""

from dataclasses import replace

import numpy as np
from scipy.special import betaincinv, ndtr, ndtri

from vaxcube.core.record import Floats
from vaxcube.kernels.cohort.parameters import CohortCell


def _take_and_levels(cell: CohortCell, efficacy: float, quantiles: Floats) -> tuple[float, Floats]:
    """For the cell's mode at this efficacy. There is one level if responders are all alike."""
    own = replace(cell, efficacy=efficacy)
    (take, mean), sd = own.take_and_protection, own.protection_spread
    if not sd:
        return take, np.array([mean])
    if cell.protection_distribution == "beta":
        size = mean * (1 - mean) / sd**2 - 1
        return take, betaincinv(mean * size, (1 - mean) * size, quantiles)
    tail = ndtr(-min(mean, 1 - mean) / sd)
    return take, mean + sd * ndtri(tail + (1 - 2 * tail) * quantiles)


def responses(
    cell: CohortCell, table: list[list[float]], quantiles: Floats
) -> tuple[Floats, Floats]:
    """For a table of efficacies, the takes [row, mark] and the levels [row, mark, quantile]."""
    distinct, places = np.unique(table, return_inverse=True)
    takes, levels = zip(
        *(_take_and_levels(cell, e, quantiles) for e in distinct.tolist()), strict=True
    )
    places = places.reshape(len(table), -1)
    return np.array(takes)[places], np.array(np.broadcast_arrays(*levels))[places]
