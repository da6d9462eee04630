"""People and cases by stratum and arm."""

import numpy as np

from vaxcube.core.jit import kernel
from vaxcube.core.record import Bytes, Floats, Ints

PEOPLE, CASES = 0, 1


@kernel
def count(stratum: Ints, arm: Bytes, event: Bytes) -> Floats:
    """Indexed by [stratum, arm, PEOPLE or CASES]."""
    strata = 1
    for row in range(stratum.size):
        strata = max(strata, stratum[row] + 1)
    tally = np.empty(4 * strata, np.int64)
    for kind in range(tally.size):
        tally[kind] = 0
    for row in range(stratum.size):
        tally[4 * stratum[row] + 2 * arm[row] + event[row]] += 1
    counts = np.empty((strata, 2, 2))
    for group in range(2 * strata):
        counts[group // 2, group % 2, PEOPLE] = tally[2 * group] + tally[2 * group + 1]
        counts[group // 2, group % 2, CASES] = tally[2 * group + 1]
    return counts
