"""Estimators chosen by name, built in or a user's, and running them on a batch of trials."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from vaxcube.core.effects import EFFICACY
from vaxcube.core.parameters import Values
from vaxcube.core.record import Batch, Floats, Record
from vaxcube.core.results import (
    NOT_APPLICABLE,
    RESULT_FIELDS,
    Result,
    Settings,
    Status,
    result_of_row,
)
from vaxcube.estimators import ESTIMATORS
from vaxcube.estimators.estimator import Estimator
from vaxcube.estimators.user import UserEstimator, find_user_estimator
from vaxcube.text import fold, suggest

Chosen = Estimator | UserEstimator

_REJECT, _STATUS = map(Result._fields.index, ("reject", "status"))


def estimator_names(typed: Sequence[str]) -> tuple[str, ...]:
    """Return the names as they are stored, or raise a ValueError. No user's code is imported."""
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


class Analysis:
    """Some estimators, ready for the trials of one cell."""

    def __init__(
        self, estimators: Sequence[Chosen], values: Values, observed: frozenset[str], seed: int = 0
    ) -> None:
        self._estimators, self._values = estimators, values
        self._observed, self._seed = observed, seed
        self._settings = Settings.from_values(values)
        #: By column, the functions of whole batches and those of single trials.
        self._batched: dict[int, Callable[..., Any]] = {}
        self._single: dict[int, Callable[..., Any]] = {}
        for column, estimator in enumerate(estimators):
            if estimator.needs <= observed:
                (self._batched if estimator.batched else self._single)[column] = estimator.load()
        self._tests_efficacy = [estimator.effect == EFFICACY for estimator in estimators]
        #: After an exception: the estimator at work, and its replicate if it had just one.
        self.at_work: tuple[Chosen, int | None] | None = None

    def run(self, batch: Batch, replicates: Sequence[int]) -> Floats:
        """The results, indexed by [trial, estimator, field of Result]."""
        results = np.empty((batch.size, len(self._estimators), RESULT_FIELDS))
        results[:] = NOT_APPLICABLE
        for column, function in self._batched.items():
            self.at_work = self._estimators[column], None
            results[:, column] = function(batch, self._settings)
        if self._single:
            # A record and all that it has derived is dropped before the next one is made.
            rows = [self._fit_record(batch.record(k), replicates[k]) for k in range(batch.size)]
            results[:, list(self._single)] = np.reshape(rows, (batch.size, -1, RESULT_FIELDS))
        self.at_work = None
        if batch.decisions is not None:
            # A test that ignores the looks would not hold its level. The trial's boundaries do.
            decided = batch.decisions[:, None] & (results[..., _STATUS] != Status.NOT_APPLICABLE)
            np.copyto(results[..., _REJECT], decided, where=self._tests_efficacy)
        return results

    def _fit_record(self, record: Record, replicate: int) -> list[float]:
        fields: list[float] = []
        for column, function in self._single.items():
            estimator = self._estimators[column]
            self.at_work = estimator, replicate
            if isinstance(estimator, UserEstimator):
                fields += self._call_users(function, record, replicate)
            else:
                fields += function(record, self._settings)
        return fields

    def _call_users(self, function: Callable[..., Any], record: Record, replicate: int) -> Result:
        from vaxcube.core.trial import Trial
        from vaxcube.estimators.user.answers import read_answer

        # Each call gets tables of its own, so one estimator's edits cannot reach the next.
        trial = Trial(record, self._values, self._seed, replicate, self._observed, blinded=True)
        return read_answer(function(trial), self._settings)


def analyse_record(
    estimator: Chosen, record: Record, values: Values, observed: frozenset[str]
) -> Result:
    from vaxcube.survival.record_batch import RecordBatch

    return result_of_row(
        Analysis([estimator], values, observed).run(RecordBatch([record]), [0])[0, 0]
    )
