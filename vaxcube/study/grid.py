"""The grid: fixed parameters, and axes whose product is the cells."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from vaxcube.core.kinds import Time, plain
from vaxcube.core.parameters import Values
from vaxcube.errors import StudyError
from vaxcube.text import fold, listing, show, show_cell, show_label


@dataclass(frozen=True)
class Axis:
    """One parameter's values, or named bundles of parameters."""

    name: str
    #: The coordinate in the cube: numbers, flags or texts.
    labels: tuple[Any, ...]
    #: What each position sets. Every position sets the same parameters.
    points: tuple[Mapping[str, Any], ...]
    bundled: bool

    @classmethod
    def of_values(cls, name: str, values: Sequence[Any]) -> "Axis":
        labels = tuple(map(label_of, values))
        return cls(name, labels, tuple({name: value} for value in values), bundled=False)

    @property
    def parameters(self) -> tuple[str, ...]:
        return tuple(self.points[0])

    def as_typed(self) -> Any:
        """The axis as a study would give it."""
        if self.bundled:
            return dict(zip(self.labels, self.points, strict=True))
        return [point[self.name] for point in self.points]


def label_of(value: Any) -> Any:
    """A coordinate cannot hold lists, so they are labelled by their text."""
    return show(value) if isinstance(value, tuple) else value


def find_label(axis: str, labels: Sequence[Any], typed: Any) -> int:
    """The position of a label as people type it: in any case, or a time with its unit."""
    typed = plain(typed)
    number = Time().read(typed)
    for position, label in enumerate(labels):
        if isinstance(label, str):
            if fold(label) == fold(show_label(typed)):
                return position
        elif isinstance(number, int | float) and math.isclose(label, number, rel_tol=1e-9):
            return position
    choices = listing(map(show_label, labels), most=20)
    raise StudyError(f"{axis} has no value {show_label(typed)}. Choose from: {choices}.")


@dataclass(frozen=True)
class Grid:
    #: Every parameter that no axis sets, defaults included.
    fixed: Mapping[str, Any]
    axes: tuple[Axis, ...]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(axis.name for axis in self.axes)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis.labels) for axis in self.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def indices(self) -> Iterator[tuple[int, ...]]:
        """The index of each cell, the last axis changing fastest."""
        return itertools.product(*map(range, self.shape))

    def values_at(self, index: Sequence[int]) -> Values:
        values = dict(self.fixed)
        for axis, position in zip(self.axes, index, strict=True):
            values.update(axis.points[position])
        return values

    def describe(self, index: Sequence[int]) -> str:
        """A cell as error messages name it."""
        labels = {axis.name: axis.labels[at] for axis, at in zip(self.axes, index, strict=True)}
        return f"the cell {show_cell(labels)}" if labels else "the only cell"

    def part(self, region: Sequence[slice]) -> "Grid":
        axes = (
            replace(axis, labels=axis.labels[span], points=axis.points[span])
            for axis, span in zip(self.axes, region, strict=True)
        )
        return Grid(self.fixed, tuple(axes))
