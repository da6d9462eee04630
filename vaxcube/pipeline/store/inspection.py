"""How far a stored cube has got, and whether it is sound."""

import contextlib
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from vaxcube.core.results import Status
from vaxcube.cube.location import round_path
from vaxcube.cube.metadata import GOAL_ARRAY
from vaxcube.errors import DamagedCubeError
from vaxcube.pipeline.schema import reference_trials_for
from vaxcube.pipeline.store.snapshot import Snapshot


@dataclass(frozen=True)
class Inspection:
    #: Trials for which every estimator's result is stored and readable.
    done: int
    wanted: int
    damage: list[DamagedCubeError]
    #: Fits by estimator and by how they ended.
    outcomes: Mapping[str, Mapping[str, int]]

    @property
    def complete(self) -> bool:
        return self.done >= self.wanted and not self.damage


def trials_done(cube: Snapshot) -> tuple[int, int]:
    """Count the trials that are stored and wanted, including pending reference trials."""
    done, wanted = study_trials_done(cube)
    with contextlib.suppress(DamagedCubeError):
        if "truth_mcse" in cube.arrays:
            pending = int(np.isnan(cube.whole("truth_mcse")).any(axis=-1).sum())
            wanted += pending * reference_trials_for(cube.layout.shape[-1])
    return done, wanted


def study_trials_done(cube: Snapshot) -> tuple[int, int]:
    """Count the trials that the ledger lists and those wanted, without reading any results."""
    done = 0
    for block in cube.ledger:
        with contextlib.suppress(DamagedCubeError):
            done += int(cube.stored(block).all(axis=-2).sum())
    try:
        return done, int(cube.whole(GOAL_ARRAY).sum())
    except DamagedCubeError:
        return done, int(np.prod(cube.layout.shape))


def is_complete(path: Path) -> bool:
    """Return whether every trial is stored, and the run that stored them has checked the cube."""
    done, wanted = trials_done(Snapshot(path))
    return done >= wanted and not os.path.lexists(round_path(path.resolve()))


def inspect(cube: Snapshot) -> Inspection:
    """Read the whole cube, and start again if a run replaces it meanwhile."""
    try:
        found = _inspect(cube)
        if not cube.was_replaced():
            return found
    except DamagedCubeError:
        if not cube.was_replaced():
            raise
    return inspect(Snapshot(cube.path))


def _inspect(cube: Snapshot) -> Inspection:
    faults = cube.damage()
    for block in faults:
        del cube.ledger[block]
    estimators = cube.study.estimator_names
    labels = [status.label for status in Status] + ["boundary with no estimate"]
    counts = np.zeros((len(estimators), len(labels)), np.int64)
    for block in cube.ledger:
        status = cube.chunk("status", block)
        status[(status == Status.BOUNDARY) & np.isnan(cube.chunk("estimate", block))] = len(Status)
        for column in range(len(estimators)):
            counts[column] += np.bincount(status[..., column, :].ravel(), minlength=len(labels))
    outcomes = {
        name: {label: int(n) for label, n in zip(labels[1:], row[1:], strict=True) if n}
        for name, row in zip(estimators, counts, strict=True)
    }
    return Inspection(*trials_done(cube), [*cube.metadata_damage(), *faults.values()], outcomes)
