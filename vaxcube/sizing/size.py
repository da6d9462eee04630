"""Finding the smallest trial that reaches a power."""

import logging
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from vaxcube.core.kinds import Fraction
from vaxcube.design.parameters import MonitoringParameters
from vaxcube.errors import StudyError
from vaxcube.pipeline.progress import reporting
from vaxcube.pipeline.run import choose_executor, get_ready
from vaxcube.pipeline.task import Executor
from vaxcube.sizing.cell import CellSizing
from vaxcube.sizing.parameter import (
    TARGET_CASES,
    SizeParameter,
    choose_parameter,
    without_axis,
)
from vaxcube.sizing.power_curve import Goal, Totals
from vaxcube.sizing.results import Row, Sizes, row_of, tabulate, with_type_1_error
from vaxcube.sizing.search import Outcome, null_trials, search
from vaxcube.sizing.simulation import Key, Rounds
from vaxcube.study import Study
from vaxcube.study.estimands import PEAK
from vaxcube.study.loading import StudyLike, load_study
from vaxcube.study.validation import validate
from vaxcube.text import count

if TYPE_CHECKING:
    from distributed import Client

#: The limit on cells × estimators.
MAX_SEARCHES = 20_000
_POWER = Fraction(gt=0, le=0.9999)
#: This many replicates estimate a power of 0.9 to within 0.01.
_USUAL_REPLICATES = 4000
#: The expected count of the rarer outcome (rejection or not): by default, and at the minimum.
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
    estimand: str | None = None,
    estimand_time: float | str | None = None,
) -> Sizes:
    """Find the smallest trial that reaches a power, for each cell and estimator of a study.

    Each size is found by simulation and then confirmed on fresh trials. Further trials of that
    size estimate the test's type I error, and a test that exceeds its level is flagged.

    Parameters
    ----------
    study : path, str or mapping
        A study file, the name of a bundled study, or a mapping with the same keys, as for `run`.
    power : float
        The power to reach, above `alpha` and at most 0.9999.
    vary : {"participants", "target_cases", "partner_share"}, optional
        The design parameter to solve for. By default it is `target_cases` in an event-driven
        study, and otherwise `participants`.
    replicates : int, optional
        The maximum number of trials at one size, and the number that confirm the answer. By
        default it is 4,000, or more if the study or a power near 1 asks for more.
    workers : int, optional
        The number of local processes, by default one per CPU. 0 runs in this process.
    client : distributed.Client, optional
        A Dask cluster to use in place of local processes.
    progress : bool, default True
        Whether to report progress on standard error.
    estimand : {"peak", "at_time", "average", "cumulative"}, optional
        The estimand, in place of the study's. It decides only in which cells the null hypothesis
        is true, so that there is no size to find.
    estimand_time : float or str, optional
        The end of the window of `average` and `cumulative`, in years or as ``"6 months"``.

    Returns
    -------
    Sizes
        The tables `cells` and `worst`. A power that cannot be reached gives NaN and a reason.

    Raises
    ------
    StudyError
        If the study or an argument is not valid.
    RunError
        If a simulation or an estimator fails.

    Examples
    --------
    The number of cases that an event-driven trial needs to show an efficacy of 0.9:

    >>> import vaxcube
    >>> study = {
    ...     "model": "cohort",
    ...     "estimators": ["rate_ratio"],
    ...     "parameters": {"participants": 200_000, "incidence": 0.001, "efficacy": 0.9},
    ... }
    >>> sizes = vaxcube.size(study, 0.85, "target_cases", 2000, workers=0, progress=False)
    >>> row = sizes.cells.loc["rate_ratio"]
    >>> row["status"], int(row["target_cases"])
    ('reached', 12)
    >>> bool(row["exceeds_level"])
    False
    """
    loaded = load_study(study, replicates, (), estimand, estimand_time)
    with reporting(progress), choose_executor(workers, client) as executor:
        return size_study(loaded, power, vary, replicates, executor)


def size_study(
    study: Study, power: Any, vary: str | None, replicates: int | None, executor: Executor
) -> Sizes:
    """Size a study that is already loaded, as `size` describes."""
    if (searches := study.grid.size * len(study.estimator_names)) > MAX_SEARCHES:
        problem = f"cells × estimators is {searches:,}; the limit for sizing is {MAX_SEARCHES:,}."
        raise study.error("grid", problem)
    goal, parameter = _goal(study, power, replicates), choose_parameter(study, vary)
    remarks, study = list(_remarks(study, parameter)), without_axis(study, parameter)
    if (estimand := study.estimand) != PEAK:
        # The estimand is checked on the study as stated. It changes no trial, so the search runs
        # under the peak, which every size defines.
        validate(study)
        study = replace(study, estimand=PEAK)
    get_ready(study)
    log = logging.getLogger("vaxcube").info
    cells = count(study.grid.size, "cell")
    log(f"Varying {parameter.name} in {cells}, with up to {goal.replicates:,} trials at each size.")
    for remark in remarks:
        log(remark)
    sizings = [CellSizing(study, index, parameter, estimand) for index, _ in study.cells()]
    columns = range(len(study.estimators))
    steps = {
        (sizing, column): search(goal, sizing.sizes)
        for sizing in sizings
        for column in columns
        if not (sizing.why_not_applicable(column) or sizing.null_is_true(column))
    }
    rounds = Rounds(steps, executor, "searches")
    rounds.run()
    nulls, null_trial_count = _simulate_nulls(rounds.outcomes, goal, executor)
    log(f"Simulated {rounds.trials + null_trial_count:,} trials.")

    def row(sizing: CellSizing, column: int) -> Row:
        found = row_of(sizing, column, rounds.outcomes.get((sizing, column)), goal)
        if (null := nulls.get((sizing, column))) is None:
            return found
        return with_type_1_error(found, null, sizing.nominal_level(column), len(nulls))

    rows = [[row(sizing, column) for column in columns] for sizing in sizings]
    return tabulate(study, parameter, goal, sizings, rows)


def _simulate_nulls(
    outcomes: Mapping[Key, Outcome], goal: Goal, executor: Executor
) -> tuple[dict[Key, Totals], int]:
    """Simulate each size that was found under its null hypothesis, and count the trials."""
    null_keys, steps = {}, {}
    for (sizing, column), outcome in outcomes.items():
        if outcome.crossing and (null := sizing.under_null(column, outcome.size)):
            null_keys[sizing, column] = null, column
            steps[null, column] = null_trials(goal, outcome.size)
    rounds = Rounds(steps, executor, "estimates of type I error")
    rounds.run()
    return {key: rounds.outcomes[null_key] for key, null_key in null_keys.items()}, rounds.trials


def _goal(study: Study, typed: Any, replicates: int | None) -> Goal:
    """Check the power, and choose the number of replicates if the user did not."""
    if typed == 1:
        raise StudyError("power: must be below 1, since no trial is certain to succeed.")
    power = _POWER.argument("power", typed)
    if power <= (alpha := max(cell.alpha for _, cell in study.cells())):
        raise StudyError(
            f"power: must be above alpha ({alpha:g}), which a test has with no effect."
        )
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


def _remarks(study: Study, parameter: SizeParameter) -> Iterator[str]:
    for axis in study.grid.axes:
        if parameter.name in axis.parameters:
            yield f"The values that grid.{axis.name} gives {parameter.name} are set aside."
    if parameter is TARGET_CASES and any(
        MonitoringParameters.of(cell).looks for _, cell in study.cells()
    ):
        yield "The looks keep their information fractions."
