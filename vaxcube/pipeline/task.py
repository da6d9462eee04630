"""One task: simulate and analyse the missing trials of a block, and keep the results."""

import re
import traceback
from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from vaxcube.core.parameters import CellError, Values
from vaxcube.core.record import Floats, Ints
from vaxcube.core.results import Result
from vaxcube.cube.layout import Block
from vaxcube.cube.variables import RESULTS
from vaxcube.errors import RunError, StudyError
from vaxcube.estimators.chosen import Chosen, prepare
from vaxcube.kernels import MODELS
from vaxcube.kernels.model import Model
from vaxcube.study import Study
from vaxcube.study.grid import Grid

#: The flags, over a block's cells, estimators and replicates, of the results that are kept.
STORED = "stored"
#: A block's chunk of each variable, and STORED.
Chunks = dict[str, NDArray[Any]]

#: Results are gathered this many trials at a time.
_BATCH = 2048


class Work(Protocol):
    """Anything that an executor can run. It must be safe to repeat."""

    def run(self) -> Any: ...

    def describe(self) -> str:
        """What an error message calls it."""


W = TypeVar("W", bound=Work)


class Executor(Protocol):
    def run(self, tasks: Iterable[W], count: int) -> Iterator[tuple[W, Any]]:
        """Yield each of `count` tasks with what it returned, as it finishes."""


class Slot(Protocol):
    """Where a block's results live."""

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
        self, index: tuple[int, ...], replicates: Sequence[int], columns: Sequence[int]
    ) -> tuple[Floats, Floats]:
        """A cell's outputs [replicate, output] and results [replicate, column, field of Result]."""
        model, cell = self.model, self.grid.values_at(index)
        outputs, results = array("d"), array("d")
        facts_of = itemgetter(*(output.name for output in model.outputs))
        replicate, stage = replicates[0], "Simulation"
        try:
            simulator = model.simulator(model.cell(cell), self.seed)
            fits = list(self._fits(cell, columns))
            for replicate in replicates:
                stage = "Simulation"
                record = simulator.trial(replicate)
                outputs.extend(facts_of(record.facts))
                for stage, fit in fits:  # noqa: B007 (the handler reads `stage`)
                    results.extend(fit(record, replicate))
        except CellError as error:
            place = f"in {self.grid.describe(index)}, replicate {replicate}"
            raise StudyError(f"{self.source}: {place}: {error}") from None
        except (Exception, SystemExit) as error:
            raise RunError(
                f"{stage} failed in {self.grid.describe(index)}, replicate {replicate}: "
                f"{type(error).__name__}: {error}\n\n"
                f"{''.join(traceback.format_exception(error))}\n"
                f"Replay that trial with:\n    {replay_call(model, cell, self.seed, replicate)}"
            ) from error
        return (
            np.frombuffer(outputs).reshape(len(replicates), len(model.outputs)),
            np.frombuffer(results).reshape(len(replicates), len(columns), len(Result._fields)),
        )

    def _fits(
        self, cell: Values, columns: Sequence[int]
    ) -> Iterator[tuple[str, Callable[..., Result]]]:
        observed = self.model.observes(self.model.cell(cell))
        for estimator in (self.estimators[column] for column in columns):
            yield f"The estimator {estimator.name}", prepare(estimator, cell, observed, self.seed)


@dataclass(frozen=True)
class Task:
    block: Block
    #: Its grid is the block's tile alone, so a task stays small however large the study.
    trials: Trials
    first_replicate: int
    #: For each cell, how many of the block's replicates should be there afterwards.
    wanted: Ints
    slot: Slot
    #: The trials it has to run.
    size: int

    def run(self) -> Chunks | None:
        """Safe to repeat: it adds only what is missing, and that is the same every time."""
        chunks = self.slot.load()
        for estimator in self.trials.estimators:
            estimator.load()  # before the limit below, which reaches only libraries that are loaded
        with threadpool_limits(limits=1):
            for index in np.ndindex(self.wanted.shape):
                missing = ~chunks[STORED][index][:, : self.wanted[index]]
                for places in _batches(missing):
                    _fill(self, chunks, index, places, np.flatnonzero(missing[:, places[0]]))
        return self.slot.save(chunks)

    def describe(self) -> str:
        start = self.trials.grid.describe((0,) * self.wanted.ndim)
        return f"the block that starts at {start}, replicate {self.first_replicate}"


def _batches(missing: NDArray[np.bool_]) -> Iterator[Ints]:
    """Runs of replicates that lack the same estimators."""
    places = np.flatnonzero(missing.any(axis=0))
    changes = np.flatnonzero(np.diff(missing[:, places], axis=1).any(axis=0)) + 1
    for alike in np.split(places, changes):
        yield from (alike[start : start + _BATCH] for start in range(0, alike.size, _BATCH))


def _fill(task: Task, chunks: Chunks, index: tuple[int, ...], places: Ints, columns: Ints) -> None:
    replicates = (task.first_replicate + places).tolist()
    outputs, results = task.trials.run(index, replicates, columns.tolist())
    for output, values in zip(task.trials.model.outputs, outputs.T, strict=True):
        chunks[output.name][index][places] = values
    where = np.ix_(columns, places)
    for name, values in zip(RESULTS, results.T, strict=True):
        chunks[name][index][where] = values
    chunks[STORED][index][where] = True


def replay_call(model: Model, cell: Values, seed: int, replicate: int) -> str:
    changed = {name: cell[name] for name, value in model.defaults.items() if cell[name] != value}
    arguments = {"seed": seed, "replicate": replicate} | changed
    listed = ", ".join(f"{name}={value!r}" for name, value in arguments.items())
    return re.sub(r"\binf\b", "float('inf')", f"vaxcube.simulate({model.name!r}, {listed})")


def trials_of(study: Study, grid: Grid | None = None) -> Trials:
    return Trials(study.source, study.model.name, study.seed, grid or study.grid, study.estimators)
