"""Where a run's results go: a store on disk, or memory."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from vaxcube.core.record import Floats, Ints
from vaxcube.cube.layout import Block, Layout
from vaxcube.cube.variables import RESULTS, TRUTH_ARRAYS, blank
from vaxcube.pipeline.schema import CubeSchema
from vaxcube.pipeline.task import STORED, BlockStorage, Chunks, Executor

if TYPE_CHECKING:
    import xarray as xr


class Reader(Protocol):
    def read(self, name: str, positions: Sequence[Ints]) -> NDArray[Any]:
        """Read a variable at every combination of the positions along its dimensions."""


class Round(NamedTuple):
    """A pass over the cube that brings every cell up to a number of replicates, or to its goal."""

    replicates: int
    #: The unfinished blocks, each with the number of trials that it lacks.
    left: dict[Block, int]


class Destination(Protocol):
    layout: Layout
    #: How often a long task saves the results that it has so far.
    seconds_between_saves: float
    #: The replicates each cell should get: all of them, unless it met `target_mcse` sooner.
    goal: Ints
    #: The true values and the results of reference trials, by variable. A run fills in the gaps.
    truths: dict[str, Floats]

    def begin_round(self) -> None:
        """Stop the tasks of earlier rounds and runs from writing."""

    def recorded_round(self) -> Round | None:
        """Return the round in which an earlier driver stopped, if this run is to continue it."""

    def record_round(self, current: Round | None) -> None: ...

    def discard_damage(self, executor: Executor, everywhere: bool) -> None:
        """Check the blocks that are not yet checked, or all, and make the damaged ones pending."""

    def stored(self, block: Block) -> NDArray[np.bool_] | None:
        """Return a block's STORED flags, or None if it has no results."""

    def storage(self, block: Block) -> BlockStorage: ...

    def accept(self, block: Block, chunks: Chunks | None) -> None:
        """Take what a block's task returned."""

    def reader(self) -> Reader: ...

    def set_goal(self, goal: Ints) -> None: ...

    def save_truths(self) -> None: ...


@dataclass(frozen=True)
class _ReturnToDriver:
    """Sends a block's new results back to the driver."""

    arrays: dict[str, tuple[tuple[int, ...], str]]
    stored: NDArray[np.bool_]

    def load(self) -> Chunks:
        chunks = {name: blank(shape, dtype) for name, (shape, dtype) in self.arrays.items()}
        return chunks | {STORED: self.stored.copy()}

    def save(self, chunks: Chunks) -> Chunks:
        return chunks | {STORED: chunks[STORED] & ~self.stored}


class Memory:
    seconds_between_saves = math.inf

    def __init__(self, schema: CubeSchema) -> None:
        self._schema = schema
        self._arrays = {
            name: blank(schema.shape(name), variable.dtype)
            for name, variable in schema.variables.items()
        }
        self.layout = schema.layout
        self.goal = np.full(schema.study.grid.shape, schema.study.replicates)
        self.truths = {n: schema.known[n].values for n in TRUTH_ARRAYS if n in schema.known}

    def begin_round(self) -> None:
        """Only the driver writes here, so there is nobody to shut out."""

    def recorded_round(self) -> None:
        """A run in memory has no predecessor."""

    def record_round(self, current: Round | None) -> None:
        """A run in memory has no successor."""

    def discard_damage(self, executor: Executor, everywhere: bool) -> None:
        """Only files can be damaged."""

    def _part(self, name: str, block: Block) -> NDArray[Any]:
        *cells, replicates = self.layout.region(block)
        return self._arrays[name][tuple(cells)][..., replicates]

    def stored(self, block: Block) -> NDArray[np.bool_]:
        return self._part("status", block) != 0

    def storage(self, block: Block) -> BlockStorage:
        arrays = {name: self._part(name, block) for name in self._arrays}
        return _ReturnToDriver(
            {n: (a.shape, a.dtype.str) for n, a in arrays.items()}, self.stored(block)
        )

    def accept(self, block: Block, chunks: Chunks | None) -> None:
        assert chunks is not None
        for name in self._arrays:
            new = chunks[STORED] if name in RESULTS else chunks[STORED].any(axis=-2)
            np.copyto(self._part(name, block), chunks[name], where=new)

    def reader(self) -> Reader:
        return self

    def read(self, name: str, positions: Sequence[Ints]) -> NDArray[Any]:
        return self._arrays[name][np.ix_(*positions)]

    def set_goal(self, goal: Ints) -> None:
        self.goal = goal

    def save_truths(self) -> None:
        """The true values are the schema's own arrays, which `dataset` returns."""

    def dataset(self) -> "xr.Dataset":
        import xarray as xr

        schema = self._schema
        variables = {
            name: (schema.dims(name), self._arrays[name], variable.attrs)
            for name, variable in schema.variables.items()
        }
        known = {name: tuple(array) for name, array in schema.known.items()}
        return xr.Dataset(variables | known, attrs=schema.attrs).set_coords("estimand")
