"""`target_mcse`: giving a cell no more replicates once its measures are precise enough.

Cells are judged only at fixed counts, on exactly that many replicates. So where a cell stops
does not depend on workers, blocks or interruptions, and asking for more never stops it sooner.
"""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vaxcube.core.measures import PROPORTIONS, measure
from vaxcube.core.record import Ints
from vaxcube.core.results import Status
from vaxcube.cube.layout import slabs
from vaxcube.cube.variables import RESULTS
from vaxcube.errors import DamagedCubeError
from vaxcube.pipeline.destination import Destination
from vaxcube.pipeline.schema import CubeSchema

_FIRST_COUNTS = (100, 150, 200, 250, 300, 400, 500, 600, 800)
_ESTIMATES_AT_ONCE = 2**20


def checkpoints(replicates: int) -> Iterator[int]:
    """Yield 100, 150, 200, ... 800, 1000, 1500, ... while they are below `replicates`."""
    counts = (count * 10**power for power in itertools.count() for count in _FIRST_COUNTS)
    return itertools.takewhile(lambda count: count < replicates, counts)


def settle(schema: CubeSchema, destination: Destination, count: int) -> Ints:
    """Return the goal, lowered to `count` for each cell that is precise enough with that many.

    A cell that already holds more, from a run under another estimand, keeps them. The error of
    the true value is left out, since no number of the cell's own replicates would reduce it.
    """
    truth, reader, goal = destination.truths["truth"], destination.reader(), destination.goal
    undecided = goal == schema.study.replicates
    precise = np.zeros(truth.shape, bool)
    for slab in slabs(truth.shape, _ESTIMATES_AT_ONCE // count):
        if undecided[slab[:-1]].any():
            positions = [np.arange(span.start, span.stop) for span in slab]
            results = {name: reader.read(name, [*positions, np.arange(count)]) for name in RESULTS}
            if (
                (results["status"] == Status.PENDING).any(axis=(-2, -1)) & undecided[slab[:-1]]
            ).any():
                raise DamagedCubeError("Results that were stored are missing from the cube.")
            has_more = reader.read("status", [*positions, np.array([count])]).any(axis=-1)
            table = measure(results, truth[slab])
            precise[slab] = _is_precise(table, schema.study.target_mcse) & ~has_more
    return np.where(undecided & precise.all(axis=-1), count, goal)


def _is_precise(
    table: Mapping[str, NDArray[Any]], targets: Mapping[str, float]
) -> NDArray[np.bool_]:
    """Compare errors with targets. An undefined measure, such as 0/0, counts as precise."""
    precise = np.ones(table["completed"].shape, bool)
    for name, target in targets.items():
        error = table[f"{name}_mcse"]
        if name in PROPORTIONS:
            # A proportion of 0 or 1 has an error of 0 by the formula; add two of each outcome.
            n = np.maximum(table["completed"], 1)
            adjusted = (table[name] * n + 2) / (n + 4)
            error = np.maximum(error, np.sqrt(adjusted * (1 - adjusted) / n))
        precise &= np.isnan(table[name]) | (error <= target)
    return precise
