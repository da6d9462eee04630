"""What a cube's study says about its cells, for any slice of the cube or of its summary.

A cube stores its study with every default filled in, so nothing here needs the study's model.
"""

import itertools
import json
import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from vaxcube.core.effects import EFFICACY, effect_named
from vaxcube.core.parameters import Values
from vaxcube.design.parameters import Cell, MonitoringParameters, TimedCell
from vaxcube.kernels import MODELS
from vaxcube.kernels.model import Model
from vaxcube.study.estimands import ESTIMANDS, PEAK, Estimand
from vaxcube.study.grid import Axis, Grid

#: The parameters that set the times to which an estimand refers.
_TIMING = ("count_from", "follow_up", "estimand_time", "evaluation_time")
#: A label lists up to this many different windows.
_MAX_WINDOWS = 3
#: These stand for a position on an axis that a slice has dropped, or that the study lacks.
_DROPPED, _FOREIGN = -1, -2


@dataclass(frozen=True)
class StoredStudy:
    """The parts of a cube's study that a summary needs."""

    name: str
    model_name: str
    estimand: Estimand
    grid: Grid
    target_mcse: Mapping[str, float]

    @property
    def model(self) -> Model[Any] | None:
        """The study's model, or None if this installation does not have it."""
        return MODELS.get(self.model_name)

    def cell(self, values: Values) -> Cell:
        """Build a cell. Without the model, it has only the parameters that all models share."""
        if self.model:
            return self.model.cell(values)
        is_timed = any("follow_up" in setting for setting in self.settings)
        return (TimedCell if is_timed else Cell).from_values(values)

    @property
    def settings(self) -> list[Values]:
        """The fixed parameters, and those that each position of each axis sets."""
        return [self.grid.fixed, *(point for axis in self.grid.axes for point in axis.points)]

    @property
    def design_axes(self) -> list[str]:
        """The axes along which only parameters that a protocol chooses change."""
        shared = TimedCell.declared() | MonitoringParameters.declared()
        declared = self.model.parameters if self.model else shared
        planned = {name for name, parameter in declared.items() if parameter.planned}
        return [axis.name for axis in self.grid.axes if _changed_by(axis) <= planned]


def _changed_by(axis: Axis) -> set[str]:
    changed = {name for name in axis.parameters if len({p[name] for p in axis.points}) > 1}
    return changed or set(axis.parameters)


def study_of(data: xr.Dataset) -> StoredStudy | None:
    """Read the study of a cube or a summary. It is None if the dataset has lost the attribute."""
    return _read_study(data.attrs["study"]) if "study" in data.attrs else None


@lru_cache(maxsize=4)
def _read_study(text: str) -> StoredStudy:
    study = json.loads(text)
    axes = tuple(_read_axis(name, stored) for name, stored in study["grid"].items())
    return StoredStudy(
        study["name"],
        study["model"],
        ESTIMANDS[study.get("estimand", PEAK.name)],
        Grid(_from_json(study["parameters"]), axes),
        study.get("target_mcse", {}),
    )


def _read_axis(name: str, stored: Any) -> Axis:
    if isinstance(stored, dict):
        return Axis(name, tuple(stored), tuple(map(_from_json, stored.values())), bundled=True)
    return Axis.of_values(name, _from_json(stored))


def _from_json(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _from_json(item) for key, item in value.items()}
    if isinstance(value, list):
        return tuple(map(_from_json, value))
    return math.inf if value == "inf" else value


def over_cells(
    data: xr.Dataset,
    function: Callable[[Values], Any],
    parameters: Collection[str] | None = None,
    unknown: Any = math.nan,
) -> xr.DataArray:
    """Apply a function to the parameter values of each cell of a slice, giving an object array.

    If `parameters` names all that the function reads, only the axes that set them are visited.
    The result is `unknown` where it depends on an axis whose labels the slice has dropped.
    """
    if (study := study_of(data)) is None:
        return xr.DataArray(np.array(unknown, object))
    grid = study.grid
    axes = [a for a in grid.axes if parameters is None or set(parameters) & set(a.parameters)]

    def at(_: int, *positions: int) -> Any:
        if _FOREIGN in positions:
            return unknown
        choices = (
            axis.points if position == _DROPPED else [axis.points[position]]
            for axis, position in zip(axes, positions, strict=True)
        )
        found = set()
        for points in itertools.product(*choices):
            values = dict(grid.fixed)
            for point in points:
                values.update(point)
            found.add(function(values))
        return found.pop() if len(found) == 1 else unknown

    positions = xr.broadcast(xr.DataArray(0), *(_positions(data, axis) for axis in axes))
    results = np.empty(positions[0].shape, object)
    np.frompyfunc(at, len(positions), 1)(*(along.values for along in positions), out=results)
    return xr.DataArray(results, dims=positions[0].dims)


def _positions(data: xr.Dataset, axis: Axis) -> xr.DataArray:
    if axis.name not in data.coords:
        return xr.DataArray(_DROPPED)
    known, labels = {label: k for k, label in enumerate(axis.labels)}, data[axis.name]
    kept = [known.get(label, _FOREIGN) for label in labels.values.ravel().tolist()]
    return xr.DataArray(np.reshape(kept, labels.shape).astype(int), dims=labels.dims)


def parameter_values(data: xr.Dataset, name: str) -> xr.DataArray:
    """Give a numeric parameter over the axis that sets it, or NaN where it is not known."""
    return over_cells(data, lambda values: values.get(name, math.nan), [name]).astype(float)


def is_event_driven(values: Values) -> bool:
    """Say whether a trial with these parameters waits for a count of cases."""
    return bool(values.get("looks") or values.get("target_cases"))


def efficacy_label(data: xr.Dataset, estimand: Estimand | None = None) -> str:
    """Name an estimand, by default the study's, with the windows that it has in this slice."""
    if (study := study_of(data)) is None:
        return EFFICACY.name
    estimand = estimand or study.estimand
    cells: dict[str, Cell] = {}

    def collect(values: Values) -> None:
        cell = study.cell(values)
        cells[estimand.label([cell])] = cell

    over_cells(data, collect, _TIMING)
    if not 1 < len(cells) <= _MAX_WINDOWS:
        return estimand.label(cells.values())
    starts = {label.rpartition(" to ")[0] for label in cells}
    if len(starts) == 1 and (start := starts.pop()):
        *others, last = (label.rpartition(" to ")[2] for label in cells)
        return f"{start} to {' or '.join([*(end.split()[0] for end in others), last])}"
    return estimand.title + " or".join(label.removeprefix(estimand.title) for label in cells)


def estimand_labels(data: xr.Dataset) -> xr.DataArray:
    """Name what each cell and estimator is judged against, with that cell's own window."""
    effects, study = data["estimand"].reset_coords(drop=True), study_of(data)
    others = xr.apply_ufunc(np.frompyfunc(lambda e: effect_named(e).description, 1, 1), effects)
    if study is None:
        return others
    estimand = study.estimand
    own = over_cells(data, lambda v: estimand.label([study.cell(v)]), _TIMING, estimand.title)
    return own.where(effects == EFFICACY.name, others)
