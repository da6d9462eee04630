"""Whether today's code gives the numbers that a cube already holds."""

import json
from collections.abc import Iterator

import numpy as np

from vaxcube.cube.variables import RESULTS
from vaxcube.estimators.user import UserEstimator
from vaxcube.pipeline.schema import CubeSchema
from vaxcube.pipeline.store.snapshot import Snapshot, positions_of
from vaxcube.pipeline.task import trials_of
from vaxcube.study import Study

#: Stored trials that are run again: always, and when a user's estimator has been edited.
_ROUTINE_REPLAYS, _REPLAYS_AFTER_EDIT = 4, 64


def changed_results(schema: CubeSchema, cube: Snapshot) -> str | None:
    """What now gives other results than it did, if anything."""
    study, stored = schema.study, cube.study
    then, now = json.loads(cube.attrs["revisions"]), json.loads(schema.attrs["revisions"])
    users = {e.name for e in study.estimators if isinstance(e, UserEstimator)}
    changed = [name for name in then if then[name] != now[name]]
    if declared := [name for name in changed if name not in users]:
        what = f"the {study.model.name} model" if declared[0] == "model" else declared[0]
        return (
            f"{what} has been revised since (revision {then[declared[0]]}, now {now[declared[0]]})"
        )
    names = [name for name in stored.estimator_names if name not in users or name in changed]
    for index, replicate in _sample(cube, _REPLAYS_AFTER_EDIT if changed else _ROUTINE_REPLAYS):
        if difference := _replay(study, stored, cube, index, replicate, names):
            return f"in {stored.grid.describe(index)}, replicate {replicate}, {difference}"
    return None


def _sample(cube: Snapshot, size: int) -> Iterator[tuple[tuple[int, ...], int]]:
    """The cells and replicates of some stored trials, the same ones every time."""
    blocks, random = sorted(cube.ledger), np.random.default_rng(0)
    for turn in range(size if blocks else 0):
        block = blocks[turn * len(blocks) // size]
        if (places := np.argwhere(cube.stored(block).any(axis=-2))).size:
            corner = [span.start for span in cube.layout.region(block)]
            *index, replicate = (corner + places[random.integers(len(places))]).tolist()
            yield tuple(index), replicate


def _replay(
    study: Study,
    stored: Study,
    cube: Snapshot,
    index: tuple[int, ...],
    replicate: int,
    names: list[str],
) -> str | None:
    cell, at = [np.array([place]) for place in index], np.array([replicate])
    old_columns = positions_of(np.array(names), np.array(stored.estimator_names))
    kept = {name: cube.read(name, [*cell, old_columns, at]).ravel() for name in RESULTS}
    columns = [study.estimator_names.index(name) for name in names]
    outputs, results = trials_of(study, stored.grid).run(index, [replicate], columns)
    for output, value in zip(study.model.outputs, outputs[0], strict=True):
        before = (
            cube.read(output.name, [*cell, at]).item() if output.name in cube.blocked else value
        )
        if _differ(before, value):
            return f"{output.name} was {before:.10g} and is now {value:.10g}"
    for column in np.flatnonzero(kept["status"]):
        for name, value in zip(RESULTS, results[0, column], strict=True):
            if _differ(before := float(kept[name][column]), value):
                return f"the {name} of {names[column]} was {before:.10g} and is now {value:.10g}"
    return None


def _differ(before: float, now: float) -> bool:
    """By more than the last digits, which another processor's `exp` may change."""
    return not np.isclose(before, now, rtol=1e-7, atol=1e-10, equal_nan=True)
