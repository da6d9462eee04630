"""One cell of the study, at any size."""

from dataclasses import replace
from functools import cached_property

from vaxcube.errors import StudyError
from vaxcube.sizing.bracket import Range
from vaxcube.sizing.dial import TARGET_CASES, Dial
from vaxcube.study import Study
from vaxcube.study.grid import Grid
from vaxcube.study.hypotheses import GLOBAL_TESTS, distance_from_global_null
from vaxcube.study.validation import validate


class Scenario:
    def __init__(self, study: Study, index: tuple[int, ...], dial: Dial) -> None:
        self.study, self.dial, self.cell = study, dial, study.cell(index)
        self._grid = study.grid.part([slice(place, place + 1) for place in index])
        self.labels = tuple(axis.labels[0] for axis in self._grid.axes)
        self._observed = study.model.observes(self.cell)

    def at(self, size: int) -> Grid:
        return self.dial.turned(self._grid, size)

    def lacks(self, column: int) -> str:
        """Why an estimator cannot be sized here; empty if it can."""
        if not self.dial.has_effect(self.cell):
            return f"{self.dial.name} has no effect in this design"
        missing = self.study.estimators[column].needs - self._observed
        return f"the estimator needs {min(missing)}" if missing else ""

    def has_no_effect(self, column: int) -> bool:
        """Whether the null is true, so that any rejection is an error and no power."""
        estimator = self.study.estimators[column]
        truth = self.study.model.truths(self.cell).get(estimator.effect)
        if truth is None:
            return False
        if estimator.name in GLOBAL_TESTS:
            return distance_from_global_null(self.cell) <= 0
        if estimator.effect.is_efficacy:
            return truth <= self.cell.null_efficacy + 1e-12
        return truth == 0

    def cost(self, size: int) -> float:
        """Rough seconds of a trial, or a StudyError if the size is not allowed."""
        alone = replace(self.study, grid=self.at(size))
        usable = (e for column, e in enumerate(self.study.estimators) if not self.lacks(column))
        vars(alone)["estimators"] = tuple(usable)  # so that a user's are not imported again
        return validate(alone).mean_cost

    def _allows(self, size: int) -> bool:
        try:
            self.cost(size)
        except StudyError:
            return False
        return True

    @cached_property
    def sizes(self) -> Range:
        """The parameter's own limits, narrowed by those that the cell's other values set."""
        own = self.dial.own_size(self.cell)
        floor, ceiling = (self._furthest(own, limit) for limit in self.dial.limits(self.study))
        dial = self.dial
        return Range(floor, ceiling, dial.is_spent, dial is TARGET_CASES, dial.steps == 1)

    def _furthest(self, allowed: int, limit: int) -> int:
        if self._allows(limit):
            return limit
        while abs(limit - allowed) > 1:
            middle = (allowed + limit) // 2
            allowed, limit = (middle, limit) if self._allows(middle) else (allowed, middle)
        return allowed
