"""The risk sets of counting-process data, with any strata and delayed entry.

The risk sets are numbered. Each stratum has an empty placeholder, which comes before any time, and
then one risk set for each of its event times.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vaxcube.core.record import Bytes, CountingProcess, Floats, Ints, LifeTable


class RiskSetIndex(NamedTuple):
    """For each row of counting-process data, the run of risk sets that it belongs to.

    A row is in the risk sets after number `before`, up to and including number `last`. Its event,
    if it has one, is at the time of `last`.
    """

    before: Ints  # [row]
    last: Ints  # [row]
    event: Bytes  # [row]
    is_placeholder: NDArray[np.bool_]  # [risk set]
    time: Floats  # [risk set]


def index_risk_sets(process: CountingProcess) -> RiskSetIndex:
    """Number the risk sets, and find those that each row belongs to."""
    is_event = process.event == 1
    times = np.unique(process.stop[is_event])
    last = times.searchsorted(process.stop, "right")
    # Someone who starts at 0 is at risk at 0 too, as in a table that has no starts.
    before = np.where(process.start > 0, times.searchsorted(process.start, "right"), 0)
    keys, width = np.arange(times.size + 1), times.size + 1
    if process.stratum.any():
        base = process.stratum * width
        keys = np.unique(np.concatenate([base, (base + last)[is_event]]))
        before, last = (keys.searchsorted(base + ranks, "right") - 1 for ranks in (before, last))
    time = np.concatenate([[-np.inf], times])[keys % width]
    return RiskSetIndex(before, last, process.event, keys % width == 0, time)


def life_table_of(process: CountingProcess, index: RiskSetIndex | None = None) -> LifeTable:
    """Count those at risk and the cases, by arm, in each risk set."""
    before, last, event, is_placeholder, time = index or index_risk_sets(process)
    arm = process.design_matrix[:, 0].astype(np.int64)

    def count_by_arm(risk_set: Ints, weights: Bytes | None = None) -> Floats:
        return (
            np.bincount(2 * risk_set + arm, weights, 2 * is_placeholder.size)
            .reshape(-1, 2)
            .astype(np.float64)
        )

    at_risk = np.cumsum((count_by_arm(last) - count_by_arm(before))[::-1], axis=0)[::-1]
    return LifeTable(
        time[~is_placeholder], at_risk[~is_placeholder], count_by_arm(last, event)[~is_placeholder]
    )


def until_first_event(process: CountingProcess) -> CountingProcess:
    """Drop each person's rows after their first event."""
    earlier = np.cumsum(process.event, dtype=np.int64) - process.event
    is_first_row = np.diff(process.person, prepend=-1) > 0
    before_person = earlier[is_first_row][np.cumsum(is_first_row) - 1]
    return CountingProcess._make(column[earlier == before_person] for column in process)
