"""A locked store as the destination of a run. Results reach it from the workers directly."""

import contextlib
import json
import logging
import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vaxcube.core.record import Ints
from vaxcube.cube.layout import Block
from vaxcube.cube.location import round_path
from vaxcube.cube.metadata import GOAL_ARRAY
from vaxcube.cube.variables import TRUTH_ARRAYS
from vaxcube.errors import DamagedCubeError
from vaxcube.pipeline.destination import Round
from vaxcube.pipeline.store.blocks import BlockFiles
from vaxcube.pipeline.store.chunks import chunk_key, write_files
from vaxcube.pipeline.store.snapshot import Snapshot
from vaxcube.pipeline.store.workspace import Workspace
from vaxcube.pipeline.task import STORED, Chunks, Executor
from vaxcube.text import count

#: The driver checks up to this many results itself, and has the workers check any more.
_MAX_RESULTS_CHECKED_HERE, _BLOCKS_PER_CHECK = 2**27, 16


@dataclass(frozen=True)
class _Check:
    """A task that reads some blocks in full, and returns those that are damaged."""

    blocks: Sequence[BlockFiles]

    def run(self) -> list[Block]:
        damaged = []
        for files in self.blocks:
            try:
                files.read()
            except DamagedCubeError:
                damaged.append(files.block)
        return damaged

    def describe(self) -> str:
        return "a check of stored blocks"


class WritableStore:
    """Unless `is_checked`, the store continues an earlier driver's run, and is checked last."""

    seconds_between_saves = 25.0

    def __init__(self, workspace: Workspace, is_checked: bool) -> None:
        self._workspace, self._round_file = workspace, round_path(workspace.cube)
        self._scratch = workspace.new_scratch()
        self._cube = Snapshot(workspace.cube, blocks=())
        self._reader: Snapshot | None = None
        self.layout = self._cube.layout
        self.goal = self._cube.whole(GOAL_ARRAY)
        self.truths = {n: self._cube.whole(n) for n in TRUTH_ARRAYS if n in self._cube.arrays}
        #: The blocks that have yet to be checked, or None for all.
        self._unchecked: set[Block] | None = set() if is_checked else None
        if is_checked:
            self.record_round(None)

    def begin_round(self) -> None:
        self._scratch, self._reader = self._workspace.new_scratch(), None

    def recorded_round(self) -> Round | None:
        with contextlib.suppress(OSError, ValueError, zlib.error):
            generation, replicates, rows = json.loads(
                zlib.decompress(self._round_file.read_bytes())
            )
            if generation == self._cube.files.generation:
                return Round(replicates, {tuple(block): trials for block, trials in rows})
        return None

    def record_round(self, current: Round | None) -> None:
        with contextlib.suppress(OSError):  # Without the record, a successor reads the ledger.
            if current is None:
                self._round_file.unlink(missing_ok=True)
                return
            record = self._cube.files.generation, current.replicates, list(current.left.items())
            staged = Path(self._scratch, self._round_file.name)
            staged.write_bytes(zlib.compress(json.dumps(record).encode(), 1))
            staged.replace(self._round_file)

    def stored(self, block: Block) -> NDArray[np.bool_] | None:
        if block in (cube := self.reader()).ledger:
            with contextlib.suppress(DamagedCubeError):
                return cube.stored(block)
        return None

    def storage(self, block: Block) -> BlockFiles:
        if self._unchecked is not None:
            self._unchecked.add(block)
        generation, arrays = self._cube.files.generation, self._cube.blocked
        return BlockFiles(self._workspace.cube, generation, self._scratch, arrays, block)

    def accept(self, block: Block, chunks: Chunks | None) -> None:
        """The task has stored its block already."""

    def reader(self) -> Snapshot:
        self._reader = self._reader or Snapshot(self._workspace.cube)
        return self._reader

    def discard_damage(self, executor: Executor, everywhere: bool) -> None:
        unchecked = None if everywhere else self._unchecked
        if not (blocks := list(self.layout.blocks() if unchecked is None else unchecked)):
            return
        self.begin_round()
        starts = range(0, len(blocks), _BLOCKS_PER_CHECK)
        checks = (
            _Check([self.storage(b) for b in blocks[k : k + _BLOCKS_PER_CHECK]]) for k in starts
        )
        if len(blocks) * math.prod(self._cube.blocked[STORED].chunks) > _MAX_RESULTS_CHECKED_HERE:
            damaged = [block for _, found in executor.run(checks, len(starts)) for block in found]
        else:
            damaged = [block for check in checks for block in check.run()]
        self.discard(damaged)
        self._unchecked = set()

    def discard(self, damaged: Sequence[Block]) -> None:
        """Make damaged blocks pending again."""
        if damaged:
            warn_of_damage(len(damaged), self._workspace.cube)
        for block in damaged:
            self.storage(block).discard()

    def set_goal(self, goal: Ints) -> None:
        if not np.array_equal(goal, self.goal):
            self._save_whole(GOAL_ARRAY, goal)
            self.goal = goal

    def save_truths(self) -> None:
        """Write the arrays one at a time, since a later one marks the earlier ones as complete."""
        for name, values in self.truths.items():
            self._save_whole(name, values)

    def _save_whole(self, name: str, values: NDArray[Any]) -> None:
        key = chunk_key(array := self._cube.arrays[name])
        content = self._cube.files.encode(key, array, values)
        write_files(self._workspace.cube, self._scratch, {key: content})


def warn_of_damage(blocks: int, cube: Path) -> None:
    logging.getLogger("vaxcube").warning(f"Recomputing {count(blocks, 'damaged block')} of {cube}.")
