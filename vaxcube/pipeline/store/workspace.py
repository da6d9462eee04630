"""The hidden folder beside a cube that holds its lock and all unfinished writing.

A new or extended cube is built here and renamed into place, so the cube's own path never
holds half of one.
"""

import contextlib
import os
import shutil
import socket
import uuid
from collections.abc import Iterator
from pathlib import Path

from vaxcube.cube.metadata import is_cube, read_documents
from vaxcube.errors import CubeError
from vaxcube.pipeline.store.chunks import sync_folder


class CubeInUseError(CubeError):
    """Another run holds the cube's lock."""


class Workspace:
    def __init__(self, cube: Path) -> None:
        self.cube = cube.resolve()
        self.folder = self.cube.with_name(f".{self.cube.name}.vaxcube")
        #: The cube that is being replaced, between the two renames that replace it.
        self.previous = self.folder / "previous"

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Be the only writer. The system releases the lock if this process dies."""
        import filelock

        self.folder.mkdir(parents=True, exist_ok=True)
        lock, holder = filelock.FileLock(self.folder / "lock"), self.folder / "holder"
        try:
            lock.acquire(timeout=0.5)
        except filelock.Timeout:
            who = holder.read_text("utf-8", "replace") if holder.exists() else ""
            raise CubeInUseError(
                f"{self.cube}: another run is writing to this cube{who}. "
                "Wait for it to end, or stop it."
            ) from None
        with contextlib.ExitStack() as stack:
            stack.callback(lock.release)
            self._tidy()
            with contextlib.suppress(OSError):
                holder.write_text(f" (process {os.getpid()} on {socket.gethostname()})", "utf-8")
            try:
                yield
            finally:
                with contextlib.suppress(OSError):
                    self._tidy()

    def new_scratch(self) -> Path:
        """An empty folder to write through. Removing the earlier ones shuts out their writers."""
        self._discard_scratch()
        scratch = self.folder / f"scratch-{uuid.uuid4().hex}"
        scratch.mkdir()
        return scratch

    def install(self, staged: Path) -> None:
        """Make a finished store the cube."""
        if is_cube(self.cube):
            self.cube.rename(self.previous)
        elif self.cube.is_dir():
            self.cube.rmdir()  # it was empty; this fails if it no longer is
        staged.rename(self.cube)
        sync_folder(self.cube.parent)
        self._tidy()

    def _tidy(self) -> None:
        """Finish or undo a replacement that was cut short, and drop unfinished writing."""
        if self.previous.exists() and not is_cube(self.cube):
            self.previous.rename(self.cube)
        elif self.previous.exists():
            self._keep_users_files()
            self.previous.rename(self.folder / f"scratch-{uuid.uuid4().hex}")
        self._discard_scratch()

    def _keep_users_files(self) -> None:
        ours = {key.partition("/")[0] for key in read_documents(self.previous)}
        for entry in self.previous.iterdir():
            if entry.name not in ours and not (self.cube / entry.name).exists():
                entry.rename(self.cube / entry.name)

    def _discard_scratch(self) -> None:
        for scratch in list(self.folder.glob("scratch-*")):
            # Renamed first, so that a writer cannot slip a file in while it is emptied.
            gone = scratch.rename(self.folder / f"scratch-{uuid.uuid4().hex}")
            shutil.rmtree(gone, ignore_errors=True)


def readable_path(cube: Path) -> Path:
    """The cube's folder, or the one it is being replaced from while its path is empty."""
    if cube.name and not cube.exists() and (previous := Workspace(cube).previous).exists():
        return previous
    return cube
