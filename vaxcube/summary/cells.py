"""What a cube's study says about its cells, for any slice of the cube or of its summary."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from vaxcube.core.effects import EFFICACY_NAMES
from vaxcube.design.parameters import Cell
from vaxcube.study import Study
from vaxcube.study.grid import Axis
from vaxcube.study.hypotheses import GLOBAL_TESTS, distance_from_global_null
from vaxcube.study.loading import load_study

#: A truth that is worked out from several parameters may miss the null by rounding.
_ROUNDING = 1e-9


class Hypotheses(NamedTuple):
    """Arrays shaped like `truth`. Where the truth or the null is unknown, neither holds."""

    null_holds: xr.DataArray
    alternative_holds: xr.DataArray
    #: The type I error that the test promises.
    level: xr.DataArray
    #: The coverage that the interval promises.
    confidence: xr.DataArray


def study_of(data: xr.Dataset) -> Study | None:
    return load_study(data) if "study" in data.attrs else None


def parameter_values(data: xr.Dataset, study: Study | None, name: str) -> xr.DataArray:
    """A numeric parameter over the axis that sets it; NaN where the slice no longer tells."""
    if study is None:
        return xr.DataArray(math.nan)
    for axis in study.grid.axes:
        if name in axis.parameters:
            return _along(data, axis, [point[name] for point in axis.points])
    return xr.DataArray(float(study.grid.fixed.get(name, math.nan)))


def _along(data: xr.Dataset, axis: Axis, values: Sequence[float]) -> xr.DataArray:
    """Of `values`, one for each of the axis's labels, those that the slice has kept."""
    if axis.name not in data.coords:
        return xr.DataArray(float(values[0]) if len(set(values)) == 1 else math.nan)
    known, labels = dict(zip(axis.labels, values, strict=True)), data[axis.name]
    kept = [known.get(label, math.nan) for label in labels.values.ravel().tolist()]
    return xr.DataArray(np.reshape(kept, labels.shape).astype(float), dims=labels.dims)


def _over_cells(data: xr.Dataset, study: Study, of: Callable[[Cell], float]) -> xr.DataArray:
    def at(*index: float) -> float:
        return math.nan if math.isnan(sum(index)) else of(study.cell([*map(int, index)]))

    places = xr.broadcast(*(_along(data, a, range(len(a.labels))) for a in study.grid.axes))
    if not places:
        return xr.DataArray(at())
    return places[0].copy(data=np.frompyfunc(at, len(places), 1)(*(p.values for p in places)))


def hypotheses(data: xr.Dataset) -> Hypotheses:
    """Where rejecting is power and where it is a type I error."""
    study, truth, estimands = study_of(data), data["truth"], data["estimand"]
    alpha = parameter_values(data, study, "alpha") + xr.zeros_like(truth)
    one_sided = estimands.isin(EFFICACY_NAMES)
    effect = (truth - parameter_values(data, study, "null_efficacy")).where(one_sided, abs(truth))
    for name in GLOBAL_TESTS.intersection(np.ravel(data.coords.get("estimator", [])).tolist()):
        beyond = (
            _over_cells(data, study, distance_from_global_null).astype(float) if study else math.nan
        )
        effect = effect.where((data["estimator"] != name) | truth.isnull(), beyond)
    level = alpha.where(one_sided, 2 * alpha)
    found = (effect <= _ROUNDING, effect > _ROUNDING, level, 1 - 2 * alpha)
    return Hypotheses(*(each.transpose(*truth.dims) for each in found))


def design_axes(study: Study) -> list[str]:
    """The axes along which only planned parameters change."""
    planned = {name for name, declared in study.model.parameters.items() if declared.planned}
    return [axis.name for axis in study.grid.axes if _changed_by(axis) <= planned]


def _changed_by(axis: Axis) -> set[str]:
    changed = {name for name in axis.parameters if len({p[name] for p in axis.points}) > 1}
    return changed or set(axis.parameters)
