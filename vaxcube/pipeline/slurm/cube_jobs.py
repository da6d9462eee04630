"""The SLURM jobs of one cube, and the files that they share with each other and the login node.

Jobs are named after the cube's path, so `squeue` alone can find them. Queued jobs may outlive an
upgrade of vaxcube, so the names and the formats of the files must not change.
"""

import contextlib
import hashlib
import json
import os
from pathlib import Path

from vaxcube.errors import RunError, StudyError, VaxcubeError
from vaxcube.pipeline.cluster.scheduler import ConnectionInfo
from vaxcube.pipeline.job_files import write_private
from vaxcube.pipeline.slurm import commands
from vaxcube.pipeline.store.workspace import Workspace

DRIVER, WORKER = "driver", "worker"
#: This stands in for the connection info after a driver has left and until its successor starts.
BETWEEN_DRIVERS = ConnectionInfo("", None, {})


def job_name(role: str, path: Path) -> str:
    return f"vaxcube-{role}-{hashlib.sha256(os.fsencode(path)).hexdigest()[:10]}"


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

    def queued(self, *roles: str) -> list[commands.Job]:
        """List the jobs with these roles, or all of them."""
        return commands.queued([self.name(role) for role in roles or (DRIVER, WORKER)])

    def cancel(self) -> int:
        """Cancel all the jobs and return their count."""
        return commands.cancel([self.name(DRIVER), self.name(WORKER)])

    def log(self, role: str, job: str) -> Path:
        return self.folder / f"{role}-{job}.log"

    def end_of_log(self, role: str, job: str) -> str:
        """Quote the last lines of a job's log, for an error message."""
        log = self.log(role, job)
        if not log.exists():
            return f"It left no log: can the compute nodes write to {self.folder}?"
        return "\n    ".join([f"{log} ends:", *log.read_text("utf-8", "replace").splitlines()[-8:]])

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
