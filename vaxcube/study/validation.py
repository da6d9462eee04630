"""Checking every cell of a study before any work starts."""

import itertools
import math
from collections.abc import Iterator
from functools import partial
from statistics import fmean
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vaxcube.core.effects import EFFICACY, Effect
from vaxcube.core.parameters import CellError
from vaxcube.core.record import Floats
from vaxcube.design.parameters import Cell, TimedCell
from vaxcube.errors import StudyError
from vaxcube.study import Study
from vaxcube.study.limits import MAX_VISITS
from vaxcube.text import listing, suggest

#: What it costs to store a trial, to fit it within a batch, and to fit it on its own.
_SECONDS_A_TRIAL, _SECONDS_A_BATCHED_FIT, _SECONDS_A_FIT = 2e-6, 3e-6, 4e-5
_MAX_DRY_RUNS, _PILOT_TRIALS = 64, 20


class Validation(NamedTuple):
    #: Over the axes and the estimators. It is NaN where it takes reference trials.
    truth: Floats
    #: Over the axes: whether the true efficacy takes reference trials.
    needs_reference: NDArray[np.bool_]
    #: Rough seconds of one core for a trial with its fits.
    mean_cost: float
    highest_cost: float
    #: A cell for each set of data that cells yield. Together they use every estimator.
    examples: list[tuple[int, ...]]


def validate(study: Study) -> Validation:
    model, grid, estimators = study.model, study.grid, study.estimators
    effects = list(dict.fromkeys(estimator.effect for estimator in estimators))
    truth, cost = np.empty((grid.size, len(effects))), np.empty(grid.size)
    costs: dict[frozenset[str], tuple[float, float]] = {}
    known: set[Effect] = set()
    examples, needs_reference = [], np.zeros(grid.size, bool)
    for place, (index, cell) in enumerate(study.cells()):
        try:
            model.check(cell)
            study.estimand.check(cell, partial(_expected_duration, study, cell))
        except CellError as error:
            raise cell_error(study, index, error) from None
        truths, observed = dict(model.truths(cell)), model.observes(cell)
        if EFFICACY in effects:
            efficacy = study.estimand.truth(model, cell)
            needs_reference[place] = efficacy is None
            truths[EFFICACY] = math.nan if efficacy is None else efficacy
        known.update(truths)
        truth[place] = [truths.get(effect, math.nan) for effect in effects]
        if observed not in costs:
            costs[observed] = _costs_of_fits(study, observed)
            examples.append(index)
        a_person, a_visit = costs[observed]
        cost[place] = model.cost(cell) + a_person * cell.participants
        if a_visit:
            cost[place] += a_visit * _count_visits(study, index, cell)
    _check_support(study, list(costs), known)
    cost += _SECONDS_A_TRIAL + sum(
        _SECONDS_A_BATCHED_FIT if e.batched else _SECONDS_A_FIT for e in estimators
    )
    columns = [effects.index(estimator.effect) for estimator in estimators]
    return Validation(
        truth[:, columns].reshape(*grid.shape, -1),
        needs_reference.reshape(grid.shape),
        cost.mean(),
        cost.max(),
        examples,
    )


def _expected_duration(study: Study, cell: Cell) -> float:
    """From a few pilot trials. Only an error message needs it."""
    simulator = study.model.simulator(cell, study.seed)
    return fmean(simulator.trial(k).facts["duration"] for k in range(_PILOT_TRIALS))


def _costs_of_fits(study: Study, observed: frozenset[str]) -> tuple[float, float]:
    """Seconds for each participant, and for each visit."""
    fitted = [estimator for estimator in study.estimators if estimator.needs <= observed]
    return sum(e.seconds_a_person for e in fitted), sum(e.seconds_a_visit for e in fitted)


def _count_visits(study: Study, index: tuple[int, ...], cell: Cell) -> float:
    assert isinstance(cell, TimedCell)
    visits = cell.participants * cell.follow_up / cell.visit_interval
    if visits > MAX_VISITS:
        problem = (
            f"participants × follow_up / visit_interval is {visits:,.0f} visits a trial; "
            f"the limit for estimators that use each visit is {MAX_VISITS:,}."
        )
        raise cell_error(study, index, CellError(problem))
    return visits


def cell_error(study: Study, index: tuple[int, ...], error: CellError) -> StudyError:
    return study.error(f"in {study.grid.describe(index)}" if index else "parameters", str(error))


def _check_support(study: Study, observed: list[frozenset[str]], effects: set[Effect]) -> None:
    for estimator in study.estimators:
        if not any(estimator.needs <= kinds for kinds in observed):
            lacking = min((estimator.needs - kinds for kinds in observed), key=len)
            raise study.error(
                "estimators",
                f"{estimator.name} needs {listing(sorted(lacking))}, "
                f"which no cell of this {study.model.name} study has.",
            )
        if estimator.effect not in effects:
            hint = suggest(estimator.effect.name, sorted(effect.name for effect in effects))
            raise study.error(
                "estimators",
                f"{estimator.name} estimates {estimator.effect.name}, which the {study.model.name} "
                f"model does not have. {hint}",
            )


def dry_run(study: Study) -> None:
    """Simulate enough to find cells that cannot work, such as a threshold never reached."""
    if not study.model.dry_run_parameters:
        return
    for index in _dry_run_cells(study):
        try:
            study.model.simulator(study.cell(index), study.seed).dry_run()
        except CellError as error:
            raise cell_error(study, index, error) from None


def _dry_run_cells(study: Study) -> Iterator[tuple[int, ...]]:
    """The cells that differ in what the dry run depends on; if many, the corners and a sample."""
    dry_run_parameters = set(study.model.dry_run_parameters)
    lengths = [
        len(a.labels) if dry_run_parameters & set(a.parameters) else 1 for a in study.grid.axes
    ]
    if math.prod(lengths) <= _MAX_DRY_RUNS:
        return itertools.product(*map(range, lengths))
    corners = itertools.product(*(sorted({0, length - 1}) for length in lengths))
    sample = np.random.default_rng(0).integers(lengths, size=(_MAX_DRY_RUNS // 2, len(lengths)))
    return itertools.chain(itertools.islice(corners, _MAX_DRY_RUNS // 2), map(tuple, sample))
