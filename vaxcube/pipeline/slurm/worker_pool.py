"""The driver's pool of worker jobs, which it keeps at the size that the profile asks for.

The pool asks `squeue` which jobs are left, so it also finds those of an earlier driver and any
that an `sbatch` queued without saying so.
"""

import logging
import math
import time

from vaxcube.errors import RunError
from vaxcube.pipeline.slurm import commands
from vaxcube.pipeline.slurm.cube_jobs import WORKER, CubeJobs, least_useful_first
from vaxcube.pipeline.slurm.jobs import JobSpec, worker_job
from vaxcube.pipeline.slurm.successor import Successor

_log = logging.getLogger("vaxcube")

#: The run stops after this many failed jobs or refused submissions while no worker is connected.
#: While some are, each place in the pool may fail this often before the pool starts to shrink.
_MAX_FAILURES = 3
#: The run stops if each job has been replaced this often since a task last finished.
_MAX_REPLACEMENTS = 10
#: A run with no worker job waits this long for room under the site's limit on jobs.
_MAX_SECONDS_AT_LIMIT = 1800
#: The login node is given this long to queue the worker jobs behind their driver.
_SECONDS_TO_QUEUE = 60
_MAX_SUBMISSIONS_PER_POLL = 20
#: The interval between calls of `squeue` is the shortest after any change, and then grows.
_MIN_POLL_SECONDS, _MAX_POLL_SECONDS = 1.0, 30.0
#: A job that ends in one of these states was stopped from outside, and has not failed.
_LOST_STATES = ("CANCELLED", "NODE_FAIL", "PREEMPTED", "TIMEOUT")


class WorkerPool:
    """Up to `size` worker jobs. The driver's successor has the second place in the queue."""

    def __init__(self, cube_jobs: CubeJobs, spec: JobSpec, successor: Successor, size: int) -> None:
        self._cube_jobs, self._successor, self._size = cube_jobs, successor, size
        self._profile = spec.profile
        self._job = worker_job(spec.profile, cube_jobs, spec.home)
        self._job_ids: set[str] = set()
        self._workers = self._tasks_left = 0
        self._failures_in_a_row = self._failures = self._replacements = 0
        self._poll_interval, self._next_poll = _MIN_POLL_SECONDS, 0.0
        self._next_submission, self._last_refusal = 0.0, ""
        #: When the pool last had a job, or else was first reconciled.
        self._last_had_jobs: float | None = None
        self._has_had_workers = False
        #: The id of the last worker job that ended.
        self.last_ended: str | None = None
        #: True while the worker jobs are pending and no worker has joined yet.
        self.waits_for_queue = False
        #: True once the jobs that the login node submitted for this driver have all ended.
        self.is_used_up = False

    def reconcile(self, workers: int, tasks_left: int) -> None:
        """Compare the queue with the number of jobs that are wanted, and submit those missing."""
        if workers != self._workers:
            _log.info(f"Workers: {workers}.")
            self._workers, self._poll_interval, self._next_poll = workers, _MIN_POLL_SECONDS, 0.0
        if workers:
            self._failures_in_a_row, self._has_had_workers, self.waits_for_queue = 0, True, False
        if tasks_left != self._tasks_left:
            self._tasks_left, self._replacements = tasks_left, 0
        if time.monotonic() < self._next_poll:
            return
        try:
            self._refresh_jobs()
            if not self._profile.from_login and time.monotonic() >= self._next_submission:
                self._submit_missing()
        except commands.SlurmError as error:
            _log.warning(f"SLURM does not answer; trying again later: {error}")
        self._next_poll = time.monotonic() + self._poll_interval
        self._poll_interval = min(1.5 * self._poll_interval, _MAX_POLL_SECONDS)

    def _refresh_jobs(self) -> None:
        """Note the jobs that have ended, adopt any new ones, and cancel any that are too many."""
        jobs = self._cube_jobs.queued(ended=True, retry=False)
        self._successor.find(jobs)
        live = [job for job in jobs if job.role == WORKER and not job.has_ended]
        if self._profile.from_login and self._successor.id:  # Later jobs are of later rounds.
            live = [job for job in live if int(job.id) < int(self._successor.id)]
        alive, states = {job.id for job in live}, {job.id: job.state for job in jobs}
        ended, self._job_ids = self._job_ids - alive, alive
        for job in sorted(ended):
            # SLURM forgets a job some minutes after it ends.
            self._note_end(job, states.get(job, "UNKNOWN"))
        if live or self._last_had_jobs is None:
            self._last_had_jobs = time.monotonic()
        self.waits_for_queue = not self._has_had_workers and any(j.state == "PENDING" for j in live)
        if self._profile.from_login:
            is_due = bool(self.last_ended) or self._seconds_without_jobs() > _SECONDS_TO_QUEUE
            self.is_used_up = is_due and not (live or self._workers)
        elif surplus := least_useful_first(live)[: -self._profile.jobs]:
            _log.warning(f"Cancelling duplicate worker jobs: {', '.join(surplus)}.")
            commands.cancel_jobs(surplus)

    def _seconds_without_jobs(self) -> float:
        return time.monotonic() - (self._last_had_jobs or 0)

    def _note_end(self, job: str, state: str) -> None:
        _log.info(f"Worker job {job} has ended ({state.lower()}).")
        self.last_ended = job
        self._replacements += state != "PREEMPTED"
        if self._replacements > _MAX_REPLACEMENTS * self._size:
            log = self._cube_jobs.end_of_log(WORKER, job)
            raise RunError(f"Worker jobs keep ending before any task is finished. {log}")
        if state not in _LOST_STATES:
            self._failures += 1
            if not self._workers:
                log = self._cube_jobs.end_of_log(WORKER, job)
                self._count_failure(f"Worker jobs keep failing. {log}")
            if self._failures == _MAX_FAILURES * self._size + 1:
                _log.warning("Too many worker jobs have failed; no more of them are replaced.")

    def _submit_missing(self) -> None:
        """Submit one worker job, then the successor, and only then the other worker jobs."""
        size = max(self._size - max(self._failures - _MAX_FAILURES * self._size, 0), 1)
        wanted = min(size, math.ceil(self._tasks_left / self._profile.cores))
        try:
            if not self._job_ids:
                self._submit_one()
            self._successor.submit()
            for _ in range(min(wanted - len(self._job_ids), _MAX_SUBMISSIONS_PER_POLL)):
                self._submit_one()
        except commands.NoAnswerError:
            raise
        except commands.SlurmError as error:
            self._note_refusal(error)

    def _submit_one(self) -> None:
        self._job_ids.add(job := self._job.submit(self._job_ids))
        self._poll_interval = _MIN_POLL_SECONDS
        _log.info(f"Submitted worker job {job}.")

    def _note_refusal(self, error: commands.SlurmError) -> None:
        if str(error) != self._last_refusal:
            self._last_refusal = str(error)
            _log.warning(f"SLURM refuses another job; trying again later: {error}")
        is_at_limit = isinstance(error, commands.JobLimitError)
        if is_at_limit and not self._job_ids and self._successor.id:
            self._successor.cancel()  # It is submitted again when there is room.
            return
        self._next_submission = time.monotonic() + _MAX_POLL_SECONDS
        if self._job_ids:
            return
        if not is_at_limit:
            self._count_failure(
                f"SLURM keeps refusing the worker job: {error}\nIf this site forbids sbatch on "
                'compute nodes, put submit_from = "login" in the profile.'
            )
        elif self._seconds_without_jobs() > _MAX_SECONDS_AT_LIMIT:
            raise RunError(f"The site's limit on jobs leaves no room for a worker job: {error}")

    def _count_failure(self, message: str) -> None:
        self._failures_in_a_row += 1
        if self._failures_in_a_row >= _MAX_FAILURES:
            raise RunError(message)
