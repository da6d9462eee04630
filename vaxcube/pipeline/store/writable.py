"""A locked store as the destination of a run. Results reach it from the workers directly."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from vaxcube.core.record import Ints
from vaxcube.cube.layout import Block
from vaxcube.cube.metadata import GOAL_ARRAY
from vaxcube.cube.variables import TRUTH_ARRAYS
from vaxcube.pipeline.store.blocks import BlockFiles
from vaxcube.pipeline.store.chunks import chunk_key, write_files
from vaxcube.pipeline.store.snapshot import Snapshot
from vaxcube.pipeline.store.workspace import Workspace
from vaxcube.pipeline.task import Chunks


class WritableStore:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._scratch = workspace.new_scratch()
        self._cube = Snapshot(workspace.cube)
        self.layout = self._cube.layout
        self.goal = self._cube.whole(GOAL_ARRAY)
        self.truths = {n: self._cube.whole(n) for n in TRUTH_ARRAYS if n in self._cube.arrays}

    def begin_round(self) -> None:
        self._scratch = self._workspace.new_scratch()

    def stored(self, block: Block) -> NDArray[np.bool_] | None:
        return self._cube.stored(block) if block in self._cube.ledger else None

    def slot(self, block: Block) -> BlockFiles:
        return BlockFiles(
            self._workspace.cube,
            self._cube.files.generation,
            self._scratch,
            self._cube.blocked,
            block,
        )

    def accept(self, block: Block, chunks: Chunks | None) -> None:
        """The task has stored its block already."""

    def reader(self) -> Snapshot:
        """Also brings `stored` up to date with the round that has ended."""
        self._cube = Snapshot(self._workspace.cube)
        return self._cube

    def set_goal(self, goal: Ints) -> None:
        if not np.array_equal(goal, self.goal):
            self._save_whole(GOAL_ARRAY, goal)
            self.goal = goal

    def save_truths(self) -> None:
        """Each array is on disk before the next is written, since the later ones vouch for it."""
        for name, values in self.truths.items():
            self._save_whole(name, values)

    def _save_whole(self, name: str, values: NDArray[Any]) -> None:
        array = self._cube.arrays[name]
        files = {chunk_key(array): self._cube.files.encode(chunk_key(array), array, values)}
        write_files(self._workspace.cube, self._scratch, files)
