"""One block's files in a store, as the task that computes the block reads and writes them."""

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from vaxcube.cube.layout import Block
from vaxcube.cube.metadata import Array
from vaxcube.cube.variables import blank
from vaxcube.errors import DamagedCubeError, RunError
from vaxcube.pipeline.store.chunks import (
    ChunkFiles,
    block_key,
    listing_of,
    remove_chunk,
    write_files,
)
from vaxcube.pipeline.task import STORED, Chunks


@dataclass(frozen=True)
class BlockFiles:
    root: Path
    generation: str | None
    scratch: Path
    #: The arrays that have a chunk for each block, STORED among them.
    arrays: Mapping[str, Array]
    block: Block

    @property
    def _files(self) -> ChunkFiles:
        return ChunkFiles(self.root, self.generation)

    def _key(self, name: str) -> str:
        return block_key(self.arrays[name], self.block)

    def load(self) -> Chunks:
        """Read the block. If it is absent or damaged, all of its results are pending."""
        with contextlib.suppress(DamagedCubeError):
            if chunks := self.read():
                return chunks
        return {name: blank(array.chunks, array.dtype) for name, array in self.arrays.items()}

    def read(self) -> Chunks | None:
        """Read and check the block, or return None if the ledger does not list it."""
        if not self.scratch.is_dir():
            raise RunError(
                f"A worker cannot see {self.root}. Workers write the cube themselves, "
                "so it must be on a file system that they all share."
            )
        if (stored := self._stored()) is None:
            return None
        results = {name: array for name, array in self.arrays.items() if name != STORED}
        chunks = {n: self._files.read(self._key(n), array, stored) for n, array in results.items()}
        return chunks | {STORED: stored}

    def _stored(self) -> NDArray[np.bool_] | None:
        if (raw := self._files.read_bytes(self._key(STORED))) is None:
            return None
        return self._files.decode(self._key(STORED), self.arrays[STORED], raw)

    def save(self, chunks: Chunks) -> None:
        """Write the block. The ledger's chunk goes last, once all the others are on disk."""
        listing = listing_of(chunks[STORED])
        files = {
            self._key(name): self._files.encode(self._key(name), array, chunks[name], listing)
            for name, array in self.arrays.items()
        }
        if self._is_overtaken(chunks[STORED]):
            return
        ledger = {self._key(STORED): files.pop(self._key(STORED))}
        try:
            write_files(self.root, self.scratch, files)
            write_files(self.root, self.scratch, ledger)
        except OSError as error:
            raise cannot_write(self.root, error) from None

    def _is_overtaken(self, own: NDArray[np.bool_]) -> bool:
        """Return whether a second worker has stored more, as when Dask took this one for lost."""
        with contextlib.suppress(DamagedCubeError):
            if (stored := self._stored()) is not None and (stored > own).any():
                return not (own > stored).any() and self.read() is not None
        return False

    def discard(self) -> None:
        """Remove the block, its ledger chunk first, so that it is pending again."""
        for name in dict.fromkeys([STORED, *self.arrays]):
            remove_chunk(self.root / self._key(name))


def cannot_write(root: Path, error: OSError) -> RunError:
    return RunError(
        f"Cannot write to {root}: {error.strerror or error}. "
        "What was stored is kept; run again to go on from there."
    )
