"""CountingProcess placed among the times of events: the general form of a risk set.

Each stratum has an opening slot, before any time, then a slot for each of its event times. A
spell is at risk in the slots after its `before` up to its `last`, where its event, if any, falls.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vaxcube.core.record import Bytes, CountingProcess, Floats, Ints, LifeTable


class RiskSetIndex(NamedTuple):
    before: Ints
    last: Ints
    event: Bytes
    opens: NDArray[np.bool_]
    time: Floats


def index_risk_sets(spells: CountingProcess) -> RiskSetIndex:
    is_event = spells.event == 1
    times = np.unique(spells.stop[is_event])
    last = times.searchsorted(spells.stop, "right")
    # Someone who starts at 0 is at risk at 0 too, as in a table that has no starts.
    before = np.where(spells.start > 0, times.searchsorted(spells.start, "right"), 0)
    keys, width = np.arange(times.size + 1), times.size + 1
    if spells.stratum.any():
        base = spells.stratum * width
        keys = np.unique(np.concatenate([base, (base + last)[is_event]]))
        before, last = (keys.searchsorted(base + ranks, "right") - 1 for ranks in (before, last))
    time = np.concatenate([[-np.inf], times])[keys % width]
    return RiskSetIndex(before, last, spells.event, keys % width == 0, time)


def life_table_of(spells: CountingProcess, slots: RiskSetIndex | None = None) -> LifeTable:
    before, last, event, opens, time = slots or index_risk_sets(spells)
    arm = spells.design_matrix[:, 0].astype(np.int64)

    def tally(slot: Ints, weights: Bytes | None = None) -> Floats:
        return (
            np.bincount(2 * slot + arm, weights, 2 * opens.size).reshape(-1, 2).astype(np.float64)
        )

    at_risk = np.cumsum((tally(last) - tally(before))[::-1], axis=0)[::-1]
    return LifeTable(time[~opens], at_risk[~opens], tally(last, event)[~opens])


def until_first_event(spells: CountingProcess) -> CountingProcess:
    earlier = np.cumsum(spells.event, dtype=np.int64) - spells.event
    opens = np.diff(spells.person, prepend=-1) > 0
    before_person = earlier[opens][np.cumsum(opens) - 1]
    return CountingProcess._make(column[earlier == before_person] for column in spells)
