"""Selecting part of a cube, and reading it in pieces so that it may be larger than memory."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import dask
import xarray as xr
from numpy.typing import NDArray

from vaxcube.core.record import Floats
from vaxcube.cube.layout import slabs
from vaxcube.cube.variables import TRUTH_ATTRS
from vaxcube.errors import CubeError, StudyError
from vaxcube.study.grid import find_label
from vaxcube.study.overrides import split_setting
from vaxcube.text import fold, listing, show, suggest

_VALUES_AT_ONCE = 2**20


def with_replicates(cube: xr.Dataset, needed: Sequence[str]) -> xr.Dataset:
    """Check that a dataset is a cube with these variables, and give it a replicate dimension."""
    if not isinstance(cube, xr.Dataset):
        raise CubeError(f"Pass a cube from run or open_cube, not {type(cube).__name__}.")
    if missing := [name for name in needed if name not in cube]:
        raise CubeError(f"That is not a cube, or a slice of one: it lacks {listing(missing)}.")
    if "replicate" not in cube.coords and "replicate" not in cube.dims:
        raise CubeError("That cube has no replicates left to reduce.")
    return cube if "replicate" in cube.dims else cube.expand_dims("replicate")


def without_replicated_truth(cube: xr.Dataset) -> xr.Dataset:
    """Undo the spreading of the true values over the replicates by `where` or `concat`."""
    spread = [n for n in TRUTH_ATTRS if n in cube and "replicate" in cube[n].dims and cube[n].size]
    return cube.assign({name: cube[name].max("replicate") for name in spread})


def read_by_slab(
    variables: Mapping[str, xr.Variable], sizes: Mapping[Hashable, int], replicates: int
) -> Iterator[tuple[tuple[slice, ...], dict[str, NDArray[Any]]]]:
    """Yield blocks of cells with each variable's values there, the replicates on the last axis."""
    everything = {**sizes, "replicate": replicates}
    spread = {name: v.set_dims(everything).transpose(*everything) for name, v in variables.items()}
    for slab in slabs(list(sizes.values()), _VALUES_AT_ONCE // max(replicates, 1)):
        parts = [variable[(*slab, ...)].data for variable in spread.values()]
        yield slab, dict(zip(spread, dask.compute(*parts, scheduler="synchronous"), strict=True))


def other_sizes(variable: xr.Variable) -> dict[Hashable, int]:
    return {dim: size for dim, size in variable.sizes.items() if dim != "replicate"}


def with_mcse(
    name: str, meaning: str, sizes: Mapping[Hashable, int], pair: Floats
) -> dict[str, xr.Variable]:
    """Make the variables of a measure and its Monte Carlo error, which are stacked in `pair`."""
    meanings = {name: meaning, f"{name}_mcse": f"Monte Carlo standard error of {name}"}
    return {
        key: xr.Variable(list(sizes), values, {"long_name": meanings[key]})
        for key, values in zip(meanings, pair, strict=True)
    }


def select(cube: xr.Dataset, conditions: Iterable[str]) -> xr.Dataset:
    """Keep the named values of each named axis. An axis named twice keeps both."""
    return cube.isel(places_of(cube, conditions, "--where"))


def places_of(cube: xr.Dataset, conditions: Iterable[str], option: str) -> dict[str, list[int]]:
    """Turn the KEY=VALUE conditions of a command-line option into positions along the axes."""
    dims = {fold(str(dim)): str(dim) for dim in cube["status"].dims}
    kept: dict[str, list[int]] = {}
    for condition in conditions:
        key, value = split_setting(condition, option)
        if fold(key) not in dims:
            hint = suggest(key, dims.values())
            raise StudyError(f"{option} {condition}: the cube has no axis {key}. {hint}")
        dim = dims[fold(key)]
        labels = cube[dim].values.tolist()
        if (literal := condition.partition("=")[2].strip()) in labels:
            value = literal
        values = value if isinstance(value, list) and show(value) not in labels else [value]
        kept.setdefault(dim, []).extend(find_label(dim, labels, each) for each in values)
    return {dim: sorted(set(places)) for dim, places in kept.items()}
