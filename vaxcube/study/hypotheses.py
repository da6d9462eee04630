"""Tests whose null hypothesis says more than that their own effect is absent."""

from vaxcube.core.effects import SIEVE_EFFECT
from vaxcube.design.parameters import Cell
from vaxcube.estimators import ESTIMATORS
from vaxcube.kernels.cohort.marks import efficacies
from vaxcube.kernels.cohort.parameters import CohortCell
from vaxcube.kernels.partners import PartnerParameters

#: `partner_joint` tests for any effect, and a sieve test for any difference between marks.
GLOBAL_TESTS = frozenset(
    {"partner_joint", *(name for name, e in ESTIMATORS.items() if e.effect == SIEVE_EFFECT)}
)


def distance_from_global_null(cell: Cell) -> float:
    """For the model's global tests: above 0 if their null hypothesis is false in the cell."""
    if isinstance(cell, PartnerParameters):
        return max(cell.efficacy, cell.infectiousness_efficacy)
    assert isinstance(cell, CohortCell)
    return max(max(row) - min(row) for row in efficacies(cell))
