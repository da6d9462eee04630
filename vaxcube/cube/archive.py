"""Reading a cube from a zip file without unpacking it."""

import lzma
import os
import struct
import zipfile
from pathlib import Path
from typing import Any

from vaxcube.cube.metadata import READ_ERRORS, Folder, is_cube
from vaxcube.errors import CubeError, DamagedCubeError

_SIGNATURE = b"PK\x03\x04"
#: What `zipfile` raises, besides its own error, when a header is corrupt or asks for a password.
_BAD_HEADER = (RuntimeError, ValueError, OverflowError, struct.error, lzma.LZMAError)


class _Entry(zipfile.Path):
    """A file or a folder in an archive. It can be pickled, so that Dask's workers can read it."""

    def read_bytes(self) -> bytes:
        try:
            return super().read_bytes()
        except _BAD_HEADER as error:
            raise zipfile.BadZipFile(str(error)) from None

    def __str__(self) -> str:
        return super().__str__().rstrip("/")

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.root.filename, self.at)


def is_archive(path: Path) -> bool:
    """Return whether a path is a file that is named or begins like a zip file."""
    if not os.path.isfile(path):  # noqa: PTH113 (it never raises)
        return False
    try:
        with path.open("rb") as file:
            return path.suffix.lower() == ".zip" or file.read(len(_SIGNATURE)) == _SIGNATURE
    except OSError:
        return path.suffix.lower() == ".zip"


def open_folder(path: Path) -> Folder:
    """Return the path, or for a zip file the cube in it, which may be in a folder of its own."""
    try:
        return _cube_in(path) if is_archive(path) else path
    except CubeError:
        if path.suffix.lower() == ".zip":
            raise
        return path  # Other formats, such as a workbook's, are zip files too.


def _cube_in(path: Path) -> Folder:
    try:
        root = _Entry(path)
        candidates = [root] if is_cube(root) else [e for e in root.iterdir() if e.is_dir()]
        cubes = list(filter(is_cube, candidates))
    except (*READ_ERRORS, *_BAD_HEADER) as error:
        raise _unreadable(path, error) from None
    if len(cubes) != 1:
        problem = "holds several cubes. Unzip it" if cubes else "is not a vaxcube cube"
        raise CubeError(f"{path}: this zip file {problem}.")
    return cubes[0]


def _unreadable(path: Path, error: Exception) -> CubeError:
    if isinstance(error, PermissionError):
        return CubeError(f"{path}: cannot be read: permission denied.")
    with path.open("rb") as file:
        if not _SIGNATURE.startswith(file.read(len(_SIGNATURE))):
            return CubeError(f"{path}: is not a zip file, and is not a vaxcube cube.")
    return DamagedCubeError(
        f"{path}: the zip file is damaged or was cut short. Copy or export it again."
    )
