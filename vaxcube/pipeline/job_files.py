"""Writing the shell scripts and private JSON files that SLURM jobs and cron jobs read.

A user's paths and names are always quoted, so the shell never runs them.
"""

import json
import os
import shlex
import sys
import sysconfig
import uuid
from pathlib import Path
from typing import Any

from vaxcube.errors import StudyError


def one_line(path: Path) -> Path:
    """Return the path, or refuse it if it holds a control character such as a line break.

    Job scripts and crontabs are read line by line, so no quoting would make it safe.
    """
    if any(ord(character) < 32 for character in str(path)):
        raise StudyError(f"{str(path)!r}: a path for a job cannot hold a control character.")
    return path


def quote(text: object) -> str:
    return shlex.quote(str(text))


def python_command(module: str, *arguments: object) -> str:
    """Return a shell line that executes a module with this Python and this copy of vaxcube."""
    words = [sys.executable, "-P", "-m", module, *arguments]
    root = Path(__file__).resolve().parents[2]
    checkout = f"PYTHONPATH={quote(root)}${{PYTHONPATH:+:$PYTHONPATH}} "
    installed = root == Path(sysconfig.get_path("purelib")).resolve()
    return f"{'' if installed else checkout}exec {' '.join(map(quote, words))}"


def change_directory(folder: Path) -> str:
    """Return a shell line that enters a folder, or ends the script if it cannot."""
    return f"cd {quote(folder)} || exit"


def write_private(path: Path, content: Any) -> None:
    """Write a JSON file atomically, with permissions that let only its owner read it."""
    scratch = path.with_name(f".{uuid.uuid4().hex}")
    try:
        with os.fdopen(os.open(scratch, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
            json.dump(content, file)
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)
