"""A store as a lazy xarray Dataset."""

import math
import os
import uuid
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from vaxcube.cube.layout import tile_within
from vaxcube.cube.metadata import Array
from vaxcube.cube.variables import RESULTS
from vaxcube.pipeline.store.snapshot import Snapshot
from vaxcube.pipeline.task import STORED

if TYPE_CHECKING:
    import xarray as xr

#: Dask reads blocks together up to about this many estimates, since a task costs more than a file.
_ESTIMATES_A_TASK = 2**20


def open_cube(path: str | os.PathLike[str]) -> "xr.Dataset":
    """Open a stored cube lazily, also while a run is writing to it.

    Parameters
    ----------
    path : str or path
        The cube's folder, or a .zip from `export`. A cube from any earlier release opens too.

    Returns
    -------
    xarray.Dataset
        What was safely stored at this moment. The other results are pending.

    Raises
    ------
    CubeError
        If there is no cube at `path`, or later on reading a part that is damaged.

    Examples
    --------
    >>> import vaxcube
    >>> _ = vaxcube.run({"model": "cohort"}, "mine.zarr", 10, workers=0, progress=False)
    >>> cube = vaxcube.open_cube("mine.zarr")
    >>> cube["estimator"].values.tolist(), cube.sizes["replicate"]
    (['cox', 'risk_ratio', 'rate_ratio'], 10)
    """
    return dataset_of(Snapshot(Path(path).expanduser()))


def dataset_of(snapshot: Snapshot) -> "xr.Dataset":
    import dask.array as da
    import xarray as xr

    snapshot.warn_if_displaced()
    chunks = _dask_chunks(snapshot.blocked[STORED])
    variables = {}
    for name in [*RESULTS, *sorted(snapshot.blocked.keys() - {STORED, *RESULTS})]:
        array = snapshot.blocked[name]
        lazy = da.from_array(
            _Stored(snapshot, array),
            chunks=tuple(chunks[dim] for dim in array.dims),
            name=f"vaxcube-{uuid.uuid4().hex}",
            fancy=False,
            meta=np.empty((0,) * len(array.dims), array.dtype),
        )
        variables[name] = (array.dims, lazy, array.attrs)
    for name in dict.fromkeys([*snapshot.labels, *snapshot.known]):
        array = snapshot.arrays[name]
        attrs = {key: value for key, value in array.attrs.items() if key != "coordinates"}
        variables[name] = (array.dims, snapshot.whole(name), attrs)
    cube = xr.Dataset(variables, attrs=snapshot.attrs).set_coords("estimand")
    cube.encoding["source"] = str(snapshot.path)
    return cube


def _dask_chunks(flags: Array) -> dict[str, int]:
    counts = [-(-whole // part) for whole, part in zip(flags.shape, flags.chunks, strict=True)]
    merged = tile_within(counts, _ESTIMATES_A_TASK // math.prod(flags.chunks))
    return {dim: n * part for dim, n, part in zip(flags.dims, merged, flags.chunks, strict=True)}


class _Stored:
    """A snapshot's variable, with the parts of an array's interface that Dask needs."""

    def __init__(self, snapshot: Snapshot, array: Array) -> None:
        self._snapshot, self._name = snapshot, array.name
        self.shape, self.ndim, self.dtype = array.shape, len(array.shape), np.dtype(array.dtype)

    def __getitem__(self, key: tuple[slice | int, ...]) -> NDArray[Any]:
        key = (*key, *[slice(None)] * (self.ndim - len(key)))
        chosen = [range(length)[part] for length, part in zip(self.shape, key, strict=True)]
        positions = [
            np.arange(along.start, along.stop, along.step)
            if isinstance(along, range)
            else np.array([along])
            for along in chosen
        ]
        values = self._snapshot.read(self._name, positions)
        return values.reshape([len(along) for along in chosen if isinstance(along, range)])
