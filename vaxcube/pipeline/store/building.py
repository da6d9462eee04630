"""Building a store from a schema, with whatever results an earlier one holds."""

import contextlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from vaxcube.core.record import Floats, Ints
from vaxcube.cube.layout import Block
from vaxcube.cube.metadata import GOAL_ARRAY, STORED_ARRAY, Array, metadata_files, new_identity
from vaxcube.cube.variables import (
    REFERENCE_ATTRS,
    REFERENCE_MCSE,
    REFERENCE_TIME,
    REFERENCE_TRIALS,
    REFERENCE_TRUTH,
    TRUTH_ATTRS,
    blank,
)
from vaxcube.errors import DamagedCubeError
from vaxcube.pipeline.schema import CubeSchema, Known, blank_reference_arrays
from vaxcube.pipeline.store.blocks import BlockFiles
from vaxcube.pipeline.store.chunks import ChunkFiles, chunk_key, sync_folder, write_synced
from vaxcube.pipeline.store.snapshot import Snapshot, positions_of
from vaxcube.pipeline.store.workspace import Workspace
from vaxcube.pipeline.task import STORED, Chunks
from vaxcube.study.estimands import window_end


def build_store(
    schema: CubeSchema, workspace: Workspace, earlier: Snapshot | None, is_finished: bool = False
) -> None:
    """Build a store and install it as the cube.

    Until that last step the cube is untouched, so a crash or a full disk loses nothing.
    `is_finished` says that the earlier cube holds every trial that the study asks for.
    """
    scratch = workspace.new_scratch()
    staged, grid = scratch / "cube", schema.study.grid
    identity = new_identity()
    goal, attrs = np.full(grid.shape, schema.study.replicates), dict(schema.attrs)
    if earlier:
        identity["lineage"] = earlier.identity.get("lineage", identity["lineage"])
        schema, attrs = _with_reference_trials(schema, earlier), attributes_after(schema, earlier)
        if is_finished:
            attrs["revisions"] = earlier.attrs["revisions"]
            with contextlib.suppress(DamagedCubeError):
                goal = _over_new_axes(schema, earlier, GOAL_ARRAY).astype(goal.dtype)
    known = {**schema.known, GOAL_ARRAY: Known(grid.names, goal, {})}
    _create(schema, staged, known, attrs, identity)
    if earlier:
        arrays = Snapshot(staged).blocked
        for block, chunks in _carried_over(schema, earlier, arrays):
            BlockFiles(staged, identity["generation"], scratch, arrays, block).save(chunks)
    workspace.install(staged)


def attributes_after(schema: CubeSchema, earlier: Snapshot) -> dict[str, Any]:
    """Return the schema's attributes, with also the versions that wrote the earlier results."""
    before = json.loads(earlier.attrs["versions"])
    now = [entry for entry in json.loads(schema.attrs["versions"]) if entry not in before]
    return {**schema.attrs, "versions": json.dumps(before + now)}


def _earlier_positions(schema: CubeSchema, earlier: Snapshot) -> list[Ints]:
    """Return each label's position in the earlier cube, or -1, along the axes and `estimator`."""
    # The labels come from its study, which is whole even if a coordinate's chunk is not.
    before = earlier.study
    labels = [*(axis.labels for axis in before.grid.axes), before.estimator_names]
    dims = (*before.grid.names, "estimator")
    return [
        positions_of(schema.known[dim].values, np.array(old))
        for dim, old in zip(dims, labels, strict=True)
    ]


def _over_new_axes(schema: CubeSchema, earlier: Snapshot, name: str) -> Floats:
    """Return an earlier array over the new axes, with NaN in the cells that are new."""
    values = earlier.whole(name).astype(float)
    for axis, positions in enumerate(_earlier_positions(schema, earlier)[:-1]):
        gap = np.full_like(values.take([0], axis), np.nan)
        values = np.concatenate([values, gap], axis).take(positions, axis)
    return values


def _with_reference_trials(schema: CubeSchema, earlier: Snapshot) -> CubeSchema:
    """Keep the earlier cube's reference trials, unless a cell now needs other ones."""
    if REFERENCE_TIME not in earlier.arrays:
        return schema
    try:
        kept = {name: _over_new_axes(schema, earlier, name) for name in REFERENCE_ATTRS}
    except DamagedCubeError:
        return schema
    truth, mcse = (schema.known[name].values.copy() for name in TRUTH_ATTRS)
    for index in map(tuple, np.argwhere(schema.awaits_reference).tolist()):
        wanted = window_end(schema.study.cell(index)), schema.reference_trials
        if (kept[REFERENCE_TIME][index], kept[REFERENCE_TRIALS][index]) == wanted:
            truth[index][schema.estimates_efficacy] = kept[REFERENCE_TRUTH][index]
            mcse[index][schema.estimates_efficacy] = kept[REFERENCE_MCSE][index]
        else:
            for values in kept.values():
                values[index] = np.nan
    known = {**schema.known, **blank_reference_arrays(schema.study)}
    for name, values in (kept | {"truth": truth, "truth_mcse": mcse}).items():
        known[name] = known[name]._replace(values=values)
    return replace(schema, known=known)


def _create(
    schema: CubeSchema,
    path: Path,
    known: Mapping[str, Known],
    attrs: dict[str, Any],
    identity: dict[str, Any],
) -> None:
    arrays, chunks = list(_arrays(schema, known)), ChunkFiles(path, identity["generation"])
    files = metadata_files(arrays, attrs, identity)
    for array in arrays:
        (path / array.name).mkdir(parents=True)
        if array.name in known:
            key = chunk_key(array)
            files[key] = chunks.encode(key, array, known[array.name].values)
    for key, content in files.items():
        write_synced(path / key, content)
    for folder in {(path / key).parent for key in files}:
        sync_folder(folder)


def _arrays(schema: CubeSchema, known: Mapping[str, Known]) -> Iterator[Array]:
    for name, (dims, values, attrs) in known.items():
        listed = {"coordinates": "estimand"} if name in TRUTH_ATTRS else {}
        yield Array(name, dims, values.shape, values.shape, values.dtype.str, {**attrs, **listed})
    for name, (dtype, attrs) in {**schema.variables, STORED_ARRAY: ("|b1", {})}.items():
        shape, chunks = schema.shape(name), schema.shape(name, schema.layout.chunk)
        yield Array(name, schema.dims(name), shape, chunks, dtype, attrs)


def _carried_over(
    schema: CubeSchema, earlier: Snapshot, arrays: Mapping[str, Array]
) -> Iterator[tuple[Block, Chunks]]:
    """Yield the earlier cube's results, cut into the new blocks."""
    before, sources = earlier.study, _earlier_positions(schema, earlier)
    for block in schema.layout.blocks(before.replicates):
        *cells, run = schema.layout.region(block)
        old = [source[span] for source, span in zip(sources, (*cells, slice(None)), strict=True)]
        old.append(np.arange(run.start, min(run.stop, before.replicates)))
        if earlier.read(STORED, [along[along >= 0] for along in old]).any():
            yield block, {name: _copy(earlier, name, array, old) for name, array in arrays.items()}


def _copy(earlier: Snapshot, name: str, array: Array, old: list[Ints]) -> Any:
    """Build a new chunk from these positions in the earlier cube, where -1 means none."""
    old = old if "estimator" in array.dims else [*old[:-2], old[-1]]
    chunk = blank(array.chunks, array.dtype)
    if name in earlier.blocked:
        kept = earlier.read(name, [along[along >= 0] for along in old])
        chunk[np.ix_(*(np.flatnonzero(along >= 0) for along in old))] = kept
    return chunk
