"""A folder of dated cubes of one study, with `latest` pointing at the newest complete one."""

import contextlib
import re
import uuid
from datetime import UTC, datetime, timedelta
from pathlib import Path

from vaxcube.cube.location import readable_path
from vaxcube.errors import CubeError
from vaxcube.pipeline.store.inspection import is_complete

_STAMP = "%Y-%m-%dT%H%M%SZ"
_NAME = re.compile(r"\.?(\d{4}-\d\d-\d\dT\d{6}Z\.zarr)")


def cubes(folder: Path) -> list[Path]:
    """List the cubes, oldest first, including one that a kill left in the middle of a swap."""
    named = (_NAME.match(entry.name) for entry in folder.iterdir())
    paths = sorted({folder / match[1] for match in named if match})
    return [path for path in paths if readable_path(path).exists()]


def next_cube(folder: Path) -> Path:
    """Return a path that is dated now, and in any case after all the others."""
    moment = datetime.now(UTC).replace(tzinfo=None)
    for newest in cubes(folder)[-1:]:
        moment = max(moment, datetime.strptime(newest.stem, _STAMP) + timedelta(seconds=1))
    return folder / f"{moment.strftime(_STAMP)}.zarr"


def point_latest(folder: Path) -> None:
    link = folder / "latest"
    if link.exists() and not link.is_symlink():
        raise CubeError(f"{link}: is not a link, so it is left alone. Move it away.")
    for cube in reversed(cubes(folder)):
        with contextlib.suppress(CubeError):
            if is_complete(cube):
                fresh = folder / f".latest-{uuid.uuid4().hex}"
                fresh.symlink_to(cube.name, target_is_directory=True)
                fresh.replace(link)
                return
    link.unlink(missing_ok=True)
