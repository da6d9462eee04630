"""Where a cube's files are: its folder, its workspace, and its place while it is being replaced."""

import os
import re
from pathlib import Path

#: Beside a cube, the suffix of the copy that is swapped out when the cube is replaced.
PREVIOUS_SUFFIX = ".vaxcube-previous"
#: Inside a folder that cannot be renamed: its workspace, and the cube that is to replace its files.
INNER_WORKSPACE, NEXT = ".vaxcube", "vaxcube-next"


def previous_path(cube: Path) -> Path:
    return cube.parent / f"{cube.name}{PREVIOUS_SUFFIX}"


def outer_workspace(cube: Path) -> Path:
    return cube.parent / f".{cube.name}.vaxcube"


def previous_paths(cube: Path) -> tuple[Path, Path]:
    """Return where a swapped-out cube may be. The first release kept it in the workspace."""
    return previous_path(cube), outer_workspace(cube) / "previous"


def workspace_path(cube: Path) -> Path:
    """Return the hidden folder beside the cube, or inside it if its folder cannot be renamed."""
    inner, outer = cube / INNER_WORKSPACE, outer_workspace(cube)
    if not _is_folder(cube):
        return outer
    is_fixed = is_mount_point(cube) or not (os.access(cube.parent, os.W_OK) or _is_folder(outer))
    return inner if is_fixed or _is_folder(inner) else outer


def round_path(cube: Path) -> Path:
    """Return the list of unfinished blocks, which a run removes once it has checked the cube."""
    return workspace_path(cube) / "round"


def is_mount_point(path: Path) -> bool:
    """Unlike `os.path.ismount`, this also finds a bind mount from the same file system."""
    try:
        mounts = Path("/proc/self/mountinfo").read_bytes().splitlines()
    except OSError:
        mounts = []
    escaped = re.sub(rb"[ \t\n\\]", lambda match: b"\\%03o" % match[0][0], os.fsencode(path))
    return os.path.ismount(path) or any(line.split(b" ")[4] == escaped for line in mounts)


def is_vacant(path: Path) -> bool:
    """Return whether nothing is at the path, or only an empty folder or a fresh file system."""
    try:
        return all(entry.name in (INNER_WORKSPACE, "lost+found") for entry in path.iterdir())
    except OSError:
        return not os.path.lexists(path)


def readable_path(cube: Path) -> Path:
    """Return the cube's folder, or the folder that holds the cube while it is being replaced."""
    if _is_folder(cube / NEXT):
        return cube / NEXT
    previous = next(filter(_is_folder, previous_paths(cube)), None)
    return previous if previous and is_vacant(cube) else cube


def _is_folder(path: Path) -> bool:
    return os.path.isdir(path)  # noqa: PTH112 (it never raises)
