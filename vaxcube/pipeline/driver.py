"""The driver: it finds what a cube lacks and hands that out as tasks."""

import time
from collections.abc import Iterator

import numpy as np

from vaxcube.core.record import Ints
from vaxcube.cube.layout import Block, Layout
from vaxcube.errors import DamagedCubeError, RunError
from vaxcube.pipeline.destination import Destination, Round
from vaxcube.pipeline.precision import checkpoints, settle
from vaxcube.pipeline.progress import Progress
from vaxcube.pipeline.reference import run_reference_trials
from vaxcube.pipeline.schema import CubeSchema
from vaxcube.pipeline.task import Executor, Task, trials_of

_MAX_ATTEMPTS = 3
_SECONDS_BETWEEN_RECORDS = 30.0


def fill(
    schema: CubeSchema, destination: Destination, executor: Executor, progress: Progress
) -> None:
    """Compute what the destination lacks, and return once all of it is stored and checked."""
    run_reference_trials(schema, destination, executor, progress)
    resumed = destination.recorded_round()
    for _ in range(_MAX_ATTEMPTS):
        met_damage = False
        try:
            _run_rounds(schema, destination, executor, progress, resumed)
        except DamagedCubeError:
            met_damage = True
        destination.discard_damage(executor, everywhere=met_damage)
        if not any(_gaps(destination, destination.goal)):
            destination.record_round(None)
            return
        resumed = None
    raise RunError(
        f"Results were missing or damaged after being stored, {_MAX_ATTEMPTS} times in a row. "
        "Check the disk, and that nothing else writes to the cube's folder."
    )


def _run_rounds(
    schema: CubeSchema,
    destination: Destination,
    executor: Executor,
    progress: Progress,
    resumed: Round | None,
) -> None:
    """Run one round for each checkpoint of `target_mcse`, and a last one for all replicates."""
    study = schema.study
    for count in (*(checkpoints(study.replicates) if study.target_mcse else ()), study.replicates):
        is_last, is_undecided = count == study.replicates, destination.goal == study.replicates
        if (resumed and count < resumed.replicates) or not (is_last or is_undecided.any()):
            continue
        if resumed and count == resumed.replicates:
            current = resumed
        else:
            current = Round(count, dict(_gaps(destination, np.minimum(destination.goal, count))))
        if current.left:
            _run_round(schema, destination, executor, progress, current)
        if not is_last:
            destination.set_goal(settle(schema, destination, count))


def _run_round(
    schema: CubeSchema,
    destination: Destination,
    executor: Executor,
    progress: Progress,
    current: Round,
) -> None:
    """Run a round's tasks, and keep a record of those that are left for a successor."""
    destination.begin_round()
    progress.expect(sum(current.left.values()))
    tasks = _tasks(schema, destination, current._replace(left=dict(current.left)))
    destination.record_round(current)
    recorded_at = time.monotonic()
    try:
        for task, chunks in executor.run(tasks, len(current.left)):
            destination.accept(task.block, chunks)
            del current.left[task.block]
            progress.advance(task.size)
            if time.monotonic() - recorded_at > _SECONDS_BETWEEN_RECORDS:
                destination.record_round(current)
                recorded_at = time.monotonic()
    finally:
        destination.record_round(current)


def _wanted_within(layout: Layout, block: Block, wanted: Ints) -> Ints:
    """Return how many of a block's replicates each of its cells should have."""
    *cells, run = layout.region(block)
    return np.asarray(np.clip(wanted[tuple(cells)] - run.start, 0, run.stop - run.start))


def _gaps(destination: Destination, wanted: Ints) -> Iterator[tuple[Block, int]]:
    """Yield each unfinished block with the number of trials that it lacks."""
    for block in destination.layout.blocks(int(wanted.max())):
        within = _wanted_within(destination.layout, block, wanted)
        size = int(within.sum())
        if size and (stored := destination.stored(block)) is not None:
            whole = stored.min(axis=-2)[tuple(map(slice, within.shape))]
            size -= int((whole & (np.arange(whole.shape[-1]) < within[..., None])).sum())
        if size:
            yield block, size


def _tasks(schema: CubeSchema, destination: Destination, current: Round) -> Iterator[Task]:
    layout, wanted = destination.layout, np.minimum(destination.goal, current.replicates)
    for block, size in current.left.items():
        *cells, run = layout.region(block)
        trials = trials_of(schema.study, schema.study.grid.part(cells))
        within, storage = _wanted_within(layout, block, wanted), destination.storage(block)
        yield Task(
            block, trials, run.start, within, storage, size, destination.seconds_between_saves
        )
