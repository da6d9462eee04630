"""A block's place in a store, as the task that fills it sees it."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from vaxcube.cube.layout import Block
from vaxcube.cube.metadata import Array
from vaxcube.cube.variables import blank
from vaxcube.errors import RunError
from vaxcube.pipeline.store.chunks import block_key, encode, read_chunk, write_files
from vaxcube.pipeline.task import STORED, Chunks


@dataclass(frozen=True)
class StoreSlot:
    root: Path
    scratch: Path
    #: The arrays that have a chunk for each block, STORED among them.
    arrays: Mapping[str, Array]
    block: Block

    def load(self) -> Chunks:
        if not self.scratch.is_dir():
            raise RunError(
                f"A worker cannot see {self.root}. Workers write the cube themselves, "
                "so it must be on a file system that they all share."
            )
        keys = {name: block_key(array, self.block) for name, array in self.arrays.items()}
        if not (self.root / keys[STORED]).exists():
            return {name: blank(array.chunks, array.dtype) for name, array in self.arrays.items()}
        return {name: read_chunk(self.root, keys[name], a) for name, a in self.arrays.items()}

    def save(self, chunks: Chunks) -> None:
        """The ledger's chunk goes last, once all the others are on disk."""
        files = {
            name: (block_key(array, self.block), encode(array, chunks[name]))
            for name, array in self.arrays.items()
        }
        ledger = files.pop(STORED)
        try:
            write_files(self.root, self.scratch, dict(files.values()))
            write_files(self.root, self.scratch, dict([ledger]))
        except OSError as error:
            raise cannot_write(self.root, error) from None


def cannot_write(root: Path, error: OSError) -> RunError:
    return RunError(
        f"Cannot write to {root}: {error.strerror or error}. "
        "What was stored is kept; run again to go on from there."
    )
