"""The SLURM jobs of one cube, and the files that they share with each other and the login node.

Jobs are named after the cube's path, so `squeue` alone can find them. Queued jobs may outlive an
upgrade of vaxcube, so the names and the formats of the files must not change.
"""

import contextlib
import hashlib
import json
import logging
import os
import time
from collections.abc import Callable
from pathlib import Path

from vaxcube.errors import RunError, StudyError, VaxcubeError
from vaxcube.pipeline.cluster.scheduler import ConnectionInfo
from vaxcube.pipeline.job_files import write_private
from vaxcube.pipeline.slurm import commands
from vaxcube.pipeline.store.workspace import Workspace

_log = logging.getLogger("vaxcube")

DRIVER, WORKER = "driver", "worker"
#: This stands in for the connection info after a driver has left and until its successor starts.
BETWEEN_DRIVERS = ConnectionInfo("", None, {})


def job_name(role: str, path: Path) -> str:
    return f"vaxcube-{role}-{hashlib.sha256(os.fsencode(path)).hexdigest()[:10]}"


def least_useful_first(jobs: list[commands.Job]) -> list[str]:
    """Return the ids of jobs in the order in which to give them up: pending and new ones first."""
    live = [job for job in reversed(jobs) if job.state != "COMPLETING"]
    return [job.id for job in sorted(live, key=lambda job: job.state != "PENDING")]


class CubeJobs:
    """Finds a cube's jobs, their logs, and the state that the driver publishes."""

    def __init__(self, cube: Path) -> None:
        workspace = Workspace(cube)
        self.cube = workspace.cube
        self.folder = workspace.folder / "jobs"
        self.spec_file = self.folder / "order.json"
        self._connection_file = self.folder / "contact.json"
        self._failure_file = self.folder / "failure.json"

    def name(self, role: str) -> str:
        return job_name(role, self.cube)

    def queued(self, *roles: str, ended: bool = False, retry: bool = True) -> list[commands.Job]:
        """List the jobs with these roles, or all of them."""
        names = [self.name(role) for role in roles or (DRIVER, WORKER)]
        return commands.queued(names, ended, retry)

    def cancel(self, caller: str | None = None) -> int:
        """Cancel all the jobs, except the one that is calling, and return their count."""
        return commands.cancel([self.name(DRIVER), self.name(WORKER)], caller)

    def submit_before_workers(self, submit: Callable[[], str]) -> str:
        """Submit a job. At the site's limit on jobs, worker jobs are cancelled to make room."""
        for pause in commands.PAUSES:
            try:
                return submit()
            except commands.JobLimitError:
                for job in least_useful_first(self.queued(WORKER))[:1]:
                    _log.warning(f"Cancelling worker job {job}, at the site's limit on jobs.")
                    commands.cancel_jobs([job])
                time.sleep(pause)
        return submit()

    def log(self, role: str, job: str) -> Path:
        return self.folder / f"{role}-{job}.log"

    def end_of_log(self, role: str, job: str) -> str:
        """Quote the last lines of a job's log, for an error message."""
        log = self.log(role, job)
        if not log.exists():
            return f"It left no log: can the compute nodes write to {self.folder}?"
        return "\n    ".join([f"{log} ends:", *log.read_text("utf-8", "replace").splitlines()[-8:]])

    def unfinished_hand_over(self) -> str | None:
        """Explain a run that has no job left, although no driver ended it or recorded an error."""
        logs = sorted(self.folder.glob(f"{DRIVER}-*.log"), key=lambda log: log.stat().st_mtime)
        if not (logs and self.connection()):
            return None
        end = self.end_of_log(DRIVER, logs[-1].stem.removeprefix(f"{DRIVER}-"))
        return f"The run ended with no driver to continue it. Submit again to resume. {end}"

    def connection(self) -> ConnectionInfo | None:
        """Return how to reach the driver's scheduler, or None if no driver has published it."""
        try:
            return ConnectionInfo(*json.loads(self._connection_file.read_bytes()))
        except (OSError, ValueError):
            return None

    def set_connection(self, connection: ConnectionInfo | None) -> None:
        if connection is None:
            self._connection_file.unlink(missing_ok=True)
        else:
            write_private(self._connection_file, connection)

    def failure(self) -> VaxcubeError | None:
        """Return the error that stopped the last driver, if there was one."""
        try:
            message, code = json.loads(self._failure_file.read_bytes())
        except (OSError, ValueError):
            return None
        return (StudyError if code == StudyError.exit_code else RunError)(message)

    def set_failure(self, error: VaxcubeError | None) -> None:
        self._failure_file.unlink(missing_ok=True)
        if error:
            with contextlib.suppress(OSError):  # The failure may be a full disk.
                write_private(self._failure_file, [str(error), error.exit_code])
