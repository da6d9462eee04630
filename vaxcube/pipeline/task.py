"""One task: simulate and analyse the missing trials of a block, and keep the results."""

import math
import re
import time
import traceback
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from vaxcube.core.parameters import CellError, Values
from vaxcube.core.record import Floats, Ints
from vaxcube.core.results import RESULT_FIELDS
from vaxcube.cube.layout import Block
from vaxcube.cube.variables import RESULTS
from vaxcube.errors import RunError, StudyError
from vaxcube.estimators.chosen import Analysis, Chosen
from vaxcube.kernels import MODELS
from vaxcube.kernels.model import Model
from vaxcube.study import Study
from vaxcube.study.grid import Grid

#: The flags, over a block's cells, estimators and replicates, of the results that are kept.
STORED = "stored"
#: A block's chunk of each variable, and STORED.
Chunks = dict[str, NDArray[Any]]

#: Results are gathered this many trials at a time.
_MAX_RUN = 8192


class Work(Protocol):
    """Anything that an executor can run. It must be safe to repeat."""

    def run(self) -> Any: ...

    def describe(self) -> str:
        """Name the work, for an error message."""


W = TypeVar("W", bound=Work)


class Executor(Protocol):
    def run(self, tasks: Iterable[W], count: int) -> Iterator[tuple[W, Any]]:
        """Yield each of `count` tasks with what it returned, as it finishes."""


class BlockStorage(Protocol):
    """Where a task loads a block's results from, and saves them to."""

    def load(self) -> Chunks: ...

    def save(self, chunks: Chunks) -> Chunks | None:
        """Keep the results, or hand them back if they are to go to the driver."""


@dataclass(frozen=True)
class Trials:
    """What to simulate and how to analyse it."""

    source: str
    model_name: str
    seed: int
    grid: Grid
    estimators: Sequence[Chosen]

    @property
    def model(self) -> Model:
        return MODELS[self.model_name]

    def run(
        self,
        index: tuple[int, ...],
        replicates: Sequence[int],
        columns: Sequence[int],
        deadline: float = math.inf,
    ) -> tuple[Floats, Floats]:
        """Return a cell's outputs [replicate, output] and results [replicate, column, field].

        Once `time.monotonic()` passes the deadline, only the replicates done so far are returned.
        """
        model, values = self.model, self.grid.values_at(index)
        outputs = np.empty((len(replicates), len(model.outputs)))
        results = np.empty((len(replicates), len(columns), RESULT_FIELDS))
        done, analysis = 0, None
        # Freeing a block this large makes glibc keep the memory of one batch for the next. It
        # would otherwise return it to the system each time, and fault it in again.
        np.empty(30 * 2**20, np.uint8)
        try:
            cell, estimators = model.cell(values), [self.estimators[column] for column in columns]
            analysis = Analysis(estimators, values, model.observes(cell), self.seed)
            for batch in model.simulator(cell, self.seed).batches(replicates):
                own = slice(done, done + batch.size)
                for column, output in enumerate(model.outputs):
                    outputs[own, column] = batch.outputs[output.name]
                results[own] = analysis.run(batch, replicates[own])
                done += batch.size
                if time.monotonic() > deadline:
                    break
        except (Exception, SystemExit) as error:
            estimator, replicate = (analysis and analysis.at_work) or (None, None)
            if replicate is None and len(replicates) - done > 1:
                # The error came from a whole batch. The trial at fault raises it again when alone.
                for alone in replicates[done:]:
                    self.run(index, [alone], columns)
            replicate = replicates[done] if replicate is None else replicate
            if isinstance(error, CellError):
                place = f"in {self.grid.describe(index)}, replicate {replicate}"
                raise StudyError(f"{self.source}: {place}: {error}") from None
            raise self._failure(error, estimator, index, replicate) from error
        return outputs[:done], results[:done]

    def _failure(
        self, error: BaseException, estimator: Chosen | None, index: tuple[int, ...], replicate: int
    ) -> RunError:
        stage = f"The estimator {estimator.name}" if estimator else "Simulation"
        replay = replay_call(self.model, self.grid.values_at(index), self.seed, replicate)
        return RunError(
            f"{stage} failed in {self.grid.describe(index)}, replicate {replicate}: "
            f"{type(error).__name__}: {error}\n\n"
            f"{''.join(traceback.format_exception(error))}\n"
            f"Replay that trial with:\n    {replay}"
        )


@dataclass(frozen=True)
class Task:
    block: Block
    #: Its grid is the block's tile alone, so a task stays small however large the study.
    trials: Trials
    first_replicate: int
    #: For each cell, how many of the block's replicates should be there afterwards.
    wanted: Ints
    storage: BlockStorage
    #: The trials it has to run.
    size: int
    seconds_between_saves: float = math.inf

    def run(self) -> Chunks | None:
        """Add the block's missing results. They are the same every time, so it can be repeated."""
        chunks = self.storage.load()
        for estimator in self.trials.estimators:
            estimator.load()  # before the limit below, which reaches only libraries that are loaded
        deadline = time.monotonic() + self.seconds_between_saves
        with threadpool_limits(limits=1):
            for index in np.ndindex(self.wanted.shape):
                missing = ~chunks[STORED][index][:, : self.wanted[index]]
                for places in _runs(missing):
                    columns = np.flatnonzero(missing[:, places[0]])
                    while places.size:
                        if time.monotonic() > deadline:
                            self.storage.save(chunks)
                            deadline = time.monotonic() + self.seconds_between_saves
                        places = places[_fill(self, chunks, index, places, columns, deadline) :]
        return self.storage.save(chunks)

    def describe(self) -> str:
        start = self.trials.grid.describe((0,) * self.wanted.ndim)
        return f"the block that starts at {start}, replicate {self.first_replicate}"


def _runs(missing: NDArray[np.bool_]) -> Iterator[Ints]:
    """Yield runs of replicates that lack the same estimators."""
    places = np.flatnonzero(missing.any(axis=0))
    changes = np.flatnonzero(np.diff(missing[:, places], axis=1).any(axis=0)) + 1
    for alike in np.split(places, changes):
        yield from (alike[start : start + _MAX_RUN] for start in range(0, alike.size, _MAX_RUN))


def _fill(
    task: Task, chunks: Chunks, index: tuple[int, ...], places: Ints, columns: Ints, deadline: float
) -> int:
    """Run a cell's trials at these places until the deadline, and return how many were run."""
    replicates = (task.first_replicate + places).tolist()
    outputs, results = task.trials.run(index, replicates, columns.tolist(), deadline)
    places = places[: len(outputs)]
    for output, values in zip(task.trials.model.outputs, outputs.T, strict=True):
        chunks[output.name][index][places] = values
    where = np.ix_(columns, places)
    for name, values in zip(RESULTS, results.T, strict=True):
        chunks[name][index][where] = values
    chunks[STORED][index][where] = True
    return places.size


def replay_call(model: Model, cell: Values, seed: int, replicate: int) -> str:
    changed = {name: cell[name] for name, value in model.defaults.items() if cell[name] != value}
    arguments = {"seed": seed, "replicate": replicate} | changed
    listed = ", ".join(f"{name}={value!r}" for name, value in arguments.items())
    return re.sub(r"\binf\b", "float('inf')", f"vaxcube.simulate({model.name!r}, {listed})")


def trials_of(study: Study, grid: Grid | None = None) -> Trials:
    return Trials(study.source, study.model.name, study.seed, grid or study.grid, study.estimators)
