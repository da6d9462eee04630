"""Calling SLURM's commands. Jobs are queried with `squeue`, since many sites have no `sacct`."""

import os
import subprocess
import time
from collections.abc import Sequence
from typing import NamedTuple

from vaxcube.errors import RunError

_TIMEOUT_SECONDS = 60
#: These environment variables would change what the commands list or select.
_IGNORED_VARIABLES = ("SQUEUE_", "SCANCEL_", "SLURM_TIME_FORMAT")


class SlurmError(RunError):
    """A SLURM command is missing, has timed out, or has failed."""


class Job(NamedTuple):
    """One line of `squeue`."""

    id: str
    name: str
    state: str
    #: The nodes of a running job, or the reason why a job is pending.
    nodes_or_reason: str
    start: str

    @property
    def role(self) -> str:
        return self.name.split("-")[1]


def call(words: Sequence[str], script: str = "") -> str:
    """Run a command with `script` as its input, and return its output."""
    env = {
        name: value for name, value in os.environ.items() if not name.startswith(_IGNORED_VARIABLES)
    }
    try:
        done = subprocess.run(
            words,
            input=os.fsencode(script),
            capture_output=True,
            timeout=_TIMEOUT_SECONDS,
            env=env,
            check=False,
        )
    except FileNotFoundError:
        raise SlurmError(f"{words[0]} is not on the PATH. Is this a SLURM login node?") from None
    except subprocess.TimeoutExpired:
        raise SlurmError(f"{words[0]} gave no answer in {_TIMEOUT_SECONDS} seconds.") from None
    if done.returncode:
        raise SlurmError(os.fsdecode(done.stderr).strip() or f"{words[0]} failed.")
    return os.fsdecode(done.stdout)


def submit(options: Sequence[str], script: str) -> str:
    """Submit a job script and return the job's id."""
    return call(["sbatch", "--parsable", *options], script).split()[-1].partition(";")[0]


def queued(names: Sequence[str]) -> list[Job]:
    """List this user's pending, running and completing jobs that have one of these names."""
    lines = call(
        [
            "squeue",
            "-h",
            "--all",
            f"--user={os.getuid()}",
            f"--name={','.join(names)}",
            "--format=%A|%j|%T|%R|%S",
        ]
    )
    return sorted((Job(*line.split("|")) for line in lines.splitlines()), key=lambda j: int(j.id))


def field(job: str, name: str) -> str:
    """Return one of `squeue`'s long-format fields. It also works for a job that has just ended."""
    return call(["squeue", "-h", "--states=all", f"--jobs={job}", f"--Format={name}:40"]).strip()


def cancel(names: Sequence[str], seconds: float = 90) -> int:
    """Cancel the jobs with these names and return their count.

    It repeats until none is left, because one job may submit another meanwhile.
    """
    seen: set[str] = set()
    deadline = time.monotonic() + seconds
    while jobs := queued(names):
        if fresh := [job.id for job in jobs if job.id not in seen]:
            call(["scancel", "--quiet", *fresh])
            seen.update(fresh)
        if time.monotonic() > deadline:
            break
        time.sleep(0.5)
    return len(seen)


def seconds_in(span: str) -> int | None:
    """Convert [days-][hours:]minutes:seconds to seconds, or a word such as UNLIMITED to None."""
    days, _, clock = span.rpartition("-")
    parts = clock.split(":")
    if not all(part.isdecimal() for part in parts):
        return None
    return int(days or 0) * 86_400 + sum(int(part) * 60**k for k, part in enumerate(parts[::-1]))
