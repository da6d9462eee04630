"""Opening a path for a run: creating, resuming, repairing or extending its cube, or refusing."""

import contextlib
import logging
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from vaxcube.cube.metadata import is_cube
from vaxcube.errors import CubeError
from vaxcube.pipeline.schema import CubeSchema
from vaxcube.pipeline.store.blocks import cannot_write
from vaxcube.pipeline.store.building import attributes_after, build_store
from vaxcube.pipeline.store.chunks import block_key, remove_chunk
from vaxcube.pipeline.store.inspection import study_trials_done
from vaxcube.pipeline.store.replaying import changed_results
from vaxcube.pipeline.store.snapshot import Snapshot
from vaxcube.pipeline.store.workspace import Workspace, readable_path
from vaxcube.pipeline.store.writable import WritableStore
from vaxcube.pipeline.task import STORED
from vaxcube.study import Study
from vaxcube.study.comparing import adds_trials, conflicts
from vaxcube.text import count

_log = logging.getLogger("vaxcube")


class OtherStudyError(CubeError):
    """The cube holds results that this study, or this code, would not give."""

    def __init__(self, path: Path, problem: str) -> None:
        super().__init__(
            f"{path}: {problem}\nMore replicates, axis values or estimators extend a cube. "
            "For any other change choose another --out, or replace the cube with --overwrite."
        )
        self._parts = (path, problem)
        self.problem = f"{path}: {problem}"

    def __reduce__(self) -> tuple[type, tuple[Path, str]]:
        return type(self), self._parts


def check_target(study: Study, path: Path, overwrite: bool) -> Study:
    """Refuse, without touching it, a path that cannot take the study.

    Returns the study with its axes in the order of the cube that is there.
    """
    try:
        if not is_cube(readable_path(path.resolve())):
            if path.exists() and not (path.is_dir() and not any(path.iterdir())):
                raise CubeError(
                    f"{path}: exists and is not a cube, so it is left alone. Choose another --out."
                )
            if path.resolve() == Path.cwd():
                raise CubeError(f"{path}: is the current folder. Name a folder inside it.")
            return study
    except OSError as error:
        raise CubeError(f"{path}: cannot hold a cube: {error.strerror}.") from None
    if overwrite:
        return study
    stored = Snapshot(path).study
    if found := conflicts(stored, study):
        raise OtherStudyError(path, "\n  ".join(["the cube holds a different study:", *found]))
    axes = sorted(study.grid.axes, key=lambda axis: stored.grid.names.index(axis.name))
    return replace(study, grid=replace(study.grid, axes=tuple(axes)))


@contextlib.contextmanager
def writable_store(schema: CubeSchema, path: Path, overwrite: bool) -> Iterator[WritableStore]:
    """Lock the path and make it a sound cube of the schema, with all that can be kept."""
    workspace = Workspace(path)
    with contextlib.ExitStack() as stack:
        try:
            stack.enter_context(workspace.locked())
        except OSError as error:
            raise CubeError(f"{path}: cannot write beside it: {error.strerror}.") from None
        try:
            # Checked again, now that nobody else can change it.
            if check_target(schema.study, path, overwrite) != schema.study:
                raise CubeError(f"{path}: another run has just replaced the cube. Run again.")
            if overwrite or not is_cube(workspace.cube):
                build_store(schema, workspace, None)
            else:
                _reuse(schema, workspace)
            yield WritableStore(workspace)
        except OSError as error:
            raise cannot_write(path, error) from error


def _reuse(schema: CubeSchema, workspace: Workspace) -> None:
    cube = Snapshot(workspace.cube)
    faults = cube.damage()
    for block in faults:
        del cube.ledger[block]
    (done, wanted), stored = study_trials_done(cube), cube.study
    is_finished = done >= wanted and not adds_trials(stored, schema.study)
    if change := changed_results(schema, cube, is_finished):
        raise OtherStudyError(
            workspace.cube, f"the code gives other results than the cube: {change}."
        )
    if faults:
        _log.warning(f"Recomputing {count(len(faults), 'damaged block')} of {workspace.cube}.")
    for block in faults:
        remove_chunk(workspace.cube / block_key(cube.blocked[STORED], block))
    if cube.metadata_damage():
        _log.warning(f"Restoring the damaged labels or metadata of {workspace.cube}.")
    elif stored == schema.study if is_finished else cube.attrs == attributes_after(schema, cube):
        return
    elif adds_trials(stored, schema.study):
        _log.info(f"Extending {workspace.cube}; its results are kept.")
    build_store(schema, workspace, cube, is_finished)
