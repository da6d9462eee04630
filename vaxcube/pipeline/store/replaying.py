"""Whether today's code gives the numbers that a cube already holds."""

import json
import logging
from collections.abc import Iterator

import numpy as np

from vaxcube.cube.variables import RESULTS
from vaxcube.estimators import ESTIMATORS
from vaxcube.estimators.user import UserEstimator
from vaxcube.pipeline.schema import CubeSchema
from vaxcube.pipeline.store.snapshot import Snapshot, positions_of
from vaxcube.pipeline.task import trials_of
from vaxcube.study import Study

#: Stored trials that are run again: always, and when a user's estimator has been edited.
_ROUTINE_REPLAYS, _REPLAYS_AFTER_EDIT = 4, 64


def revised_since(cube: Snapshot) -> str | None:
    """The model or built-in estimator that declares other results than when the cube was run."""
    stored, then = cube.study, json.loads(cube.attrs["revisions"])
    model, was = stored.model, then["model"]
    if was != model.revision and any(
        not (model.unchanged_since(cell) or model.revision) <= was <= model.revision
        for _, cell in stored.cells()
    ):
        return (
            f"the {model.name} model has been revised since (revision {was}, now {model.revision})"
        )
    for name in stored.estimator_names:
        if name in ESTIMATORS and then[name] != (now := ESTIMATORS[name].revision):
            return f"{name} has been revised since (revision {then[name]}, now {now})"
    return None


def changed_results(schema: CubeSchema, cube: Snapshot, is_finished: bool) -> str | None:
    """What now gives other results than it did, if anything.

    A finished cube gains no trial, so it cannot mix two revisions, and it stays valid as it is.
    """
    study, stored, then = schema.study, cube.study, json.loads(cube.attrs["revisions"])
    users = {e.name: e.revision for e in study.estimators if isinstance(e, UserEstimator)}
    changed = [name for name, revision in users.items() if then.get(name, revision) != revision]
    if revision := revised_since(cube):
        if changed or not is_finished:
            return revision
        logging.getLogger("vaxcube").warning(
            f"{cube.root} is complete and is kept, although {revision}. To simulate it with "
            "today's code, choose another --out or give --overwrite."
        )
        return None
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
