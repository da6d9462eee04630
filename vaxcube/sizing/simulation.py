"""Simulating the trials that the searches request.

All searches advance together. In each round their requests go to the workers at once, as tasks of
the pipeline that return only sums.
"""

import logging
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Generic, NamedTuple

import numpy as np

from vaxcube.cube.variables import RESULTS, blank
from vaxcube.design.parameters import Cell, FollowUpParameters, looks_of
from vaxcube.pipeline.task import STORED, Chunks, Executor, Task, Trials, trials_of
from vaxcube.sizing.cell import CellSizing
from vaxcube.sizing.power_curve import Request, Steps, T, Totals

_SUMS = "sums"
#: This limits a worker's memory.
_MAX_TRIALS_PER_TASK = 20_000

#: A search is identified by its cell and by its estimator's position in the study.
Key = tuple[CellSizing, int]

#: A round is split into about this many tasks, whose lengths in seconds lie within these limits.
_TASKS, _SHORTEST_TASK, _LONGEST_TASK = 256, 0.1, 20.0
_SECONDS_BETWEEN_LINES = 10.0


class Batch(NamedTuple):
    """One request for trials, with all the estimators of a cell that made it."""

    sizing: CellSizing
    request: Request
    columns: tuple[int, ...]


def _tasks_of(batch: Batch, number: int, seconds: float, cost: float) -> list[Task]:
    """Split a batch into tasks of about `seconds`, keyed by its `number` and first replicate."""
    sizing, (size, stream, start, stop), columns = batch
    trials = replace(
        trials_of(sizing.study, sizing.at(size)),
        seed=_seed(sizing.study.seed, stream),
        estimators=[sizing.study.estimators[column] for column in columns],
    )
    step, tasks = min(max(round(seconds / cost), 1), _MAX_TRIALS_PER_TASK), []
    for first in range(start, stop, step):
        length = min(step, stop - first)
        wanted, storage = np.full(trials.grid.shape, length), _SummingStorage(trials, length)
        tasks.append(Task((number, first), trials, first, wanted, storage, length))
    return tasks


def _totals_of(returned: Chunks | None) -> list[Totals]:
    """Unpack a task's sums into the totals of each of its estimators."""
    assert returned is not None
    return [Totals(*map(int, row[:4]), *row[4:]) for row in returned[_SUMS].tolist()]


def _seed(seed: int, stream: tuple[int, ...]) -> int:
    if not stream:
        return seed
    return int(np.random.SeedSequence(seed, spawn_key=stream).generate_state(1, np.uint64)[0])


@dataclass(frozen=True)
class _SummingStorage:
    """A destination for a task's results that keeps only their sums."""

    trials: Trials
    length: int

    def load(self) -> Chunks:
        cells = self.trials.grid.shape
        shape = (*cells, len(self.trials.estimators), self.length)
        outputs = {
            fact.name: blank((*cells, self.length), "f8") for fact in self.trials.model.outputs
        }
        results = {name: blank(shape, variable.dtype) for name, variable in RESULTS.items()}
        return outputs | results | {STORED: np.zeros(shape, bool)}

    def save(self, chunks: Chunks) -> Chunks:
        only = (0,) * len(self.trials.grid.axes)
        own = {name: values[only] for name, values in chunks.items()}
        sums = _sums(own, self.trials.model.cell(self.trials.grid.values_at(only)))
        return {_SUMS: np.array([(self.length, row.sum(), *sums) for row in own["reject"]])}


def _sums(outputs: Chunks, cell: Cell) -> tuple[float, ...]:
    """Return the fields of Totals that follow `rejections`."""
    enrolled = outputs["enrolled"]
    short = enrolled < cell.participants
    missed = outputs.get("target_reached", np.ones(enrolled.size)) == 0
    if FollowUpParameters.of(cell).accrual and looks_of(cell):
        short &= missed  # the others may have stopped before enrolment did
    cases = outputs["cases_vaccine"] + outputs["cases_control"]
    return tuple(float(x.sum()) for x in (short, missed, enrolled, cases, outputs["duration"]))


class Rounds(Generic[T]):
    """A set of searches that advance together, one round of simulation at a time."""

    def __init__(self, searches: Mapping[Key, Steps[T]], executor: Executor, noun: str) -> None:
        """`noun` is what a line of progress calls the searches."""
        self._searches, self._executor, self._noun = searches, executor, noun
        self._last_line = time.monotonic()
        self.outcomes: dict[Key, T] = {}
        self.trials = 0

    def run(self) -> None:
        asked = {key: next(steps) for key, steps in self._searches.items()}
        while asked:
            batches = _batches_of(asked)
            found = {
                (batch.sizing, column, batch.request): totals
                for batch, all_totals in zip(batches, self._simulate(batches), strict=True)
                for column, totals in zip(batch.columns, all_totals, strict=True)
            }
            for key, requests in list(asked.items()):
                try:
                    asked[key] = self._searches[key].send([found[*key, r] for r in requests])
                except StopIteration as end:
                    self.outcomes[key] = end.value
                    del asked[key]

    def _simulate(self, batches: Sequence[Batch]) -> list[list[Totals]]:
        costs = [batch.sizing.cost(batch.request.size) for batch in batches]
        work = sum(
            c * (b.request.stop - b.request.start) for b, c in zip(batches, costs, strict=True)
        )
        seconds = min(max(work / _TASKS, _SHORTEST_TASK), _LONGEST_TASK)
        tasks = [
            task
            for number, batch in enumerate(batches)
            for task in _tasks_of(batch, number, seconds, costs[number])
        ]
        parts = {}
        for task, returned in self._executor.run(tasks, len(tasks)):
            parts[task.block] = _totals_of(returned)
            self._count(task.size)
        sums = [[Totals()] * len(batch.columns) for batch in batches]
        # Summing in a fixed order keeps even the rounding independent of the workers' timing.
        for (number, _), all_totals in sorted(parts.items()):
            sums[number] = list(map(Totals.plus, sums[number], all_totals))
        return sums

    def _count(self, trials: int) -> None:
        self.trials += trials
        if time.monotonic() - self._last_line > _SECONDS_BETWEEN_LINES:
            self._last_line = time.monotonic()
            logging.getLogger("vaxcube").info(
                f"{len(self.outcomes):,} of {len(self._searches):,} {self._noun} are done, "
                f"after {self.trials:,} trials."
            )


def _batches_of(asked: Mapping[Key, Sequence[Request]]) -> list[Batch]:
    """Merge the identical requests of a cell's estimators, so that they use the same trials."""
    columns: dict[tuple[CellSizing, Request], list[int]] = {}
    for (sizing, column), requests in asked.items():
        for request in requests:
            columns.setdefault((sizing, request), []).append(column)
    return [Batch(*key, tuple(own)) for key, own in columns.items()]
