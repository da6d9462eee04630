"""Efron's (1977) rule for tied event times in Cox's partial likelihood.

Tied cases are taken one at a time. Their true order is unknown, so when case k is reached, counting
from 0, each of the d tied cases has left the risk set with probability k / d.
"""

from vaxcube.core.jit import inlined


@inlined
def efron_fraction(case: int, ties: float) -> float:
    """Return the fraction of each tied case that has left the risk set before case `case`."""
    return case / ties if case else 0.0


@inlined
def efron_sum(over_risk_set: float, over_cases: float, case: int, ties: float) -> float:
    """Return a sum over the risk set as it stands when case `case` is reached.

    The first two arguments are that sum over everyone at risk, and over the tied cases alone.
    """
    return over_risk_set - efron_fraction(case, ties) * over_cases
