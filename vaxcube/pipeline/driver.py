"""The driver: it finds what a cube lacks and hands that out as tasks."""

from collections.abc import Iterator

import numpy as np

from vaxcube.core.record import Ints
from vaxcube.cube.layout import Block
from vaxcube.pipeline.destination import Destination
from vaxcube.pipeline.precision import checkpoints, settle
from vaxcube.pipeline.progress import Progress
from vaxcube.pipeline.reference import run_reference_trials
from vaxcube.pipeline.schema import CubeSchema
from vaxcube.pipeline.task import Executor, Task, trials_of


def fill(
    schema: CubeSchema, destination: Destination, executor: Executor, progress: Progress
) -> None:
    study = schema.study
    run_reference_trials(schema, destination, executor, progress)
    for count in checkpoints(study.replicates) if study.target_mcse else ():
        if not (destination.goal == study.replicates).any():
            break
        _run_round(schema, destination, executor, progress, np.minimum(destination.goal, count))
        destination.set_goal(settle(schema, destination, count))
    _run_round(schema, destination, executor, progress, destination.goal)


def _run_round(
    schema: CubeSchema,
    destination: Destination,
    executor: Executor,
    progress: Progress,
    wanted: Ints,
) -> None:
    """Bring each cell up to its wanted number of replicates."""
    tasks = trials = 0
    for _, _, size in _gaps(destination, wanted):
        tasks, trials = tasks + 1, trials + size
    if not tasks:
        return
    destination.begin_round()
    progress.expect(trials)
    for task, chunks in executor.run(_tasks(schema, destination, wanted), tasks):
        destination.accept(task.block, chunks)
        progress.advance(task.size)


def _gaps(destination: Destination, wanted: Ints) -> Iterator[tuple[Block, Ints, int]]:
    """Each unfinished block, its cells' wanted counts within it, and the trials that it lacks."""
    for block in destination.layout.blocks(int(wanted.max())):
        *cells, run = destination.layout.region(block)
        length = run.stop - run.start
        within = np.asarray(np.clip(wanted[tuple(cells)] - run.start, 0, length))
        size = int(within.sum())
        if size and (stored := destination.stored(block)) is not None:
            whole = stored.min(axis=-2)[(*map(slice, within.shape), slice(length))]
            size -= int((whole & (np.arange(length) < within[..., None])).sum())
        if size:
            yield block, within, size


def _tasks(schema: CubeSchema, destination: Destination, wanted: Ints) -> Iterator[Task]:
    for block, within, size in _gaps(destination, wanted):
        *cells, run = destination.layout.region(block)
        trials = trials_of(schema.study, schema.study.grid.part(cells))
        yield Task(block, trials, run.start, within, destination.slot(block), size)
