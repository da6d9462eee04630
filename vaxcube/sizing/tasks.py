"""A batch of trials at one size as tasks of the pipeline, which send back only their sums."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from vaxcube.cube.variables import RESULTS, blank
from vaxcube.design.parameters import Cell, FollowUpParameters, looks_of
from vaxcube.pipeline.task import STORED, Chunks, Task, Trials, trials_of
from vaxcube.sizing.evidence import Request, Tally
from vaxcube.sizing.scenario import Scenario

_SUMS = "sums"
#: It bounds a worker's memory.
_MOST_TRIALS = 20_000


class Batch(NamedTuple):
    """The estimators of a cell that ask for the same trials share them."""

    scenario: Scenario
    request: Request
    columns: tuple[int, ...]


def tasks_of(batch: Batch, number: int, seconds: float, cost: float) -> list[Task]:
    """Each takes about `seconds`. Its block is the batch's `number` and its first replicate."""
    scenario, (size, stream, start, stop), columns = batch
    trials = replace(
        trials_of(scenario.study, scenario.at(size)),
        seed=_seed(scenario.study.seed, stream),
        estimators=[scenario.study.estimators[column] for column in columns],
    )
    step, tasks = min(max(round(seconds / cost), 1), _MOST_TRIALS), []
    for first in range(start, stop, step):
        length = min(step, stop - first)
        wanted, slot = np.full(trials.grid.shape, length), _Summing(trials, length)
        tasks.append(Task((number, first), trials, first, wanted, slot, length))
    return tasks


def tallies_of(returned: Chunks | None) -> list[Tally]:
    """One for each estimator of a task."""
    assert returned is not None
    return [Tally(*map(int, row[:4]), *row[4:]) for row in returned[_SUMS].tolist()]


def _seed(seed: int, stream: tuple[int, ...]) -> int:
    if not stream:
        return seed
    return int(np.random.SeedSequence(seed, spawn_key=stream).generate_state(1, np.uint64)[0])


@dataclass(frozen=True)
class _Summing:
    trials: Trials
    length: int

    def load(self) -> Chunks:
        cells = self.trials.grid.shape
        shape = (*cells, len(self.trials.estimators), self.length)
        facts = {
            fact.name: blank((*cells, self.length), "f8") for fact in self.trials.model.outputs
        }
        results = {name: blank(shape, variable.dtype) for name, variable in RESULTS.items()}
        return facts | results | {STORED: np.zeros(shape, bool)}

    def save(self, chunks: Chunks) -> Chunks:
        only = (0,) * len(self.trials.grid.axes)
        own = {name: values[only] for name, values in chunks.items()}
        sums = _sums(own, self.trials.model.cell(self.trials.grid.values_at(only)))
        return {_SUMS: np.array([(self.length, row.sum(), *sums) for row in own["reject"]])}


def _sums(facts: Chunks, cell: Cell) -> tuple[float, ...]:
    """A Tally's fields after the rejections."""
    enrolled = facts["enrolled"]
    short = enrolled < cell.participants
    missed = facts.get("target_reached", np.ones(enrolled.size)) == 0
    if FollowUpParameters.of(cell).accrual and looks_of(cell):
        short &= missed  # the others may have stopped before enrolment did
    cases = facts["cases_vaccine"] + facts["cases_control"]
    return tuple(float(x.sum()) for x in (short, missed, enrolled, cases, facts["duration"]))
