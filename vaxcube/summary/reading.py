"""Reading a cube a part at a time, so that it may be far larger than memory."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

import dask
import xarray as xr
from numpy.typing import NDArray

from vaxcube.core.record import Floats
from vaxcube.cube.layout import slabs
from vaxcube.errors import CubeError
from vaxcube.text import listing

_VALUES_AT_ONCE = 2**20


def with_replicates(cube: xr.Dataset, needed: Sequence[str]) -> xr.Dataset:
    if not isinstance(cube, xr.Dataset):
        raise CubeError(f"Pass a cube from run or open_cube, not {type(cube).__name__}.")
    if missing := [name for name in needed if name not in cube]:
        raise CubeError(f"That is not a cube, or a slice of one: it lacks {listing(missing)}.")
    if "replicate" not in cube.coords and "replicate" not in cube.dims:
        raise CubeError("That cube has no replicates left to reduce.")
    return cube if "replicate" in cube.dims else cube.expand_dims("replicate")


def read_by_slab(
    variables: Mapping[str, xr.Variable], sizes: Mapping[Hashable, int], replicates: int
) -> Iterator[tuple[tuple[slice, ...], dict[str, NDArray[Any]]]]:
    """Boxes over `sizes` with each variable's values there, all replicates on the last axis."""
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
    """A measure and its Monte Carlo standard error, which are stacked in `pair`."""
    meanings = {name: meaning, f"{name}_mcse": f"Monte Carlo standard error of {name}"}
    return {
        key: xr.Variable(list(sizes), values, {"long_name": meanings[key]})
        for key, values in zip(meanings, pair, strict=True)
    }
