"""Preparing a plot's data: loading it, giving each axis a role, and explaining missing values."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from numpy.typing import NDArray

from vaxcube.core.record import Floats
from vaxcube.core.results import Status
from vaxcube.errors import CubeError
from vaxcube.plots.labels import is_trial_level, slice_text, value_texts
from vaxcube.plots.style import GREY
from vaxcube.summary.outcomes import outcomes
from vaxcube.summary.reading import with_replicates, without_replicated_truth
from vaxcube.summary.summarize import summarize
from vaxcube.summary.truth import with_estimand
from vaxcube.text import count, listing, show, suggest

MAX_PANELS, MAX_SERIES = 48, 12

#: A cube, a summary, one measure of a summary, or a slice of any of them.
Data = xr.Dataset | xr.DataArray
#: For each of `x`, `y`, `hue`, `row` and `col` that a plot has, the axis that it shows.
Roles = dict[str, str | None]
PENDING, NOT_APPLICABLE, NO_VALUE = "Pending", "Not applicable", "No value"
EITHER = "Not applicable, or not yet run"

#: For each reason that occurs, the cells that it explains.
Blanks = Mapping[str, xr.DataArray]
MAX_ESTIMATES = 20_000_000


def dataset_of(
    data: Data,
    measure: str | None,
    default: str,
    estimand: str | None,
    estimand_time: float | str | None,
) -> tuple[xr.Dataset, str]:
    """Give the data as a Dataset, and the measure to draw. A DataArray is its own measure."""
    if isinstance(data, xr.DataArray):
        if "replicate" in data.dims:
            raise CubeError("That array still has its replicates. Pass the whole cube instead.")
        name = str(data.name or measure or default)
        return with_estimand(data.to_dataset(name=name), estimand, estimand_time), measure or name
    if not isinstance(data, xr.Dataset):
        raise CubeError(f"Pass a cube or a summary, not {type(data).__name__}.")
    measure = measure or default
    if is_trial_level(measure) and data.sizes.get("estimator"):
        data = data.isel(estimator=0)
    return with_estimand(data, estimand, estimand_time), measure


def cube_of(
    data: xr.Dataset, estimand: str | None, estimand_time: float | str | None
) -> xr.Dataset:
    """Prepare a cube for a plot that shows single trials."""
    if isinstance(data, xr.Dataset) and "bias" in data:
        raise CubeError("This plot shows single trials, so it needs the cube, not its summary.")
    cube = without_replicated_truth(with_replicates(data, ["estimate", "status", "truth"]))
    return sorted_axes(with_estimand(cube, estimand, estimand_time))


def summary_for(data: xr.Dataset, measure: str) -> xr.Dataset:
    """A summary that holds `measure`. That of a cube also counts its `pending` fits."""
    if "status" in data:
        data = summarize(data).assign(pending=outcomes(data)["pending"])
    if measure not in data.data_vars:
        names = [str(name) for name in data.data_vars if not str(name).endswith("_mcse")]
        raise CubeError(f"There is no measure {measure}. {suggest(measure, names)}")
    if data[measure].dtype.kind not in "iuf":
        raise CubeError(f"{measure} is not a number, so it cannot be drawn.")
    if is_trial_level(measure):
        data = data.drop_vars(["estimator", "estimand"], errors="ignore")
    if np.isinf(data[measure]).any():  # such as the bias of a log ratio whose truth is infinite
        data = data.assign({measure: data[measure].where(np.isfinite(data[measure]))})
    return sorted_axes(data)


def is_numeric(coordinate: xr.DataArray) -> bool:
    return coordinate.dtype.kind in "iuf"


def sorted_axes(data: xr.Dataset) -> xr.Dataset:
    """Numbers rise along each axis, so inf comes last. Names keep the study's order."""
    numeric = [dim for dim in data.dims if dim != "replicate" and is_numeric(data[dim])]
    unsorted = [dim for dim in numeric if not data.get_index(dim).is_monotonic_increasing]
    return data.isel({dim: data[dim].values.argsort() for dim in unsorted})


def assign_roles(data: xr.Dataset, asked: Mapping[str, str | None], estimators: str) -> Roles:
    """Give each axis with several values a role, or say what to select. Nothing is averaged.

    Free roles go in order to the longest numeric axes, but `estimators` is kept for those.
    """
    sizes = {str(dim): size for dim, size in data.sizes.items() if dim != "replicate"}
    if empty := [str(dim) for dim, size in data.sizes.items() if size == 0]:
        raise CubeError(f"The slice is empty: nothing is left of {empty[0]}.")
    _check_asked(data, asked, list(sizes))
    left = [dim for dim, size in sizes.items() if size > 1 and dim not in asked.values()]
    axes = sorted(set(left) - {"estimator"}, key=left.index)
    axes.sort(key=lambda dim: -sizes[dim] if is_numeric(data[dim]) else 0)
    free = [role for role, dim in asked.items() if dim is None]
    if "estimator" in left:
        axes.insert(free.index(estimators) if estimators in free else 0, "estimator")
    if extra := axes[len(free) :]:
        raise _too_many(
            data, extra, f"This plot can show {len(asked)} axes, and the slice has more"
        )
    roles = {**asked, **dict(zip(free, axes, strict=False))}
    for crowded, most, noun in (
        (("row", "col"), MAX_PANELS, "panels"),
        (("hue",), MAX_SERIES, "colours"),
    ):
        dims = [dim for role in crowded if (dim := roles.get(role))]
        if (needed := math.prod(sizes[dim] for dim in dims)) > most:
            longest = max(dims, key=sizes.__getitem__)
            raise _too_many(data, [longest], f"That takes {needed:,} {noun}; the limit is {most}")
    return roles


def _check_asked(data: xr.Dataset, asked: Mapping[str, str | None], dims: list[str]) -> None:
    named = [dim for dim in asked.values() if dim is not None]
    for role, dim in asked.items():
        if dim is not None and dim not in dims:
            hint = suggest(dim, dims) if dims else "It has no axes."
            hint = "One of its values is selected already." if str(dim) in data.coords else hint
            raise CubeError(f"{role}={show(dim)}: the slice has no such axis. {hint}")
        if dim and named.count(dim) > 1:
            raise CubeError(f"{dim} can have only one of {listing(asked)}.")


def _too_many(data: xr.Dataset, dims: list[str], problem: str) -> CubeError:
    first = {dim: data[dim].values.tolist()[0] for dim in dims}
    example = repr(first).replace(": inf", ': float("inf")')
    choices = "; ".join(f"{dim} ({listing(value_texts(data[dim]), most=6)})" for dim in dims)
    return CubeError(f"{problem}. Select from {choices}, as in .sel({example}).")


def values_along(
    data: xr.Dataset, array: xr.DataArray, at: Mapping[str, int], *dims: str | None
) -> NDArray[Any]:
    """One panel's part of an array, with a dimension for each of `dims`; None has length 1."""
    sizes = {dim: data.sizes[dim] for dim in dims if dim}
    variable = array.variable.isel(at, missing_dims="ignore")
    variable = variable.squeeze([dim for dim in variable.dims if dim not in sizes])
    spread = variable.set_dims(sizes).transpose(*sizes).to_numpy()
    return spread.reshape([sizes[dim] if dim else 1 for dim in dims])


def blanks_of(table: xr.Dataset, missing: xr.DataArray) -> Blanks:
    unrun = missing & (table.get("completed", 1) == 0)
    if "pending" in table:
        pending, other = unrun & (table["pending"] > 0), NOT_APPLICABLE
    else:  # a summary knows only whether a cell has any trials
        pending, other = unrun & table.get("mean_cases", xr.DataArray(0.0)).isnull(), EITHER
    kinds = {PENDING: pending, other: unrun & ~pending, NO_VALUE: missing & ~unrun}
    return {kind: cells for kind, cells in kinds.items() if cells.any()}


def blank_notes(blanks: Blanks) -> list[str]:
    counts = [f"{kind.lower()} ({int(cells.sum()):,})" for kind, cells in blanks.items()]
    return [f"Results left out: {'; '.join(counts)}."] if counts else []


def explain_if_empty(ax: Axes, blanks: Blanks, at: Mapping[str, int]) -> None:
    """Write the reason across a panel that has nothing to show."""
    for kind, cells in blanks.items():
        if cells.isel(at, missing_dims="ignore").all():
            style: Any = {"ha": "center", "va": "center", "color": GREY, "backgroundcolor": "white"}
            ax.text(0.5, 0.5, kind, transform=ax.transAxes, **style)


def load_replicates(cube: xr.Dataset, *names: str) -> xr.Dataset:
    """The named results in memory, NaN for a fit that failed or has not run."""
    if (size := cube["status"].size) > MAX_ESTIMATES:
        raise CubeError(
            f"The slice holds {size:,} estimates; the limit for this plot is {MAX_ESTIMATES:,}. "
            "Select fewer cells, or fewer replicates with .isel(replicate=slice(10_000))."
        )
    if missing := [name for name in names if name not in cube]:
        raise CubeError(f"The slice lacks {missing[0]}.")
    part = cube[list({*names, "estimate", "status", "truth", "truth_mcse"} & {*cube})].compute()
    fitted = part["status"].isin([Status.OK, Status.BOUNDARY])
    counts = outcomes(part)
    estimated = counts["ok"] + counts["boundary"]
    failures = counts["no_information"] + counts["not_converged"] + counts["no_estimate"]
    results = {name: part[name].where(fitted) for name in names}
    fit_counts = {
        "completed": estimated + failures,
        "failures": failures,
        "pending": counts["pending"],
    }
    return part.assign(results | fit_counts)


def blanks_among(trials: xr.Dataset, name: str) -> Blanks:
    return blanks_of(trials, trials[name].isnull().all("replicate"))


def trials_along(trials: xr.Dataset, name: str, at: Mapping[str, int], *dims: str | None) -> Floats:
    """One panel's results, with the replicates last."""
    return values_along(trials, trials[name], at, *dims, "replicate")


def captions(trials: xr.Dataset, blanks: Blanks, *notes: str) -> tuple[str, list[str]]:
    """The subtitle, and the notes with more for what is not shown."""
    failures = int(trials["failures"].sum())
    failed = [f"{count(failures, 'fit')} gave no estimate."] if failures else []
    return slice_text(trials), [*notes, *failed, *blank_notes(blanks)]
