"""Whether today's code gives the numbers that a cube already holds."""

import contextlib
import itertools
import json
import logging
import time

import numpy as np

from vaxcube.cube.layout import Block, Layout
from vaxcube.cube.variables import RESULTS
from vaxcube.errors import DamagedCubeError
from vaxcube.estimators import ESTIMATORS
from vaxcube.estimators.user import UserEstimator
from vaxcube.pipeline.schema import CubeSchema
from vaxcube.pipeline.store.snapshot import Snapshot, positions_of
from vaxcube.pipeline.task import trials_of
from vaxcube.study import Study

#: The stored trials that are run again: a few always, and more if there is a user's estimator.
_FEWEST_REPLAYS, _MOST_REPLAYS = 4, 64
#: Unless an estimator's source has changed, replays beyond the fewest stop after this long.
_SECONDS_OF_REPLAYS = 15.0
#: Its multiples, modulo 1, cover the unit interval evenly however few are taken.
_GOLDEN_RATIO = 1.618033988749895

_log = logging.getLogger("vaxcube")


def revised_since(cube: Snapshot) -> str | None:
    """Name the model or built-in estimator, if any, that was revised since the cube was run."""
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
    """Describe what now gives other results than the cube holds, if anything does.

    A finished cube gains no trial, so it cannot mix two revisions, and it stays valid as it is.
    """
    study, stored, then = schema.study, cube.study, json.loads(cube.attrs["revisions"])
    users = {e.name: e.revision for e in study.estimators if isinstance(e, UserEstimator)}
    changed = [name for name, revision in users.items() if then.get(name, revision) != revision]
    if revision := revised_since(cube):
        if changed or not is_finished:
            return revision
        _log.warning(
            f"{cube.root} is complete and is kept, although {revision}. To simulate it with "
            "today's code, choose another --out or give --overwrite."
        )
        return None
    # Format 1 does not tie chunks to their cube, so only a replay can find another cube's.
    is_thorough = users.keys() & then.keys() or cube.files.generation is None
    names, deadline = list(stored.estimator_names), time.monotonic() + _SECONDS_OF_REPLAYS
    for turn, trial in enumerate(_sample(cube, _MOST_REPLAYS if is_thorough else _FEWEST_REPLAYS)):
        if turn >= _FEWEST_REPLAYS and not changed and time.monotonic() > deadline:
            break
        with contextlib.suppress(DamagedCubeError):  # That block will be recomputed.
            if not _replay(study, stored, cube, *trial, names):
                continue
            for name in [name for name in names if name in users and name not in changed]:
                if _is_random(study, stored, *trial, name):
                    names.remove(name)
                    _log.warning(
                        f"{name} gives other results each time that it analyses the same trial, so "
                        "its stored results cannot be checked. Draw random numbers from trial.rng."
                    )
            if difference := _replay(study, stored, cube, *trial, names):
                return f"in {stored.grid.describe(trial[0])}, replicate {trial[1]}, {difference}"
    return None


def blocks_to_replay(layout: Layout) -> list[Block]:
    """Return a few blocks from all over a cube, with more among those that are computed first."""
    spread = [space(1, layout.size, _MOST_REPLAYS // 2) for space in (np.linspace, np.geomspace)]
    *tiles, runs = layout.counts
    order = np.unique(np.concatenate(spread).round().astype(np.int64)) - 1
    places = np.transpose(np.unravel_index(order, (runs, *tiles))).tolist()
    return [(*tile, run) for run, *tile in places]


def _sample(cube: Snapshot, size: int) -> list[tuple[tuple[int, ...], int]]:
    """Return the cells and replicates of some stored trials, the same ones every time.

    Every second one has results of all the estimators, if any has: one that was added to the
    cube lately may have few.
    """
    started, with_all = [], []
    for block in sorted(cube.ledger):
        with contextlib.suppress(DamagedCubeError):
            flags = cube.stored(block)
            started += [block] if flags.any() else []
            with_all += [block] if flags.all(axis=-2).any() else []
    pools = [(blocks, has) for blocks, has in ((with_all, np.all), (started, np.any)) if blocks]
    trials, random = [], np.random.default_rng(0)
    for turn, (blocks, has) in zip(range(size), itertools.cycle(pools)):
        block = blocks[int(turn * _GOLDEN_RATIO % 1 * len(blocks))]
        places = np.argwhere(has(cube.stored(block), axis=-2))
        corner = [span.start for span in cube.layout.region(block)]
        *index, replicate = (corner + places[random.integers(len(places))]).tolist()
        trials.append((tuple(index), replicate))
    return list(dict.fromkeys(trials))


def _is_random(
    study: Study, stored: Study, index: tuple[int, ...], replicate: int, name: str
) -> bool:
    """Return whether an estimator's result for one trial varies from call to call."""
    trials, columns = trials_of(study, stored.grid), [study.estimator_names.index(name)]
    first, *others = (trials.run(index, [replicate], columns)[1].ravel() for _ in range(3))
    return any(any(map(_differ, first, other)) for other in others)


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
    """Compare all but the last digits, which another processor's `exp` may change."""
    return not np.isclose(before, now, rtol=1e-7, atol=1e-10, equal_nan=True)
