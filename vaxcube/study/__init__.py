"""A study: a model, a grid of its parameters, estimators and a number of replicates."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from vaxcube.design.parameters import Cell
from vaxcube.errors import StudyError
from vaxcube.estimators.chosen import Chosen, choose
from vaxcube.kernels.model import Model
from vaxcube.study.estimands import PEAK, Estimand
from vaxcube.study.grid import Grid


@dataclass(frozen=True)
class Study:
    name: str
    model: Model
    replicates: int
    seed: int
    estimator_names: tuple[str, ...]
    grid: Grid
    #: The Monte Carlo error, by measure, at which a cell needs no more replicates.
    target_mcse: Mapping[str, float]
    description: str = ""
    #: What estimators of efficacy are judged against.
    estimand: Estimand = PEAK
    #: What to call it in an error, and where to look for a user's estimators.
    source: str = field(default="study", compare=False)
    folder: Path | None = field(default=None, compare=False)

    @cached_property
    def estimators(self) -> tuple[Chosen, ...]:
        """The first use imports any of the user's own."""
        try:
            return choose(self.estimator_names, self.folder)
        except ValueError as error:
            raise self.error("estimators", str(error)) from None

    def cell(self, index: Sequence[int]) -> Cell:
        return self.model.cell(self.grid.values_at(index))

    def cells(self) -> Iterator[tuple[tuple[int, ...], Cell]]:
        """Each cell with its index, the last axis changing fastest."""
        return ((index, self.cell(index)) for index in self.grid.indices())

    def error(self, place: str, problem: str) -> StudyError:
        return StudyError(f"{self.source}: {place}: {problem}")

    def resolved(self) -> dict[str, Any]:
        """The study with every default filled in, as plain JSON that `run` accepts."""
        study = {
            "name": self.name,
            "description": self.description,
            "model": self.model.name,
            "replicates": self.replicates,
            "seed": self.seed,
            "estimators": self.estimator_names,
            "estimand": self.estimand.name,
            "target_mcse": self.target_mcse,
            "parameters": self.grid.fixed,
            "grid": {axis.name: axis.as_typed() for axis in self.grid.axes},
        }
        return _as_json(study)


def _as_json(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_as_json(item) for item in value]
    return "inf" if value == math.inf else value
