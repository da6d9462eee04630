"""Judging a cube against another estimand than the one it was run with, without simulating."""

import json
import math
import shlex
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from vaxcube.core.effects import EFFICACY
from vaxcube.core.parameters import CellError
from vaxcube.cube.variables import REFERENCE_MCSE, REFERENCE_TIME, REFERENCE_TRUTH, TRUTH_ATTRS
from vaxcube.design.parameters import FollowUpParameters
from vaxcube.errors import CubeError, StudyError
from vaxcube.study import Study
from vaxcube.study.estimands import ESTIMAND_NAME, ESTIMANDS, window_end
from vaxcube.study.grid import Grid
from vaxcube.study.loading import load_study
from vaxcube.study.validation import cell_error
from vaxcube.summary.cells import study_of


def with_estimand(
    data: xr.Dataset, estimand: str | None = None, estimand_time: float | str | None = None
) -> xr.Dataset:
    """Return a cube, or a slice, as it would be if its study had stated this estimand and time.

    Its `truth`, its `truth_mcse` and its attribute `study` change. An argument of None keeps the
    study's own. A summary is accepted only if nothing changes, since it has no trials to judge.
    """
    if estimand is None and estimand_time is None:
        return data
    if (own_study := study_of(data)) is None:
        raise CubeError("An estimand needs the whole cube, with its attribute `study`.")
    if (
        estimand_time is None
        and ESTIMAND_NAME.argument("estimand", estimand) == own_study.estimand.name
    ):
        return data
    if own_study.model is None:
        raise CubeError(
            f"Another estimand needs the cube's model, {own_study.model_name}, which this "
            "installation does not have."
        )
    stored = load_study(data)
    wanted = _restated(stored, estimand, estimand_time)
    if wanted == stored:
        return data
    if "status" not in data:
        raise CubeError(
            "A summary cannot be judged against another estimand. Pass the cube instead, or give "
            "the estimand to summarize."
        )
    changed = data.assign_attrs(study=json.dumps(wanted.resolved()))
    is_efficacy = data["estimand"] == EFFICACY.name
    if not is_efficacy.any():
        return changed
    own = {"truth": data["truth"], "truth_mcse": data.get("truth_mcse", 0.0)}
    for name, values in zip(own, _true_values(data, wanted), strict=True):
        merged = values.where(is_efficacy, own[name]).broadcast_like(data["truth"])
        merged = merged.transpose(*data["truth"].dims, ...)
        changed[name] = xr.Variable(merged.dims, merged.values.copy(), TRUTH_ATTRS[name])
    return changed


def _restated(study: Study, estimand: str | None, time: float | str | None) -> Study:
    if estimand is not None:
        study = replace(study, estimand=ESTIMANDS[ESTIMAND_NAME.argument("estimand", estimand)])
    if time is None:
        return study
    name = "estimand_time"
    if name not in study.model.parameters:
        raise StudyError(f"{name}: the {study.model.name} model has no time.")
    value = FollowUpParameters.declared()[name].kind.argument(name, time)
    if name not in study.grid.fixed:
        raise StudyError(
            f"{name}: an axis of this cube sets it, so select along that axis instead."
        )
    study.estimand.note_if_time_is_unused()
    return replace(study, grid=Grid({**study.grid.fixed, name: value}, study.grid.axes))


def _true_values(data: xr.Dataset, study: Study) -> tuple[xr.DataArray, xr.DataArray]:
    """Compute the true efficacy and its Monte Carlo error, over the slice's cells."""
    positions = xr.broadcast(xr.DataArray(0), *_positions(data, study))
    truth, mcse, end = (positions[0].astype(float).copy() for _ in range(3))
    by_reference = xr.zeros_like(truth, bool)
    indices = np.stack([along.values for along in positions], axis=-1)[..., 1:]
    for place in np.ndindex(truth.shape):
        index = tuple(indices[place].tolist())
        cell, where = study.cell(index), dict(zip(truth.dims, place, strict=True))
        try:
            study.estimand.check(cell, partial(_mean_duration, data, where))
        except CellError as error:
            raise cell_error(study, index, error) from None
        value = study.estimand.truth(study.model, cell)
        truth.data[place], by_reference.data[place] = value, value is None
        end.data[place] = window_end(cell)
    if by_reference.any():
        if REFERENCE_TIME not in data or (by_reference & (data[REFERENCE_TIME] != end)).any():
            raise _lacks_reference_trials(data, study)
        truth = truth.where(~by_reference, data[REFERENCE_TRUTH])
        mcse = mcse.where(~by_reference, data[REFERENCE_MCSE])
    lost = [str(dim) for dim in truth.dims if dim not in data.dims]
    for dim in lost:
        if not np.allclose(truth.max(dim), truth.min(dim), rtol=1e-12, atol=0, equal_nan=True):
            raise CubeError(
                f"That slice no longer says which value of {dim} it holds, and the estimand "
                "depends on it. Select without drop=True."
            )
    return truth.isel(dict.fromkeys(lost, 0)), mcse.isel(dict.fromkeys(lost, 0))


def _positions(data: xr.Dataset, study: Study) -> list[xr.DataArray]:
    """Find the slice's positions along each axis of the study. A dropped axis has them all."""
    found = []
    for axis in study.grid.axes:
        places = {label: place for place, label in enumerate(axis.labels)}
        labels = data[axis.name] if axis.name in data.coords else None
        if labels is None:
            if axis.name in data.dims:
                raise CubeError(f"That slice has lost the labels of {axis.name}.")
            found.append(xr.DataArray(np.arange(len(places)), dims=axis.name))
            continue
        if unknown := set(labels.values.ravel().tolist()) - places.keys():
            raise _joined_cubes(f"{axis.name} = {min(unknown)}")
        kept = [places[label] for label in labels.values.ravel().tolist()]
        found.append(xr.DataArray(np.reshape(kept, labels.shape).astype(int), dims=labels.dims))
    explained = {"estimator", "replicate", *(dim for along in found for dim in along.dims)}
    if extra := [str(dim) for dim in data["status"].dims if dim not in explained]:
        raise _joined_cubes(f"the dimension {extra[0]}")
    return found


def _joined_cubes(unknown: str) -> CubeError:
    return CubeError(
        f"The cube's study does not have {unknown}, so its true value is unknown there. "
        "Summarize each cube under the estimand first, and join the summaries."
    )


def _mean_duration(data: xr.Dataset, where: dict[Any, int]) -> float:
    if "duration" not in data:
        return math.nan
    durations = data["duration"].isel(where, missing_dims="ignore").to_numpy()
    return float(np.nanmean(durations)) if not np.isnan(durations).all() else math.nan


def _lacks_reference_trials(data: xr.Dataset, study: Study) -> CubeError:
    name, time = study.estimand.name, study.grid.fixed.get("estimand_time")
    path = data.encoding.get("source")
    command = f"vaxcube run {shlex.quote(path) if path else 'CUBE'} --estimand {name}"
    command += f" --estimand-time {time!r}" if time else ""
    call = f'vaxcube.run(cube, estimand="{name}"' + (f", estimand_time={time!r})" if time else ")")
    return CubeError(
        f"The estimand {name} has no closed form here, and the cube lacks the reference trials "
        f"that give its true value. Add them with:\n    {command}"
        + ("" if path else f"\nFor a cube in memory, call {call}.")
    )
