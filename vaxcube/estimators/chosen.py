"""Estimators chosen by name, built in or a user's, and running them on a trial."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from vaxcube.core.effects import EFFICACY
from vaxcube.core.parameters import Values
from vaxcube.core.record import Record
from vaxcube.core.results import NOT_APPLICABLE, Result, Settings, Status
from vaxcube.estimators import ESTIMATORS
from vaxcube.estimators.estimator import Estimator
from vaxcube.estimators.user import UserEstimator, find_user_estimator
from vaxcube.text import fold, suggest

Chosen = Estimator | UserEstimator


def estimator_names(typed: Sequence[str]) -> tuple[str, ...]:
    """The names in their stored spelling, or a ValueError. No user's code is imported."""
    names = tuple(name.strip() if ":" in name else fold(name) for name in typed)
    for place, name in enumerate(names):
        if ":" not in name and name not in ESTIMATORS:
            raise ValueError(
                f"there is no estimator {typed[place]}. {suggest(name, ESTIMATORS)} "
                'Write your own as "module:function".'
            )
        if name in names[:place]:
            raise ValueError(f"{name} is repeated.")
    return names


def choose(names: Sequence[str], beside: Path | None = None) -> tuple[Chosen, ...]:
    return tuple(ESTIMATORS.get(name) or find_user_estimator(name, beside) for name in names)


def prepare(
    estimator: Chosen, cell: Values, observed: frozenset[str], seed: int = 0
) -> Callable[[Record, int], Result]:
    """A function of a trial's record and replicate number that gives the estimator's result."""
    if not estimator.needs <= observed:
        return lambda record, replicate: NOT_APPLICABLE
    settings = Settings.from_values(cell)
    function: Callable[..., Any] = estimator.load()

    def result_of(record: Record, replicate: int) -> Result:
        if isinstance(estimator, UserEstimator):
            from vaxcube.core.trial import Trial
            from vaxcube.estimators.user.answers import read_answer

            # Each call gets tables of its own, so one estimator's edits cannot reach the next.
            trial = Trial(record, cell, seed, replicate, observed, blinded=True)
            result = read_answer(function(trial), settings)
        else:
            result = function(record, settings)
        if record.decision is None or estimator.effect != EFFICACY:
            return result
        # A test that ignores the looks would not hold its level; the trial's own bounds do.
        return result._replace(reject=record.decision and result.status != Status.NOT_APPLICABLE)

    return result_of
