"""Opening a path for a run: creating, resuming, repairing or extending its cube, or refusing."""

import contextlib
import logging
import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from vaxcube.cube.layout import Block
from vaxcube.cube.location import INNER_WORKSPACE, is_vacant, readable_path, workspace_path
from vaxcube.cube.metadata import is_cube
from vaxcube.errors import CubeError
from vaxcube.pipeline.schema import CubeSchema
from vaxcube.pipeline.store.blocks import cannot_write
from vaxcube.pipeline.store.building import attributes_after, build_store
from vaxcube.pipeline.store.inspection import study_trials_done
from vaxcube.pipeline.store.replaying import blocks_to_replay, changed_results
from vaxcube.pipeline.store.snapshot import Snapshot
from vaxcube.pipeline.store.workspace import Workspace
from vaxcube.pipeline.store.writable import WritableStore, warn_of_damage
from vaxcube.study import Study
from vaxcube.study.comparing import adds_trials, conflicts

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
            if path.suffix.lower() == ".zip" and path.is_file():
                raise CubeError(
                    f"{path}: a run writes to a folder, not to a zip file. Run into a folder such "
                    f"as {path.with_suffix('.zarr')}, then use vaxcube export with --out {path}. "
                    "To extend a zipped cube, unzip it into that folder first."
                )
            if not is_vacant(path.resolve()):
                raise CubeError(
                    f"{path}: exists and is not a cube, so it is left alone. Choose another --out."
                )
            if path.resolve() == Path.cwd() and workspace_path(Path.cwd()).name != INNER_WORKSPACE:
                raise CubeError(f"{path}: is the current folder. Name a folder inside it.")
            return study
    except OSError as error:
        raise CubeError(f"{path}: cannot hold a cube: {error.strerror}.") from None
    if overwrite:
        return study
    stored = Snapshot(path, blocks=()).study
    if found := conflicts(stored, study):
        raise OtherStudyError(path, "\n  ".join(["the cube holds a different study:", *found]))
    axes = sorted(study.grid.axes, key=lambda axis: stored.grid.names.index(axis.name))
    return replace(study, grid=replace(study.grid, axes=tuple(axes)))


@contextlib.contextmanager
def writable_store(
    schema: CubeSchema, path: Path, overwrite: bool, hand_over: bool = False
) -> Iterator[WritableStore]:
    """Lock the path and make it a sound cube of the schema, with all that can be kept.

    With `hand_over`, a cube that already has the schema is opened without reading its blocks.
    """
    if path.suffix.lower() == ".zip" and not path.exists():
        _log.warning(f"{path} will be a folder. For a zip file of a cube, use vaxcube export.")
    workspace = Workspace(path)
    with contextlib.ExitStack() as stack:
        try:
            stack.enter_context(workspace.locked())
        except OSError as error:
            raise CubeError(
                f"{path}: cannot write to {workspace.folder}: {error.strerror}."
            ) from None
        try:
            # Checked again, now that nobody else can change it.
            if check_target(schema.study, path, overwrite) != schema.study:
                raise CubeError(f"{path}: another run has just replaced the cube. Run again.")
            is_checked, damaged = True, []
            if overwrite or not is_cube(workspace.cube):
                build_store(schema, workspace, None)
            elif hand_over and _continues(schema, workspace):
                is_checked = False
            else:
                damaged = _reuse(schema, workspace)
            store = WritableStore(workspace, is_checked)
            store.discard(damaged)
            yield store
        except OSError as error:
            raise cannot_write(path, error) from error


def _continues(schema: CubeSchema, workspace: Workspace) -> bool:
    """Return whether the cube has the schema as it is, having replayed some of its trials."""
    cube = Snapshot(workspace.cube, blocks=())
    if cube.attrs != attributes_after(schema, cube) or cube.metadata_damage():
        return False
    _check_code(schema, Snapshot(cube.path, blocks_to_replay(cube.layout)), is_finished=False)
    return True


def _reuse(schema: CubeSchema, workspace: Workspace) -> list[Block]:
    """Check the cube and rebuild it if need be. Return the damaged blocks that are still in it."""
    cube = Snapshot(workspace.cube)
    for folder in (workspace.cube / array.name for array in cube.blocked.values()):
        # Every block would count as damaged, and all results would be thrown away.
        if folder.is_dir() and not os.access(folder, os.X_OK):
            raise CubeError(f"{folder}: cannot be read: permission denied.")
    damaged = list(cube.damage())
    for block in damaged:
        del cube.ledger[block]
    (done, wanted), stored = study_trials_done(cube), cube.study
    is_finished = done >= wanted and not adds_trials(stored, schema.study)
    _check_code(schema, cube, is_finished)
    if cube.metadata_damage():
        _log.warning(f"Restoring the damaged labels or metadata of {workspace.cube}.")
    elif stored == schema.study if is_finished else cube.attrs == attributes_after(schema, cube):
        return damaged
    elif adds_trials(stored, schema.study):
        _log.info(f"Extending {workspace.cube}; its results are kept.")
    elif cube.attrs["format_version"] != schema.attrs["format_version"]:
        _log.info(f"Converting {workspace.cube} to the current format; its results are kept.")
    if damaged:
        warn_of_damage(len(damaged), workspace.cube)
    build_store(schema, workspace, cube, is_finished)
    return []


def _check_code(schema: CubeSchema, cube: Snapshot, is_finished: bool) -> None:
    if change := changed_results(schema, cube, is_finished):
        raise OtherStudyError(cube.path, f"the code gives other results than the cube: {change}.")
