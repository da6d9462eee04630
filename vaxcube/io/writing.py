"""Writing an output file whole or not at all, and keeping text in a CSV from running."""

import contextlib
import os
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

from vaxcube.cube.metadata import is_cube
from vaxcube.errors import CubeError, VaxcubeError

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def escape_formula(value: Any) -> Any:
    """Put an apostrophe before any text that a spreadsheet would run as a formula."""
    is_formula = isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS)
    return f"'{value}" if is_formula else value


def check_destination(
    out: Path, kind: str, example: str, is_replaceable: Callable[[Path], bool]
) -> None:
    """Refuse a path in a cube, a folder, or a file that holds something else than `kind`."""
    try:
        real = out.resolve()
        if cube := next((folder for folder in (real, *real.parents) if is_cube(folder)), None):
            raise CubeError(f"{out}: {kind} cannot go into the cube {cube}. Choose another file.")
        if real.exists() and not real.is_file():
            raise CubeError(f"{out}: is not a file. Name one, such as {example}.")
        if real.exists() and real.stat().st_size and not is_replaceable(real):
            raise CubeError(
                f"{out}: exists and is not {kind}. Choose another file, or pass --overwrite."
            )
    except (OSError, RuntimeError) as error:  # A loop of links is a RuntimeError before 3.13.
        raise CubeError(_cannot_write(out, error)) from None


@contextlib.contextmanager
def written_whole(
    out: Path, error_type: type[VaxcubeError] = CubeError, make_folders: bool = True
) -> Iterator[BinaryIO]:
    """Open a file that takes the place of `out` only once the block has ended without an error."""
    real = Path(os.path.realpath(out))
    scratch = real.parent / f".{uuid.uuid4().hex}.part"
    try:
        if real.exists() and not real.is_file():  # A device or a pipe must not be replaced.
            with real.open("wb") as file:
                yield file
            return
        if make_folders:
            real.parent.mkdir(parents=True, exist_ok=True)
        with scratch.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        scratch.replace(real)
    except OSError as error:
        raise error_type(_cannot_write(out, error)) from None
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()


def _cannot_write(out: Path, error: Exception) -> str:
    return f"{out}: cannot be written: {getattr(error, 'strerror', None) or error}."
