"""Running every search together: each round, all that they ask for goes to the cluster at once."""

import logging
import time
from collections.abc import Mapping, Sequence

from vaxcube.pipeline.task import Executor
from vaxcube.sizing.evidence import Request, Steps, Tally
from vaxcube.sizing.scenario import Scenario
from vaxcube.sizing.search import Outcome
from vaxcube.sizing.tasks import Batch, tallies_of, tasks_of

#: A cell, and the place of an estimator in the study.
Key = tuple[Scenario, int]

#: A round is cut into about this many tasks, of seconds within these bounds.
_TASKS, _SHORTEST_TASK, _LONGEST_TASK = 256, 0.1, 20.0
_SECONDS_BETWEEN_LINES = 10.0


class Rounds:
    def __init__(self, searches: Mapping[Key, Steps[Outcome]], executor: Executor) -> None:
        self._searches, self._executor = searches, executor
        self._last_line = time.monotonic()
        self.outcomes: dict[Key, Outcome] = {}
        self.trials = 0

    def run(self) -> None:
        asked = {key: next(steps) for key, steps in self._searches.items()}
        while asked:
            batches = _merged(asked)
            found = {
                (batch.scenario, column, batch.request): tally
                for batch, tallies in zip(batches, self._simulate(batches), strict=True)
                for column, tally in zip(batch.columns, tallies, strict=True)
            }
            for key, requests in list(asked.items()):
                try:
                    asked[key] = self._searches[key].send([found[*key, r] for r in requests])
                except StopIteration as end:
                    self.outcomes[key] = end.value
                    del asked[key]

    def _simulate(self, batches: Sequence[Batch]) -> list[list[Tally]]:
        costs = [batch.scenario.cost(batch.request.size) for batch in batches]
        work = sum(
            c * (b.request.stop - b.request.start) for b, c in zip(batches, costs, strict=True)
        )
        seconds = min(max(work / _TASKS, _SHORTEST_TASK), _LONGEST_TASK)
        tasks = [
            task
            for number, batch in enumerate(batches)
            for task in tasks_of(batch, number, seconds, costs[number])
        ]
        parts = {}
        for task, returned in self._executor.run(tasks, len(tasks)):
            parts[task.block] = tallies_of(returned)
            self._count(task.size)
        sums = [[Tally()] * len(batch.columns) for batch in batches]
        # In a fixed order, so that not even rounding depends on which worker came first.
        for (number, _), tallies in sorted(parts.items()):
            sums[number] = list(map(Tally.plus, sums[number], tallies))
        return sums

    def _count(self, trials: int) -> None:
        self.trials += trials
        if time.monotonic() - self._last_line > _SECONDS_BETWEEN_LINES:
            self._last_line = time.monotonic()
            logging.getLogger("vaxcube").info(
                f"{len(self.outcomes):,} of {len(self._searches):,} searches are done, "
                f"after {self.trials:,} trials."
            )


def _merged(asked: Mapping[Key, Sequence[Request]]) -> list[Batch]:
    columns: dict[tuple[Scenario, Request], list[int]] = {}
    for (scenario, column), requests in asked.items():
        for request in requests:
            columns.setdefault((scenario, request), []).append(column)
    return [Batch(*key, tuple(own)) for key, own in columns.items()]
