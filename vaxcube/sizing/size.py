"""Finding the smallest trial that reaches a power."""

import logging
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from vaxcube.core.kinds import Fraction
from vaxcube.design.parameters import MonitoringParameters
from vaxcube.errors import StudyError
from vaxcube.pipeline.progress import reporting
from vaxcube.pipeline.run import choose_executor, get_ready
from vaxcube.pipeline.task import Executor
from vaxcube.sizing.answer import Sizes, answer
from vaxcube.sizing.dial import TARGET_CASES, Dial, choose_dial, freed
from vaxcube.sizing.evidence import Goal
from vaxcube.sizing.rounds import Rounds
from vaxcube.sizing.scenario import Scenario
from vaxcube.sizing.search import search
from vaxcube.sizing.verdicts import row_of
from vaxcube.study import Study
from vaxcube.study.loading import StudyLike, load_study
from vaxcube.text import count

if TYPE_CHECKING:
    from distributed import Client

#: Cells × estimators.
MAX_SEARCHES = 20_000
_POWER = Fraction(gt=0, le=0.9999)
#: They give a power of 0.9 to within 0.01.
_USUAL_REPLICATES = 4000
#: Of the rarer outcome among the replicates: usually, and at the least.
_USUAL_RARE, _FEWEST_RARE = 40, 10


def size(
    study: StudyLike,
    power: float,
    vary: str | None = None,
    replicates: int | None = None,
    workers: int | None = None,
    client: "Client | None" = None,
    *,
    progress: bool = True,
) -> Sizes:
    """The smallest trial that reaches `power`, for each cell and estimator and for the worst cell.

    `vary` is `participants`, `target_cases` or `partner_share`: by default the second in an
    event-driven study, and otherwise the first. Each size is confirmed on `replicates` fresh
    trials, by default 4,000 or the study's own if that is more. A power that cannot be reached
    gives NaN and a reason. The other arguments are those of `run`.
    """
    loaded = load_study(study, replicates)
    with reporting(progress), choose_executor(workers, client) as executor:
        return size_study(loaded, power, vary, replicates, executor)


def size_study(
    study: Study, power: Any, vary: str | None, replicates: int | None, executor: Executor
) -> Sizes:
    if (searches := study.grid.size * len(study.estimator_names)) > MAX_SEARCHES:
        problem = f"cells × estimators is {searches:,}; the limit for sizing is {MAX_SEARCHES:,}."
        raise study.error("grid", problem)
    goal, dial = _goal(study, power, replicates), choose_dial(study, vary)
    remarks, study = list(_remarks(study, dial)), freed(study, dial)
    get_ready(study)
    log = logging.getLogger("vaxcube").info
    cells = count(study.grid.size, "cell")
    log(f"Varying {dial.name} in {cells}, with up to {goal.replicates:,} trials at each size.")
    for remark in remarks:
        log(remark)
    scenarios = [Scenario(study, index, dial) for index, _ in study.cells()]
    columns = range(len(study.estimators))
    steps = {
        (scenario, column): search(goal, scenario.sizes)
        for scenario in scenarios
        for column in columns
        if not (scenario.lacks(column) or scenario.has_no_effect(column))
    }
    rounds = Rounds(steps, executor)
    rounds.run()
    log(f"Simulated {rounds.trials:,} trials.")
    rows = [[row_of(s, k, rounds.outcomes.get((s, k)), goal) for k in columns] for s in scenarios]
    return answer(study, dial, goal, scenarios, rows)


def _goal(study: Study, typed: Any, replicates: int | None) -> Goal:
    if typed == 1:
        raise StudyError("power: must be below 1, since no trial is certain to succeed.")
    power = _POWER.argument("power", typed)
    if power <= (alpha := max(cell.alpha for _, cell in study.cells())):
        raise StudyError(f"power: must be above alpha ({alpha:g}), which needs no effect at all.")
    usual, fewest = (
        math.ceil(round(n / min(power, 1 - power), 6)) for n in (_USUAL_RARE, _FEWEST_RARE)
    )
    if replicates is None:
        return Goal(power, max(study.replicates, _USUAL_REPLICATES, usual))
    if study.replicates < fewest:
        raise StudyError(
            f"replicates: a power of {power:g} cannot be judged from {study.replicates:,}. "
            f"Give at least {fewest:,}."
        )
    return Goal(power, study.replicates)


def _remarks(study: Study, dial: Dial) -> Iterator[str]:
    for axis in study.grid.axes:
        if dial.name in axis.parameters:
            yield f"The values that grid.{axis.name} gives {dial.name} are set aside."
    if dial is TARGET_CASES and any(
        MonitoringParameters.of(cell).looks for _, cell in study.cells()
    ):
        yield "The looks keep their shares of the target."
