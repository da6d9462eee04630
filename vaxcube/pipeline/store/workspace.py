"""The hidden folder that holds a cube's lock and all unfinished writing.

A new or extended cube is built here and then installed. At every instant a whole cube is at the
path that `readable_path` gives, which is never inside the workspace.
"""

import contextlib
import ctypes
import json
import os
import shutil
import socket
import sys
import uuid
from collections.abc import Iterator
from pathlib import Path

from vaxcube.cube.location import NEXT, is_vacant, previous_path, previous_paths, workspace_path
from vaxcube.cube.metadata import CONSOLIDATED, array_folders, is_cube, read_documents
from vaxcube.errors import CubeError
from vaxcube.pipeline.store.chunks import sync_folder, write_synced
from vaxcube.pipeline.store.locking import exclusive

#: Zarr readers do not open a folder without these, so they are removed first and added last.
_ROOT_FILES = (CONSOLIDATED, ".zgroup", ".zattrs")
_AT_FDCWD, _RENAME_EXCHANGE = -100, 2


class Workspace:
    def __init__(self, cube: Path) -> None:
        self.cube = cube.resolve()
        self.folder = workspace_path(self.cube)
        #: The names of the old cube's entries, while its files are being replaced in place.
        self._retired = self.folder / "retired.json"

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Be the only writer, and first finish or undo whatever an earlier one left unfinished."""
        self.folder.mkdir(parents=True, exist_ok=True)
        holder, who = self.folder / "holder", ""
        with contextlib.suppress(OSError):
            who = holder.read_text("utf-8", "replace")
        with exclusive(
            self.folder / "lock", f"{self.cube}: another run is writing to this cube{who}."
        ):
            with contextlib.suppress(OSError):
                holder.write_text(f" (process {os.getpid()} on {socket.gethostname()})", "utf-8")
            self._recover()
            try:
                yield
            finally:
                with contextlib.suppress(OSError):
                    self._recover()

    def new_scratch(self) -> Path:
        """Make an empty folder to write through. Removing the earlier ones stops their writers."""
        self._discard_scratch()
        scratch = self._scratch_path()
        scratch.mkdir()
        return scratch

    def install(self, staged: Path) -> None:
        """Make a finished store the cube."""
        if self.folder.parent == self.cube:
            old = _entries_of_cube(self.cube)
            for name in _entries_of_cube(staged) - old:
                if os.path.lexists(self.cube / name):
                    _move_users_file(self.cube / name, self.cube)
            write_synced(self._retired, json.dumps(sorted(old)).encode())
            staged.rename(self.cube / NEXT)
            sync_folder(self.cube)
        else:
            if is_cube(self.cube):
                self._swap(staged)
            else:
                _rename_onto_empty(staged, self.cube)
            sync_folder(self.cube.parent)
        self._recover()

    def _swap(self, staged: Path) -> None:
        """Put the new cube at the cube's path, and the old one beside it under a visible name."""
        previous = staged.rename(previous_path(self.cube))
        if not exchange(previous, self.cube):
            previous.rename(staged)
            self.cube.rename(previous)
            staged.rename(self.cube)

    def _recover(self) -> None:
        """Finish or undo a replacement, and drop unfinished writing."""
        if (self.cube / NEXT).is_dir():
            self._replace_in_place()
        for previous in filter(os.path.isdir, previous_paths(self.cube)):
            if is_vacant(self.cube):
                _rename_onto_empty(previous, self.cube)
            elif is_cube(self.cube) and is_cube(previous):
                ours = _entries_of_cube(previous)
                for entry in [entry for entry in previous.iterdir() if entry.name not in ours]:
                    _move_users_file(entry, self.cube)
                previous.rename(self._scratch_path())
        self._discard_scratch()

    def _replace_in_place(self) -> None:
        """Link the files of the cube in NEXT into the cube's folder. This is safe to repeat."""
        source, names = self.cube / NEXT, _entries_of_cube(self.cube / NEXT)
        retired = set(names)
        with contextlib.suppress(OSError, ValueError):
            retired.update(json.loads(self._retired.read_bytes()))
        entries = [entry.name for entry in self.cube.iterdir() if entry.name in retired]
        for name in sorted(entries, key=lambda name: name not in _ROOT_FILES):
            (self.cube / name).rename(self.new_scratch() / name)
        for name in sorted(names.difference(_ROOT_FILES)):
            shutil.copytree(source / name, self.cube / name, copy_function=_link_or_copy)
            for folder, _, _ in os.walk(self.cube / name):
                sync_folder(Path(folder))
        for name in reversed(_ROOT_FILES):
            _link_or_copy(source / name, self.cube / name)
        sync_folder(self.cube)
        source.rename(self._scratch_path())
        self._retired.unlink(missing_ok=True)

    def _scratch_path(self) -> Path:
        return self.folder / f"scratch-{uuid.uuid4().hex}"

    def _discard_scratch(self) -> None:
        for scratch in list(self.folder.glob("scratch-*")):
            # It is renamed first, so that a writer cannot add a file while it is emptied.
            shutil.rmtree(scratch.rename(self._scratch_path()), ignore_errors=True)


def exchange(first: Path, second: Path) -> bool:
    """Swap two folders atomically, or return False where that is not possible, as on NFS."""
    if sys.platform != "linux" or not (call := getattr(ctypes.CDLL(None), "renameat2", None)):
        return False
    return not call(_AT_FDCWD, bytes(first), _AT_FDCWD, bytes(second), _RENAME_EXCHANGE)


def _rename_onto_empty(source: Path, target: Path) -> None:
    if target.is_dir():
        target.rmdir()  # It was empty; this fails if it no longer is.
    source.rename(target)


def _entries_of_cube(folder: Path) -> set[str]:
    """Return the names in a folder that belong to its cube. Any others are the user's."""
    if not is_cube(folder):
        return set()
    try:
        keys = list(read_documents(folder))
    except CubeError:
        keys = array_folders(folder)
    return {*_ROOT_FILES, *(key.partition("/")[0] for key in keys)}


def _move_users_file(entry: Path, cube: Path) -> None:
    """Move a user's file into the cube's folder, under a new name if its own is taken."""
    target = cube / entry.name
    if os.path.lexists(target):
        target = cube / f"displaced-{uuid.uuid4().hex[:8]}-{entry.name}"
    entry.rename(target)


def _link_or_copy(source: str | Path, target: str | Path) -> None:
    try:
        os.link(source, target)
    except OSError:
        write_synced(Path(target), Path(source).read_bytes())
