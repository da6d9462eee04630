"""The driver's pool of worker jobs, which it keeps at the size that the profile asks for.

dask-jobqueue's `scale` does not replace a lost job, and nor does `adapt` if a job has several
processes. So the pool asks `squeue` which jobs are left.
"""

import contextlib
import logging
import math
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING

from vaxcube.errors import RunError
from vaxcube.pipeline.cluster.addresses import scheduler_host
from vaxcube.pipeline.cluster.open_files import cap_by_open_files
from vaxcube.pipeline.cluster.scheduler import secure_scheduler
from vaxcube.pipeline.slurm import commands
from vaxcube.pipeline.slurm.cube_jobs import WORKER, CubeJobs
from vaxcube.pipeline.slurm.jobs import JobSpec, worker_job

if TYPE_CHECKING:
    from distributed import Client

_log = logging.getLogger("vaxcube")

#: A task may lose this many workers, as to time limits and pre-emption, before it counts as failed.
_MAX_WORKERS_LOST = 10
#: The run stops after this many failed jobs or refused submissions while no worker is connected.
_MAX_FAILURES = 3
_MAX_SUBMISSIONS_PER_POLL = 20
#: The interval between calls of `squeue` is the shortest after any change, and then grows.
_MIN_POLL_SECONDS, _MAX_POLL_SECONDS = 1.0, 30.0


class WorkerPool:
    """A cluster whose scheduler is in the driver and whose workers are SLURM jobs."""

    client: "Client"
    _max_jobs: int

    def __init__(self, cube_jobs: CubeJobs, spec: JobSpec) -> None:
        self._cube_jobs, self._spec = cube_jobs, spec
        self._job_ids: set[str] = set()
        self._workers = self._failures = 0
        self._poll_interval, self._next_poll = _MIN_POLL_SECONDS, 0.0
        #: True while the scheduler is up and no worker has joined it yet.
        self.waits_for_queue = False

    @contextlib.contextmanager
    def started(self) -> Iterator["WorkerPool"]:
        """Start the scheduler and publish its connection info for the worker jobs."""
        profile = self._spec.profile
        host = scheduler_host(profile.host, profile.interface)
        self._max_jobs = cap_by_open_files(profile.jobs, profile.cores)
        with secure_scheduler(
            host, profile.interface, profile.dashboard, _MAX_WORKERS_LOST
        ) as started:
            self.client, connection = started
            self._cube_jobs.set_connection(connection)
            self.waits_for_queue = True
            _log.info(f"The scheduler is at {connection.address}.")
            yield self

    def reconcile(self, tasks_left: int) -> None:
        """Compare the queue with the number of jobs that are wanted, and submit those missing."""
        if (workers := len(self.client.nthreads())) != self._workers:
            _log.info(f"Workers: {workers}.")
            self._workers, self._poll_interval, self._next_poll = workers, _MIN_POLL_SECONDS, 0.0
        if workers:
            self._failures, self.waits_for_queue = 0, False
        if time.monotonic() < self._next_poll:
            return
        try:
            self._refresh_jobs()
        except commands.SlurmError as error:
            _log.warning(f"SLURM does not answer; trying again later: {error}")
        else:
            profile = self._spec.profile
            self._submit_missing(min(self._max_jobs, math.ceil(tasks_left / profile.cores)))
        self._next_poll = time.monotonic() + self._poll_interval
        self._poll_interval = min(1.5 * self._poll_interval, _MAX_POLL_SECONDS)

    def _refresh_jobs(self) -> None:
        """Note the jobs that have ended, and adopt any that an earlier driver left in the queue."""
        alive = {job.id for job in self._cube_jobs.queued(WORKER)}
        lost, self._job_ids = self._job_ids - alive, alive
        for job in sorted(lost):
            state = _final_state(job)
            _log.info(f"Worker job {job} has ended ({state.lower()}).")
            if state in ("FAILED", "OUT_OF_MEMORY", "COMPLETED") and not self._workers:
                self._count_failure(
                    f"Worker jobs keep failing. {self._cube_jobs.end_of_log(WORKER, job)}"
                )

    def _submit_missing(self, wanted: int) -> None:
        for _ in range(min(wanted - len(self._job_ids), _MAX_SUBMISSIONS_PER_POLL)):
            job = worker_job(self._spec.profile, self._cube_jobs, self._spec.home)
            try:
                self.client.sync(job.start)
            except RuntimeError as error:  # This may be only the site's limit on jobs.
                _log.warning(f"SLURM refuses another worker job: {error}")
                if not self._job_ids:
                    self._poll_interval = _MAX_POLL_SECONDS
                    self._count_failure(f"SLURM keeps refusing the worker job: {error}")
                return
            self._job_ids.add(job.job_id)
            self._poll_interval = _MIN_POLL_SECONDS
            _log.info(f"Submitted worker job {job.job_id}.")

    def _count_failure(self, message: str) -> None:
        self._failures += 1
        if self._failures >= _MAX_FAILURES:
            raise RunError(message)


def _final_state(job: str) -> str:
    try:
        return commands.field(job, "State") or "UNKNOWN"
    except commands.SlurmError:  # SLURM forgets a job some minutes after it ends.
        return "UNKNOWN"
