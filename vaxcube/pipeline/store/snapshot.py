"""Reading a store as it stood at one moment, while a run may go on writing to it."""

import itertools
import json
import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vaxcube.core.record import Ints
from vaxcube.cube.layout import Block, Layout
from vaxcube.cube.metadata import (
    FORMAT_VERSION,
    GOAL_ARRAY,
    LEDGER,
    STORED_ARRAY,
    Array,
    arrays_of,
    describes_cube,
    metadata_is_whole,
    read_documents,
    read_identity,
)
from vaxcube.cube.variables import blank
from vaxcube.errors import CubeError, DamagedCubeError
from vaxcube.pipeline.store.chunks import block_key, chunk_key, damage, decode, read_chunk
from vaxcube.pipeline.store.workspace import readable_path
from vaxcube.pipeline.task import STORED
from vaxcube.study import Study
from vaxcube.study.parsing import parse_study


class Snapshot:
    """Only the ledger is read at first. Results that it did not list then stay pending."""

    def __init__(self, path: Path) -> None:
        self._path = path.resolve()
        self._load()
        while self._was_replaced():
            self._load()

    def _load(self) -> None:
        self.root = readable_path(self._path)
        documents = read_documents(self.root)
        if not describes_cube(documents):
            problem = "is not a vaxcube cube" if self.root.exists() else "there is no such cube"
            raise CubeError(f"{self._path}: {problem}.")
        self.attrs = documents[".zattrs"]
        if self.attrs["format_version"] not in range(1, FORMAT_VERSION + 1):
            raise CubeError(
                f"{self._path}: the cube has format {self.attrs['format_version']}, and this "
                f"vaxcube reads up to {FORMAT_VERSION}. Upgrade vaxcube."
            )
        self.identity = read_identity(self.root)
        self.arrays = arrays_of(documents)
        flags = self.arrays[STORED_ARRAY]
        self.layout = Layout(*((*s[:-2], s[-1]) for s in (flags.shape, flags.chunks)))
        self.ledger = dict(self._ledger_files())

    def _ledger_files(self) -> Iterator[tuple[Block, bytes]]:
        name = re.compile(rf"\d+(\.\d+){{{len(self.layout.shape)}}}")
        for file in (self.root / STORED_ARRAY).glob("*"):
            if name.fullmatch(file.name):
                *cells, _, run = map(int, file.name.split("."))
                try:
                    yield (*cells, run), file.read_bytes()
                except FileNotFoundError:  # a run has just struck it out as damaged
                    continue

    def _was_replaced(self) -> bool:
        return read_identity(self.root) != self.identity

    @property
    def study(self) -> Study:
        return parse_study(json.loads(self.attrs["study"]), str(self.root))

    @cached_property
    def blocked(self) -> dict[str, Array]:
        """The arrays that have a chunk for each block, with the ledger's flags as STORED."""
        return {
            STORED if name == STORED_ARRAY else name: array
            for name, array in self.arrays.items()
            if "replicate" in array.dims and name != "replicate"
        }

    @property
    def known(self) -> list[str]:
        """The names of the coordinates and of the true values."""
        return [n for n in self.arrays if n not in self.blocked and not n.startswith(f"{LEDGER}/")]

    def whole(self, name: str) -> NDArray[Any]:
        """An array that is one chunk."""
        array = self.arrays[name]
        return read_chunk(self.root, chunk_key(array, [0] * len(array.dims)), array)

    @cached_property
    def labels(self) -> dict[str, NDArray[Any]]:
        """Along each dimension but the replicates, which are their own positions."""
        return {name: self.whole(name) for name in self.arrays[STORED_ARRAY].dims[:-1]}

    def stored(self, block: Block) -> NDArray[np.bool_]:
        array = self.arrays[STORED_ARRAY]
        return decode(self.root, block_key(array, block), array, self.ledger[block])

    def chunk(self, name: str, block: Block) -> NDArray[Any]:
        """A listed block's chunk, blank wherever the ledger did not vouch for it."""
        array, stored = self.blocked[name], self.stored(block)
        if name == STORED:
            return stored
        values = read_chunk(self.root, block_key(array, block), array)
        if not stored.all():
            vouched = stored if values.ndim == stored.ndim else stored.any(axis=-2)
            values[~vouched] = blank((), array.dtype)
        return values

    def read(self, name: str, positions: Sequence[Ints]) -> NDArray[Any]:
        """A variable at every combination of the positions along its dimensions."""
        try:
            values = self._gather(name, positions)
            if name == STORED or not self._was_replaced():
                return values
        except DamagedCubeError:
            if not self._was_replaced():
                raise
        return self._read_from_successor(name, positions)

    def _gather(self, name: str, positions: Sequence[Ints]) -> NDArray[Any]:
        array = self.blocked[name]
        values = blank(tuple(len(along) for along in positions), array.dtype)
        by_dimension = [_by_chunk(*pair) for pair in zip(positions, array.chunks, strict=True)]
        cells = len(self.layout.shape) - 1
        for parts in itertools.product(*by_dimension):
            index, targets, sources = zip(*parts, strict=True)
            if (block := (*index[:cells], index[-1])) in self.ledger:
                values[_box(targets)] = self.chunk(name, block)[_box(sources)]
        return values

    def _read_from_successor(self, name: str, positions: Sequence[Ints]) -> NDArray[Any]:
        """The cube was extended since: the same results are in it, under the same labels."""
        successor = Snapshot(self._path)
        if successor.identity.get("lineage") != self.identity.get("lineage"):
            raise CubeError(f"{self._path}: the cube was overwritten. Open it again.")
        dims = self.blocked[name].dims
        moved = [
            positions_of(self.labels[dim][along], successor.labels[dim])
            for dim, along in zip(dims[:-1], positions, strict=False)
        ]
        values = successor.read(name, [*moved, positions[-1]])
        if "estimator" in dims:
            stored = self._gather(STORED, positions)
        else:
            everyone = np.arange(len(self.labels["estimator"]))
            stored = self._gather(STORED, [*positions[:-1], everyone, positions[-1]]).max(axis=-2)
        values[~stored] = blank((), values.dtype.str)
        return values

    def damage(self) -> dict[Block, DamagedCubeError]:
        """Read every listed block in full; the first fault of each that has one."""
        faults = {}
        for block in self.ledger:
            try:
                self.stored(block)
                for array in self.blocked.values():
                    read_chunk(self.root, block_key(array, block), array)
            except DamagedCubeError as fault:
                faults[block] = fault
        return faults

    def frame_damage(self) -> list[DamagedCubeError]:
        """The faults in all but the results: labels, `truth` and metadata."""
        faults = []
        for name in (*self.known, GOAL_ARRAY):
            try:
                self.whole(name)
            except DamagedCubeError as fault:
                faults.append(fault)
        if not metadata_is_whole(self.root):
            faults.append(damage(self.root, "a metadata file is missing or altered"))
        return faults


def positions_of(wanted: NDArray[Any], labels: NDArray[Any]) -> Ints:
    """Where each wanted label is among `labels`; -1 if it is not."""
    places = {label: place for place, label in enumerate(labels.tolist())}
    return np.array([places.get(label, -1) for label in wanted.tolist()], np.int64)


def _by_chunk(positions: Ints, size: int) -> list[tuple[int, Ints, Ints]]:
    """For each chunk touched: its index, the places in the output and those in the chunk."""
    chunks = positions // size
    order = np.argsort(chunks, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(chunks[order])) + 1)
    return [(int(chunks[g[0]]), g, positions[g] % size) for g in groups if g.size]


def _box(positions: Sequence[Ints]) -> tuple[Any, ...]:
    """An index for every combination; slices where they will do, being much faster."""
    if all((np.diff(along) == 1).all() for along in positions):
        return tuple(slice(along[0], along[-1] + 1) for along in positions)
    return np.ix_(*positions)
