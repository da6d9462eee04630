"""Calling SLURM's commands, with time-outs and retries, and apart from the shell's settings.

Jobs are queried with `squeue`, since many sites have no `sacct`. A site's wrapper may print a
banner around any command's output, so only lines of the expected form are read.
"""

import logging
import os
import re
import subprocess
import time
from collections.abc import Collection, Sequence
from typing import NamedTuple

from vaxcube.errors import RunError

_log = logging.getLogger("vaxcube")

_TIMEOUT_SECONDS = 60
#: The seconds between the attempts at one command.
PAUSES: tuple[float, ...] = (1, 2, 4, 8)
#: Such variables override a script's options, hide jobs, or describe the job that is calling.
_IGNORED_VARIABLES = ("SBATCH_", "SQUEUE_", "SCANCEL_", "SLURM_")
#: These only say how to reach the controller.
_KEPT_VARIABLES = ("SLURM_CONF", "SLURM_JWT", "SLURM_SACK_")
#: A line of bash that removes the variables that `sbatch` would obey.
UNSET_VARIABLES = "unset ${!SBATCH_@} SLURM_CLUSTERS SLURM_HINT"
_NO_ANSWER = re.compile(
    r"timed out|unable to contact|zero bytes|temporarily|try again|standby mode|"
    r"connect(ion)? (failure|refused|reset)|(send|receive) failure|unexpected message",
    re.IGNORECASE,
)
_JOB_LIMIT = re.compile(r"(max|grp)submit|submi\w+ limit|too many jobs", re.IGNORECASE)
_JOB_ID = re.compile(r"^(?:Submitted batch job )?(\d+)(?:;\S+| on cluster \S+)?\s*$", re.MULTILINE)
_FINAL_STATES = {
    *("BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED", "NODE_FAIL"),
    *("OUT_OF_MEMORY", "PREEMPTED", "REVOKED", "TIMEOUT"),
}


class SlurmError(RunError):
    """A SLURM command is missing, has timed out, or has failed."""


class NoAnswerError(SlurmError):
    """The controller did not answer, so it may or may not have done what was asked."""


class JobLimitError(SlurmError):
    """The user has as many jobs in the queue as the site allows (MaxSubmitJobs)."""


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

    @property
    def has_ended(self) -> bool:
        return self.state in _FINAL_STATES


def _call_once(words: Sequence[str], script: str) -> str:
    env = {
        name: value
        for name, value in os.environ.items()
        if name.startswith(_KEPT_VARIABLES) or not name.startswith(_IGNORED_VARIABLES)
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
    except OSError as error:
        raise SlurmError(f"{words[0]} cannot be run: {error.strerror}.") from None
    except subprocess.TimeoutExpired:
        raise NoAnswerError(f"{words[0]} gave no answer in {_TIMEOUT_SECONDS} seconds.") from None
    if not done.returncode:
        return os.fsdecode(done.stdout)
    message = os.fsdecode(done.stderr.strip() or done.stdout.strip()) or f"{words[0]} failed."
    if _JOB_LIMIT.search(message):
        raise JobLimitError(message)
    raise (NoAnswerError if _NO_ANSWER.search(message) else SlurmError)(message)


def call(words: Sequence[str], script: str = "", retry: bool = True) -> str:
    """Run a command that is safe to repeat, with `script` as its input, and return its output."""
    for pause in PAUSES if retry else ():
        try:
            return _call_once(words, script)
        except NoAnswerError:
            time.sleep(pause)
    return _call_once(words, script)


def sbatch_command(options: Sequence[str]) -> list[str]:
    """Return the command line that submits a script from standard input."""
    return ["sbatch", "--parsable", *options]


def submit(name: str, options: Sequence[str], script: str, known: Collection[str] = ()) -> str:
    """Submit the script of a job called `name`, and return the job's id.

    An `sbatch` that times out may still have queued its job. So before it is repeated, the queue
    is searched for a job of this name that is not among the `known` ids.
    """
    for attempt, pause in enumerate(PAUSES, start=1):
        try:
            printed = _call_once(sbatch_command(options), script)
            break
        except NoAnswerError:
            time.sleep(pause)
            if job := _new_job(name, known):
                _log.warning(f"sbatch gave no answer, but it has queued job {job}.")
                return job
            if attempt == len(PAUSES):
                raise
    if len(ids := _JOB_ID.findall(printed)) == 1:
        return str(ids[0])
    if job := _new_job(name, known):
        return job
    raise SlurmError(f"sbatch named no job, and none is queued. It printed: {printed.strip()!r}")


def _new_job(name: str, known: Collection[str]) -> str | None:
    new = [j.id for j in queued([name]) if j.id not in known and j.state != "COMPLETING"]
    return new[-1] if new else None


def queued(names: Sequence[str], ended: bool = False, retry: bool = True) -> list[Job]:
    """List this user's jobs that have one of these names, the oldest first.

    With `ended`, those that ended in the last few minutes are included.
    """
    words = ["squeue", "-h", "--all", f"--user={os.getuid()}", f"--name={','.join(names)}"]
    words += ["--format=%A|%j|%T|%R|%S", *(["--states=all"] if ended else [])]
    rows = (line.strip().split("|") for line in call(words, retry=retry).splitlines())
    jobs = [Job(*row) for row in rows if len(row) == len(Job._fields) and row[0].isdecimal()]
    return sorted(jobs, key=lambda job: int(job.id))


def _field(job: str, name: str, pattern: str, retry: bool = True) -> str | None:
    """Return one of `squeue`'s long-format fields, if it has the form of `pattern`."""
    words = ["squeue", "-h", "--states=all", f"--jobs={job}", f"--Format={name}:40"]
    lines = map(str.strip, call(words, retry=retry).splitlines())
    return next((line for line in lines if re.fullmatch(pattern, line)), None)


def time_left(job: str) -> str | None:
    """Return what is left of a running job's time limit, as [days-][hours:]minutes:seconds."""
    return _field(job, "TimeLeft", r"(\d+-)?\d+(:\d+)+|UNLIMITED")


def was_interrupted(job: str) -> bool:
    """Say whether a job that is ending was pre-empted or ran out of time, and not cancelled.

    The job has only seconds to live, so there is no second attempt.
    """
    return bool(
        _field(job, "PreemptTime", r"\d+-\d+-\d+T\S+", retry=False)
        or _field(job, "Reason", "TimeLimit", retry=False)
    )


def cancel_jobs(ids: Sequence[str]) -> None:
    if ids:
        call(["scancel", "--quiet", *ids])


def cancel(names: Sequence[str], caller: str | None = None, seconds: float = 90) -> int:
    """Cancel the jobs with these names, wait for them to leave the queue, and return their count.

    It repeats until none is left, because one job may submit another meanwhile. If the `caller`
    is one of the jobs, it is spared and does not wait.
    """
    seen: set[str] = set()
    deadline = time.monotonic() + seconds
    while jobs := [job.id for job in queued(names) if job.id != caller]:
        cancel_jobs(fresh := [job for job in jobs if job not in seen])
        seen.update(fresh)
        if time.monotonic() > deadline or (caller and not fresh):
            break
        time.sleep(0 if caller else 0.5)
    return len(seen)


def seconds_in(span: str) -> int | None:
    """Convert a time limit in any of SLURM's forms to seconds, or a word like UNLIMITED to None."""
    days, _, clock = span.rpartition("-")
    parts = clock.split(":")
    if not all(part.isdecimal() for part in parts):
        return None
    units = (3600, 60, 1) if days or len(parts) == 3 else (60, 1)
    return int(days or 0) * 86_400 + sum(int(n) * u for n, u in zip(parts, units, strict=False))
