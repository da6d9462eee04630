"""Writing a report without harming anything else."""

import contextlib
import uuid
from pathlib import Path

from vaxcube.cube.metadata import is_cube
from vaxcube.errors import CubeError

#: Near the top of every report.
MARK = '<meta name="generator" content="vaxcube report">'


def check_destination(out: Path, overwrite: bool) -> None:
    try:
        real = out.resolve()
        if cube := next((folder for folder in (real, *real.parents) if is_cube(folder)), None):
            raise CubeError(f"{out}: a report cannot go into the cube {cube}. Choose another file.")
        if real.exists() and not real.is_file():
            raise CubeError(f"{out}: is not a file. Name one, such as report.html.")
        if real.exists() and not overwrite and not _is_replaceable(real):
            raise CubeError(
                f"{out}: exists and is not a report. Choose another file, or pass --overwrite."
            )
    except (OSError, RuntimeError) as error:  # a loop of links is a RuntimeError before 3.13
        raise _cannot_write(out, error) from None


def _is_replaceable(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(200)
    return not head or (head.startswith(b"<!doctype html>") and MARK.encode() in head)


def write_page(out: Path, page: str) -> None:
    """All at once, so that a failure leaves any earlier report whole."""
    real = out.resolve()
    scratch = real.with_name(f".{uuid.uuid4().hex}.part")
    try:
        real.parent.mkdir(parents=True, exist_ok=True)
        scratch.write_bytes(page.encode("utf-8", "backslashreplace"))
        scratch.replace(real)
    except OSError as error:
        raise _cannot_write(out, error) from None
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()


def _cannot_write(out: Path, error: Exception) -> CubeError:
    return CubeError(f"{out}: cannot be written: {getattr(error, 'strerror', None) or error}.")
