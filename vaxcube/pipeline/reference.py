"""Reference trials, which give the true value of an estimand that has no closed form.

They use random streams of their own, so their error is independent of the study's trials.
"""

import math
import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from vaxcube.core.parameters import CellError
from vaxcube.core.record import CASES, PEOPLE, Ints
from vaxcube.cube.variables import (
    REFERENCE_MCSE,
    REFERENCE_TIME,
    REFERENCE_TRIALS,
    REFERENCE_TRUTH,
)
from vaxcube.design.parameters import Cell
from vaxcube.errors import StudyError
from vaxcube.kernels import MODELS
from vaxcube.pipeline.destination import Destination
from vaxcube.pipeline.progress import Progress
from vaxcube.pipeline.schema import CubeSchema
from vaxcube.pipeline.task import Executor
from vaxcube.study import Study
from vaxcube.study.estimands import reference_cell, window_end

#: It tells the reference trials' seed apart from every other seed derived from the study's.
_SPAWN_KEY = (2**32 - 1,)
_SECONDS_A_TASK, _SECONDS_BETWEEN_SAVES = 2.0, 10.0


@dataclass(frozen=True)
class ReferenceTask:
    """Some of the reference trials of one cell."""

    #: The study and the cell, as an error names them.
    place: str
    model_name: str
    cell: Cell
    seed: int
    replicates: range

    def run(self) -> Ints:
        """For each trial, the cases by arm and then the people at risk by arm."""
        simulator = MODELS[self.model_name].simulator(self.cell, self.seed)
        try:
            counts = np.concatenate(
                [batch.counts() for batch in simulator.batches(self.replicates)]
            )
        except CellError as error:
            raise StudyError(f"{self.describe()}: {error}") from None
        return np.hstack([counts[:, 0, :, CASES], counts[:, 0, :, PEOPLE]]).astype(np.int64)

    def describe(self) -> str:
        return f"the reference trials of {self.place}"


def run_reference_trials(
    schema: CubeSchema, destination: Destination, executor: Executor, progress: Progress
) -> None:
    """Complete the cube's `truth`. What is finished is saved as the run goes on."""
    study, known = schema.study, destination.truths
    groups: dict[Cell, list[tuple[int, ...]]] = defaultdict(list)
    pending = np.isnan(known.get("truth_mcse", np.zeros(1))).any(axis=-1)  # older cubes lack it
    for index in map(tuple, np.argwhere(pending).tolist()):
        groups[reference_cell(study.model, study.cell(index))].append(index)
    if not groups:
        return
    trials = schema.reference_trials
    step = min(max(round(_SECONDS_A_TASK / schema.cost), 1), trials)
    progress.expect(trials * len(groups))
    tasks = executor.run(_tasks(study, groups, trials, step), len(groups) * -(-trials // step))
    parts: dict[Cell, dict[int, Ints]] = defaultdict(dict)
    saved_at = time.monotonic()
    try:
        for task, counts in tasks:
            parts[task.cell][task.replicates.start] = counts
            if sum(map(len, parts[task.cell].values())) == trials:
                in_order = [part for _, part in sorted(parts.pop(task.cell).items())]
                value, mcse = pooled_efficacy(np.concatenate(in_order))
                for index in groups[task.cell]:
                    known[REFERENCE_TRUTH][index], known[REFERENCE_MCSE][index] = value, mcse
                    known[REFERENCE_TRIALS][index] = trials
                    known[REFERENCE_TIME][index] = window_end(task.cell)
                    known["truth"][index][schema.estimates_efficacy] = value
                    known["truth_mcse"][index][schema.estimates_efficacy] = mcse
            progress.advance(len(counts))
            if time.monotonic() - saved_at > _SECONDS_BETWEEN_SAVES:
                destination.save_truths()
                saved_at = time.monotonic()
    finally:
        destination.save_truths()


def _tasks(
    study: Study, groups: dict[Cell, list[tuple[int, ...]]], trials: int, step: int
) -> Iterator[ReferenceTask]:
    sequence = np.random.SeedSequence(study.seed, spawn_key=_SPAWN_KEY)
    seed = int(sequence.generate_state(1, np.uint64)[0])
    for cell, indices in groups.items():
        place = f"{study.grid.describe(indices[0])} of {study.source}"
        for first in range(0, trials, step):
            replicates = range(first, min(first + step, trials))
            yield ReferenceTask(place, study.model.name, cell, seed, replicates)


def pooled_efficacy(counts: Ints) -> tuple[float, float]:
    """1 minus the ratio of pooled risks, and its Monte Carlo error by the delta method.

    Each risk is the arm's mean cases over its mean number at risk. Without any control case the
    efficacy is unknown, and its error is infinite.
    """
    control_cases, vaccine_cases, controls, vaccinees = counts.mean(axis=0).tolist()
    if not (control_cases and vaccinees):
        return math.nan, math.inf
    per_case = controls / (control_cases * vaccinees)
    ratio = vaccine_cases * per_case
    gradient = [-ratio / control_cases, per_case, ratio / controls, -ratio / vaccinees]
    influence = (counts * np.array(gradient)).sum(axis=1)
    return 1 - ratio, float(influence.std(ddof=1)) / math.sqrt(len(counts))
