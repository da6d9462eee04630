"""A driver's successor: the job that continues the run when the driver ends.

It is queued early and waits for the driver, so it holds a place under the site's limit on jobs,
and it starts even if the driver is killed or loses its node.
"""

import contextlib
import logging

from vaxcube.errors import RunError
from vaxcube.pipeline.slurm import commands
from vaxcube.pipeline.slurm.cube_jobs import DRIVER, CubeJobs
from vaxcube.pipeline.slurm.jobs import JobSpec, driver_job

_log = logging.getLogger("vaxcube")


class Successor:
    """Keeps one driver job pending behind the running one, whose id is `driver`."""

    def __init__(self, cube_jobs: CubeJobs, spec: JobSpec, driver: str) -> None:
        self._cube_jobs, self._driver = cube_jobs, driver
        self._from_login = spec.profile.from_login
        self._job = driver_job(spec.profile, cube_jobs, spec.home)
        self.id: str | None = None

    def find(self, jobs: list[commands.Job]) -> None:
        """Look for the successor among the cube's jobs, and cancel any duplicate of it."""
        pending = [
            job.id
            for job in jobs
            if job.role == DRIVER and job.state == "PENDING" and job.id != self._driver
        ]
        self.id = pending[0] if pending else None
        if pending[1:] and not self._from_login:
            _log.warning(f"Cancelling duplicate driver jobs: {', '.join(pending[1:])}.")
            commands.cancel_jobs(pending[1:])

    def submit(self) -> str:
        """Queue the successor unless there is one, and return its id."""
        if not self.id:
            self.id = self._job.submit([self._driver])
            _log.info(f"Job {self.id} is queued to continue the run if this driver ends.")
        return self.id

    def cancel(self) -> None:
        """Give up the successor's place in the queue."""
        if self.id:
            commands.cancel_jobs([self.id])
            self.id = None

    def take_over(self) -> None:
        """Make sure that there is a successor as the driver ends, or raise."""
        is_known = False
        with contextlib.suppress(commands.SlurmError):  # A duplicate is better than none.
            self.find(self._cube_jobs.queued(DRIVER))
            is_known = True
        if not self._from_login:
            try:
                self._cube_jobs.submit_before_workers(self.submit)
            except commands.SlurmError as error:
                raise RunError(
                    f"The driver had to end, and SLURM refuses its successor: {error}\n"
                    "Submit again to resume."
                ) from None
        elif is_known and not self.id:
            raise RunError(
                "The last round of jobs has ended. Submit again to resume, perhaps with more "
                "rounds or a longer walltime in the profile."
            )
        _log.info(f"Job {self.id} takes over." if self.id else "Any next round takes over.")
