"""Cutting a cube into blocks: a tile of cells × a run of replicates.

A block is one task, and one chunk of each variable, so no two tasks ever write the same file.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

#: A tile's place along each axis, then the run's place along the replicates.
Block = tuple[int, ...]

#: A small study is cut into about this many tasks, for an even finish and a lively progress bar.
_TASKS = 128
#: Seconds. Shorter tasks would spend their time on files. Tasks grow beyond the usual length only
#: in a study that still has `_TASKS_AT_SCALE` of them, where longer ones make fewer files.
_SHORTEST_TASK, _USUAL_TASK, _LONGEST_TASK = 0.25, 20.0, 480.0
_TASKS_AT_SCALE = 1024
#: These bound a worker's memory.
_MOST_ESTIMATES, _MOST_CELLS = 2**21, 2**14


@dataclass(frozen=True)
class Layout:
    #: The grid's shape, then the number of replicates.
    shape: tuple[int, ...]
    #: The same for one block.
    chunk: tuple[int, ...]

    @property
    def counts(self) -> tuple[int, ...]:
        return tuple(-(-whole // part) for whole, part in zip(self.shape, self.chunk, strict=True))

    @property
    def size(self) -> int:
        return math.prod(self.counts)

    def blocks(self, replicates: int | None = None) -> Iterator[Block]:
        """Yield the blocks that hold the first `replicates`, with early replicates first."""
        *tiles, runs = self.counts
        for run in range(runs if replicates is None else -(-replicates // self.chunk[-1])):
            for tile in itertools.product(*map(range, tiles)):
                yield (*tile, run)

    def region(self, block: Block) -> tuple[slice, ...]:
        return tuple(
            slice(place * part, min((place + 1) * part, whole))
            for place, part, whole in zip(block, self.chunk, self.shape, strict=True)
        )


def choose_layout(
    cells: Sequence[int], replicates: int, estimators: int, cost: float, stops_early: bool
) -> Layout:
    """Choose blocks for trials of `cost` seconds, from the study alone and not the machine."""
    total = math.prod(cells) * replicates * cost
    seconds = max(min(total / _TASKS, _USUAL_TASK), total / _TASKS_AT_SCALE, _SHORTEST_TASK)
    seconds = min(seconds, _LONGEST_TASK)
    trials = max(1, min(round(seconds / cost), _MOST_ESTIMATES // estimators))
    longest_run = min(trials, max(500, replicates // 100)) if stops_early else trials
    run = _even_part(replicates, longest_run)
    tile = tile_within(cells, min(round(trials / run), _MOST_CELLS))
    return Layout((*cells, replicates), (*tile, run))


def tile_within(shape: Sequence[int], most: int) -> tuple[int, ...]:
    """Return a box of at most `most` items that spans whole axes from the last one backwards."""
    tile = []
    for length in reversed(shape):
        tile.append(_even_part(length, max(most, 1)))
        most //= tile[-1]
    return tuple(reversed(tile))


def slabs(shape: Sequence[int], most: int) -> Iterator[tuple[slice, ...]]:
    """Yield boxes of at most `most` items that cover an array."""
    cover = Layout((*shape, 1), (*tile_within(shape, most), 1))
    return (cover.region(block)[:-1] for block in cover.blocks())


def _even_part(length: int, most: int) -> int:
    """Return the size that cuts `length` most evenly into the fewest parts of at most `most`."""
    return math.ceil(length / math.ceil(length / most)) if length else 1
