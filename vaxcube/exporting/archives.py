"""A whole cube as one zip file, which holds the files of an ordinary store."""

import json
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import dask
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from vaxcube.core.results import Status
from vaxcube.cube.layout import Block, Layout, tile_within
from vaxcube.cube.metadata import (
    CONSOLIDATED,
    FORMAT_VERSION,
    GOAL_ARRAY,
    STORED_ARRAY,
    Array,
    consolidate,
    is_blocked,
    metadata_files,
    new_identity,
)
from vaxcube.cube.variables import RESULTS, TRUTH_ATTRS, blank
from vaxcube.errors import CubeError
from vaxcube.pipeline.store.chunks import ChunkFiles, block_key, chunk_key, listing_of
from vaxcube.pipeline.store.snapshot import Snapshot
from vaxcube.pipeline.task import STORED
from vaxcube.summary.cells import study_of

#: The most estimates in a block of a cube that comes from memory.
_ESTIMATES_PER_BLOCK = 2**16

_Files = Iterator[tuple[str, bytes]]
#: This reads an array over a span along each of its dimensions.
_Reader = Callable[[Array, list[slice]], NDArray[Any]]


def write_archive(cube: Snapshot | xr.Dataset, file: BinaryIO) -> None:
    files = _files_of_snapshot(cube) if isinstance(cube, Snapshot) else _files_of_dataset(cube)
    with zipfile.ZipFile(file, "w") as archive:
        for key, content in files:
            # The chunks are compressed already. With no dates, equal cubes give equal archives.
            entry = zipfile.ZipInfo(key)
            entry.external_attr = 0o100644 << 16
            archive.writestr(entry, content)


def is_archive_of(cube: Snapshot | xr.Dataset, path: Path) -> bool:
    """Return whether a file is an archive of the same study, or of the cube before it grew."""
    try:
        earlier = Snapshot(path, blocks=())
    except CubeError:
        return False
    lineage = cube.identity.get("lineage") if isinstance(cube, Snapshot) else None
    is_same = all(earlier.attrs.get(key) == cube.attrs.get(key) for key in ("study", "revisions"))
    return is_same or (lineage is not None and lineage == earlier.identity.get("lineage"))


def _files_of_snapshot(cube: Snapshot) -> _Files:
    """Yield the store's files in its own format, with only the results that its ledger listed."""
    for key, document in {CONSOLIDATED: consolidate(cube.documents), **cube.documents}.items():
        yield key, json.dumps(document, indent=2).encode()

    def read(array: Array, spans: list[slice]) -> NDArray[Any]:
        if not is_blocked(array):
            return cube.whole(array.name)
        name = STORED if array.name == STORED_ARRAY else array.name
        return cube.read(name, [np.arange(span.start, span.stop) for span in spans])

    yield from _chunks(cube.files, cube.arrays, cube.layout, sorted(cube.ledger), read)


def _files_of_dataset(cube: xr.Dataset) -> _Files:
    """Yield the files of a new store in the current format."""
    dims = _dimensions_of_whole(cube)
    variables = {
        str(n): v.transpose(*dims, missing_dims="ignore") for n, v in cube.variables.items()
    }
    variables[STORED_ARRAY] = variables["status"] != Status.PENDING
    variables[GOAL_ARRAY] = _goal(cube, variables[STORED_ARRAY])
    *cells, estimators, replicates = variables["status"].shape
    shape = (*cells, replicates)
    layout = Layout(shape, tile_within(shape, _ESTIMATES_PER_BLOCK // estimators))
    chunks = dict(zip(dims, (*layout.chunk[:-1], estimators, layout.chunk[-1]), strict=True))
    arrays = {}
    for name, variable in variables.items():
        own = tuple(map(str, variable.dims))
        dtype = variable.values.astype(str).dtype if variable.dtype.kind in "OT" else variable.dtype
        attrs = {} if name in (STORED_ARRAY, GOAL_ARRAY) else dict(variable.attrs)
        if name in TRUTH_ATTRS:  # By this, plain xarray knows that `estimand` is a coordinate.
            attrs["coordinates"] = "estimand"
        array = Array(name, own, variable.shape, variable.shape, dtype.str, attrs)
        is_cut = is_blocked(array)
        arrays[name] = (
            array._replace(chunks=tuple(map(chunks.__getitem__, own))) if is_cut else array
        )
    identity = new_identity()
    try:
        attrs = cube.attrs | {"format_version": FORMAT_VERSION}
        metadata = metadata_files(arrays.values(), attrs, identity)
    except TypeError as error:
        raise CubeError(f"An attribute of that dataset cannot be stored: {error}.") from None
    yield from metadata.items()

    def read(array: Array, spans: list[slice]) -> NDArray[Any]:
        return dask.compute(variables[array.name][tuple(spans)].data, scheduler="synchronous")[0]

    files = ChunkFiles(Path(), identity["generation"])
    yield from _chunks(files, arrays, layout, layout.blocks(), read)


def _dimensions_of_whole(cube: xr.Dataset) -> tuple[str, ...]:
    """Return the dimensions of a dataset, if it holds all that its study says and nothing else."""
    study = study_of(cube)
    if study is None or not {"revisions", "versions"} <= cube.attrs.keys():
        raise _not_whole("it has lost the cube's attributes")
    stated = json.loads(cube.attrs["study"])
    labels = {axis.name: list(axis.labels) for axis in study.grid.axes}
    labels |= {"estimator": stated["estimators"], "replicate": list(range(stated["replicates"]))}
    for dim, wanted in labels.items():
        if dim not in cube.dims or cube[dim].values.tolist() != wanted:
            raise _not_whole(f"its values of {dim} are not those of its study")
    for name in (*RESULTS, "truth", "estimand", "cases_vaccine", "cases_control", "enrolled"):
        if name not in cube:
            raise _not_whole(f"it lacks {name}")
    per_trial = set(labels) - {"estimator"}
    for key, variable in cube.variables.items():
        own = set(variable.dims)
        if key in RESULTS:
            fits = own == set(labels) and variable.dtype == RESULTS[str(key)].dtype
        elif "replicate" in own and key != "replicate":
            fits = own == per_trial and variable.dtype.kind in "fb"
        else:
            fits = own <= set(labels)
        if not fits:
            raise _not_whole(f"{key} does not have the dimensions or the type that a cube gives it")
    return tuple(labels)


def _not_whole(reason: str) -> CubeError:
    return CubeError(
        f"A .zip holds a whole cube, and this is not one: {reason}. "
        "Export a slice as .parquet or .csv."
    )


def _goal(cube: xr.Dataset, stored: xr.Variable) -> xr.Variable:
    """Return the replicates that each cell should have, which `target_mcse` may have lowered."""
    axes, replicates = stored.dims[:-2], stored.shape[-1]
    goal = np.full(stored.shape[:-2], replicates, "<i8")
    if json.loads(cube.attrs["study"]).get("target_mcse"):
        done = stored.all("estimator").sum("replicate").values
        if "source" not in cube.encoding:  # A run in memory returns only a finished cube.
            goal = np.where(done > 0, done, goal)
        elif (source := _source_of(cube)) is not None:
            goal = source.whole(GOAL_ARRAY)
    return xr.Variable(axes, goal)


def _source_of(cube: xr.Dataset) -> Snapshot | None:
    try:
        source = Snapshot(Path(cube.encoding["source"]), blocks=())
    except CubeError:
        return None
    return source if source.attrs["study"] == cube.attrs["study"] else None


def _chunks(
    files: ChunkFiles,
    arrays: Mapping[str, Array],
    layout: Layout,
    blocks: Iterable[Block],
    read: _Reader,
) -> _Files:
    for array in arrays.values():
        if not is_blocked(array):
            values = read(array, [slice(0, length) for length in array.shape])
            yield chunk_key(array), files.encode(chunk_key(array), array, values)
    flags = arrays[STORED_ARRAY]

    def padded(array: Array, block: Block) -> NDArray[Any]:
        *cells, replicates = layout.region(block)
        estimators = [slice(0, flags.shape[-2])] * ("estimator" in array.dims)
        values, chunk = (
            read(array, [*cells, *estimators, replicates]),
            blank(array.chunks, array.dtype),
        )
        chunk[tuple(map(slice, values.shape))] = values
        return chunk

    for block in blocks:
        if (stored := padded(flags, block)).any():
            listing = listing_of(stored)
            for array in filter(is_blocked, arrays.values()):
                key = block_key(array, block)
                yield key, files.encode(key, array, padded(array, block), listing)
