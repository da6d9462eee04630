"""One cell of a study as a function of its size."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

from vaxcube.core.effects import EFFICACY
from vaxcube.errors import StudyError
from vaxcube.estimators.chosen import Chosen
from vaxcube.sizing.bracketing import SizeRange
from vaxcube.sizing.null_cell import null_changes
from vaxcube.sizing.parameter import TARGET_CASES, SizeParameter
from vaxcube.study import Study
from vaxcube.study.estimands import Estimand
from vaxcube.study.grid import Axis, Grid
from vaxcube.study.hypotheses import GLOBAL_TESTS, distance_from_global_null
from vaxcube.study.validation import validate

#: A true value that is computed from several parameters may miss the null by rounding.
_ROUNDING = 1e-9


class CellSizing:
    """One cell of a study as a function of its size. `column` is an estimator's position."""

    def __init__(
        self, study: Study, index: tuple[int, ...], parameter: SizeParameter, estimand: Estimand
    ) -> None:
        """`estimand` decides whether the null is true. The study's own must be the peak."""
        self.estimand = estimand
        self._nulls: dict[tuple[Any, ...], CellSizing] = {}
        self.study, self.parameter, self.cell = study, parameter, study.cell(index)
        self._grid = study.grid.part([slice(place, place + 1) for place in index])
        self.labels = tuple(axis.labels[0] for axis in self._grid.axes)
        self._observed = study.model.observes(self.cell)

    def at(self, size: int) -> Grid:
        return self.parameter.grid_at(self._grid, size)

    def why_not_applicable(self, column: int) -> str:
        """Return why an estimator cannot be sized in this cell, or "" if it can."""
        if not self.parameter.has_effect(self.cell):
            return f"{self.parameter.name} has no effect in this design"
        missing = self.study.estimators[column].needs - self._observed
        return f"the estimator needs {min(missing)}" if missing else ""

    def null_is_true(self, column: int) -> bool:
        """Return whether the null hypothesis is true, so that a rejection is a type I error."""
        estimator = self.study.estimators[column]
        truth = self.study.model.truths(self.cell).get(estimator.effect)
        if truth is None:
            return False
        if estimator.name in GLOBAL_TESTS:
            return distance_from_global_null(self.cell) <= 0
        if estimator.effect == EFFICACY and self._true_efficacy is not None:
            truth = self._true_efficacy
        if estimator.effect.is_efficacy:
            return truth <= self.cell.null_efficacy + _ROUNDING
        return truth == 0

    @cached_property
    def _true_efficacy(self) -> float | None:
        """The estimand's true value, or None if it would take reference trials."""
        return self.estimand.truth(self.study.model, self.cell)

    def nominal_level(self, column: int) -> float:
        """Return the test's level: alpha for an efficacy, and twice that for a two-sided test."""
        return self.cell.alpha * (1 if self.study.estimators[column].effect.is_efficacy else 2)

    def under_null(self, column: int, size: int) -> "CellSizing | None":
        """Return this cell under an estimator's null hypothesis, or None if the model has none.

        Estimators with the same null hypothesis get the same object, and so the same trials.
        """
        changes = null_changes(self.study.model, self.cell, self.study.estimators[column])
        if changes is None:
            return None
        if (key := tuple(changes.items())) not in self._nulls:
            axes = (*self._grid.axes, Axis("hypothesis", ("null",), (changes,), bundled=True))
            study = self._study_with(Grid(self._grid.fixed, axes), self.study.estimators)
            self._nulls[key] = CellSizing(study, (0,) * len(axes), self.parameter, self.estimand)
        null = self._nulls[key]
        return null if null._is_valid(size) and null.null_is_true(column) else None

    def _study_with(self, grid: Grid, estimators: Iterable[Chosen]) -> Study:
        study = replace(self.study, grid=grid)
        vars(study)["estimators"] = tuple(estimators)  # avoids importing users' estimators again
        return study

    def cost(self, size: int) -> float:
        """Estimate the seconds that a trial takes. Raise StudyError if the size is not valid."""
        usable = (
            e
            for column, e in enumerate(self.study.estimators)
            if not self.why_not_applicable(column)
        )
        return validate(self._study_with(self.at(size), usable)).mean_cost

    def _is_valid(self, size: int) -> bool:
        try:
            self.cost(size)
        except StudyError:
            return False
        return True

    @cached_property
    def sizes(self) -> SizeRange:
        """The sizes that are valid for the parameter and for the cell's other values."""
        own = self.parameter.stated_size(self.cell)
        floor, ceiling = (
            self._furthest_valid(own, limit) for limit in self.parameter.limits(self.study)
        )
        parameter = self.parameter
        return SizeRange(
            floor, ceiling, parameter.is_saturated, parameter is TARGET_CASES, parameter.steps == 1
        )

    def _furthest_valid(self, allowed: int, limit: int) -> int:
        if self._is_valid(limit):
            return limit
        while abs(limit - allowed) > 1:
            middle = (allowed + limit) // 2
            allowed, limit = (middle, limit) if self._is_valid(middle) else (allowed, middle)
        return allowed
