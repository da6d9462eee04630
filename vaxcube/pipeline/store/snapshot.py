"""Reading a store as it stood at one moment, while a run may go on writing to it."""

import itertools
import json
import logging
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vaxcube.core.record import Ints
from vaxcube.cube.archive import open_folder
from vaxcube.cube.layout import Block, Layout
from vaxcube.cube.location import readable_path
from vaxcube.cube.metadata import (
    GOAL_ARRAY,
    IDENTITY,
    LEDGER,
    STORED_ARRAY,
    Array,
    Folder,
    arrays_of,
    is_blocked,
    is_cube,
    metadata_is_whole,
    read_documents,
    read_fingerprint,
)
from vaxcube.cube.variables import TRUTH_ARRAYS, blank
from vaxcube.errors import CubeError, DamagedCubeError
from vaxcube.pipeline.store.chunks import ChunkFiles, block_key, chunk_key, damage
from vaxcube.pipeline.task import STORED
from vaxcube.study import Study
from vaxcube.study.loading import is_study
from vaxcube.study.parsing import parse_study

#: A file as it was read: its content, None if it was missing, or why it was unreadable.
_Content = bytes | DamagedCubeError | None
_MAX_ATTEMPTS = 20


class Snapshot:
    """A cube's metadata, labels, true values and ledger, as they were when it was opened.

    Results are read on demand, and those that the ledger did not list stay pending. Given `blocks`,
    only their entries of the ledger are read, in a time that does not grow with the cube.
    """

    def __init__(self, path: Path, blocks: Sequence[Block] | None = None) -> None:
        self.path = path.resolve()
        for _ in range(_MAX_ATTEMPTS):
            self.root: Folder = open_folder(readable_path(self.path))
            self._fingerprint = read_fingerprint(self.root)
            if self.was_replaced():
                continue
            try:
                self._load(blocks)
            except CubeError:
                if not self.was_replaced():
                    raise
            else:
                if not self.was_replaced():
                    return
        raise CubeError(f"{self.path}: the cube keeps changing while it is read. Try again.")

    def _load(self, blocks: Sequence[Block] | None) -> None:
        if not is_cube(self.root):
            problem = "is not a vaxcube cube" if self.root.exists() else "there is no such cube"
            raise CubeError(f"{self.path}: {problem}.")
        self.documents = read_documents(self.root, is_study)
        self.attrs, self.identity = self.documents[".zattrs"], self.documents[IDENTITY]
        generation = self.identity["generation"] if self.attrs["format_version"] > 1 else None
        self.files = ChunkFiles(self.root, generation)
        self.arrays = arrays_of(self.documents)
        flags = self.arrays[STORED_ARRAY]
        self.layout = Layout(*((*s[:-2], s[-1]) for s in (flags.shape, flags.chunks)))
        # The true values are read against their order of writing, so they agree with each other.
        names = dict.fromkeys([*TRUTH_ARRAYS[::-1], *self.arrays])
        single = [a for name in names if (a := self.arrays.get(name)) and not is_blocked(a)]
        self._single = {array.name: self._content(chunk_key(array)) for array in single}
        self.ledger = dict(self._ledger_files(self._listed_blocks() if blocks is None else blocks))

    def _content(self, key: str) -> _Content:
        try:
            return self.files.read_bytes(key)
        except DamagedCubeError as fault:
            return fault

    def _decode(self, key: str, array: Array, content: _Content) -> NDArray[Any]:
        if isinstance(content, DamagedCubeError):
            raise DamagedCubeError(str(content))
        return self.files.decode(key, array, content)

    def _listed_blocks(self) -> Iterator[Block]:
        folder, counts = self.root / STORED_ARRAY, self.layout.counts
        try:
            names = [file.name for file in folder.iterdir()] if folder.is_dir() else []
        except OSError as error:
            raise CubeError(f"{folder}: cannot be read: {error.strerror}.") from None
        for name in filter(re.compile(rf"(\d+\.){{{len(counts) - 1}}}0\.\d+").fullmatch, names):
            *cells, _, run = map(int, name.split("."))
            if all(place < count for place, count in zip((*cells, run), counts, strict=True)):
                yield (*cells, run)

    def _ledger_files(self, blocks: Iterable[Block]) -> Iterator[tuple[Block, _Content]]:
        for block in blocks:
            if (content := self._content(block_key(self.arrays[STORED_ARRAY], block))) is not None:
                yield block, content

    def was_replaced(self) -> bool:
        """Return whether the cube has been extended or overwritten since it was opened."""
        if read_fingerprint(self.root) != self._fingerprint:
            return True
        return isinstance(self.root, Path) and readable_path(self.path) != self.root

    def warn_if_displaced(self) -> None:
        """Say where the cube is, if a replacement has left it at another path than its own."""
        if isinstance(self.root, Path) and self.root != self.path:
            logging.getLogger("vaxcube").warning(
                f"{self.path} was being replaced, and the whole cube is in {self.root}. "
                f"Running its study into {self.path} puts it back."
            )

    @property
    def study(self) -> Study:
        return parse_study(json.loads(self.attrs["study"]), str(self.root))

    @cached_property
    def blocked(self) -> dict[str, Array]:
        """The arrays that have a chunk for each block, with the ledger's flags as STORED."""
        return {
            STORED if name == STORED_ARRAY else name: array
            for name, array in self.arrays.items()
            if is_blocked(array)
        }

    @property
    def known(self) -> list[str]:
        """The names of the coordinates and of the true values."""
        return [n for n in self.arrays if n not in self.blocked and not n.startswith(f"{LEDGER}/")]

    def whole(self, name: str) -> NDArray[Any]:
        """Return an array that is stored as one chunk."""
        array = self.arrays[name]
        return self._decode(chunk_key(array), array, self._single[name])

    @cached_property
    def labels(self) -> dict[str, NDArray[Any]]:
        """The labels along each dimension except `replicate`."""
        return {name: self.whole(name) for name in self.arrays[STORED_ARRAY].dims[:-1]}

    def stored(self, block: Block) -> NDArray[np.bool_]:
        array = self.arrays[STORED_ARRAY]
        return self._decode(block_key(array, block), array, self.ledger[block])

    def chunk(self, name: str, block: Block) -> NDArray[Any]:
        """Read a block's chunk, with pending values wherever the ledger listed no result."""
        array, stored = self.blocked[name], self.stored(block)
        if name == STORED:
            return stored
        values = self.files.read(block_key(array, block), array, stored)
        if not stored.all():
            listed = stored if values.ndim == stored.ndim else stored.any(axis=-2)
            values[~listed] = blank((), array.dtype)
        return values

    def read(self, name: str, positions: Sequence[Ints]) -> NDArray[Any]:
        """Read a variable at every combination of the positions along its dimensions."""
        try:
            values = self._gather(name, positions)
            if name == STORED or not self.was_replaced():
                return values
        except DamagedCubeError:
            if not self.was_replaced():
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
        """Read the same results, by their labels, from the extension that replaced the cube."""
        successor = Snapshot(self.path)
        if successor.identity.get("lineage") != self.identity.get("lineage"):
            raise CubeError(f"{self.path}: the cube was overwritten. Open it again.")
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
        """Read every listed block in full, and return the first fault of each damaged one."""
        faults = {}
        for block in self.ledger:
            try:
                stored = self.stored(block)
                for array in (a for name, a in self.blocked.items() if name != STORED):
                    self.files.read(block_key(array, block), array, stored)
            except DamagedCubeError as fault:
                faults[block] = fault
        return faults

    def metadata_damage(self) -> list[DamagedCubeError]:
        """Return the faults in the labels, the true values and the metadata files."""
        faults = []
        for name in (*self.known, GOAL_ARRAY):
            try:
                self.whole(name)
            except DamagedCubeError as fault:
                faults.append(fault)
        if not metadata_is_whole(self.root, self.documents):
            faults.append(damage(self.root, "a metadata file is missing or altered"))
        return faults


def positions_of(wanted: NDArray[Any], labels: NDArray[Any]) -> Ints:
    """Return the position of each wanted label among `labels`, or -1 if it is absent."""
    places = {label: place for place, label in enumerate(labels.tolist())}
    return np.array([places.get(label, -1) for label in wanted.tolist()], np.int64)


def _by_chunk(positions: Ints, size: int) -> list[tuple[int, Ints, Ints]]:
    """Group positions by chunk: its index, their places in the output, and those in the chunk."""
    chunks = positions // size
    order = np.argsort(chunks, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(chunks[order])) + 1)
    return [(int(chunks[g[0]]), g, positions[g] % size) for g in groups if g.size]


def _box(positions: Sequence[Ints]) -> tuple[Any, ...]:
    """Index every combination of positions, with slices where possible since they are faster."""
    if all((np.diff(along) == 1).all() for along in positions):
        return tuple(slice(along[0], along[-1] + 1) for along in positions)
    return np.ix_(*positions)
