"""The driver job: `python -m vaxcube.pipeline.slurm.driver_job CUBE`.

It runs the scheduler and stores the workers' results in the cube. When it nears its time limit, is
pre-empted or dies, its successor continues the run.
"""

import contextlib
import logging
import os
import signal
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn, Self

from vaxcube.errors import RunError, Terminated, VaxcubeError
from vaxcube.pipeline.cluster.addresses import scheduler_host
from vaxcube.pipeline.cluster.executors import OnDask
from vaxcube.pipeline.cluster.open_files import cap_by_open_files
from vaxcube.pipeline.cluster.scheduler import secure_scheduler
from vaxcube.pipeline.progress import Progress, reporting
from vaxcube.pipeline.run import run_into
from vaxcube.pipeline.slurm import commands
from vaxcube.pipeline.slurm.cube_jobs import BETWEEN_DRIVERS, DRIVER, WORKER, CubeJobs
from vaxcube.pipeline.slurm.jobs import JobSpec
from vaxcube.pipeline.slurm.successor import Successor
from vaxcube.pipeline.slurm.worker_pool import WorkerPool
from vaxcube.pipeline.store.locking import CubeInUseError
from vaxcube.pipeline.store.series import point_latest
from vaxcube.pipeline.store.snapshot import Snapshot

if TYPE_CHECKING:
    from distributed import Client

_log = logging.getLogger("vaxcube")

#: A driver hands over when this much time is left, or a quarter of its time if that is less.
_SECONDS_TO_HAND_OVER = 120
#: SLURM starts a successor while the driver before it is still ending. That may take this long.
_SECONDS_TO_END = 90
_MAX_STALLED_ATTEMPTS = 3
#: A task may lose this many workers, as to time limits and pre-emption, before it counts as failed.
_MAX_WORKERS_LOST = 10


class _HandOver(KeyboardInterrupt):
    """This driver must end, and a successor is to continue the run."""


class _Driver:
    """A cluster whose scheduler is in this job and whose workers are other SLURM jobs."""

    client: "Client"

    def __init__(self, cube_jobs: CubeJobs, job: str, progress: Progress) -> None:
        self._cube_jobs, self._job, self._progress = cube_jobs, job, progress
        self._spec = JobSpec.read(cube_jobs)
        self._successor = Successor(cube_jobs, self._spec, job)
        size = cap_by_open_files(self._spec.profile.jobs, self._spec.profile.cores)
        self._pool = WorkerPool(cube_jobs, self._spec, self._successor, size)

    def run(self) -> bool:
        """Fill the cube and return True, or hand over to the successor and return False."""
        stalled = self._spec.stalled_attempts
        try:
            self._handle_signals()
            self._wait_for_predecessor()
            if failure := self._cube_jobs.failure():  # The driver before could not cancel this one.
                raise failure
            self._check_not_stalled()
            self._set_stalled(stalled + 1)  # This is counted first, in case the driver is killed.
            self._fill()
        except _HandOver:
            if self._progress.done or self._pool.waits_for_queue:
                self._set_stalled(0 if self._progress.done else stalled)
            self._check_not_stalled()
            self._hand_over()
            return False
        finally:
            signal.alarm(0)
        if self._spec.series:
            point_latest(self._spec.series)
        _log.info("The cube is complete.")
        return True

    def _fill(self) -> None:
        cube = self._cube_jobs.cube
        with contextlib.ExitStack() as stack:
            if self._cube_jobs.connection():
                # Workers are waiting, so the scheduler comes before any look at the cube.
                stack.enter_context(self._scheduler())
                self._keep_successor()
                executor = OnDask(lambda: contextlib.nullcontext(self))
            else:
                executor = OnDask(self._scheduler)
            study = replace(Snapshot(cube, blocks=()).study, folder=self._spec.study_folder)
            stack.enter_context(executor)
            _when_unlocked(
                lambda: run_into(study, cube, False, executor, self._progress, hand_over=True)
            )
            signal.alarm(0)

    @contextlib.contextmanager
    def _scheduler(self) -> Iterator[Self]:
        """Start the scheduler and publish its connection info for the worker jobs."""
        profile = self._spec.profile
        host = scheduler_host(profile.host, profile.interface)
        with secure_scheduler(
            host, profile.interface, profile.dashboard, _MAX_WORKERS_LOST
        ) as started:
            self.client, connection = started
            self._cube_jobs.set_connection(connection)
            _log.info(f"The scheduler is at {connection.address}.")
            yield self

    def reconcile(self, tasks_left: int) -> None:
        if self._progress.done:
            self._set_stalled(0)
        self._pool.reconcile(len(self.client.nthreads()), tasks_left)
        if self._pool.is_used_up:
            self._leave()

    def _keep_successor(self) -> None:
        """Take the place in the queue that the last driver has left, before a worker job does."""
        if not self._spec.profile.from_login:
            with contextlib.suppress(commands.SlurmError):  # The pool tries again.
                self._successor.find(self._cube_jobs.queued(DRIVER, retry=False))
                self._successor.submit()

    def _wait_for_predecessor(self) -> None:
        deadline = time.monotonic() + _SECONDS_TO_END
        with contextlib.suppress(commands.SlurmError):
            while time.monotonic() < deadline and any(
                job.id != self._job and job.state == "COMPLETING"
                for job in self._cube_jobs.queued(DRIVER, retry=False)
            ):
                time.sleep(1)

    def _handle_signals(self) -> None:
        """Handle cancellation and pre-emption, and set an alarm ahead of the time limit."""
        signal.signal(signal.SIGTERM, self._on_signal)
        signal.signal(signal.SIGALRM, self._on_signal)
        walltime = self._spec.profile.driver_resources().walltime
        _set_alarm(commands.seconds_in(walltime) or None)  # To SLURM, 0 means no limit.
        try:
            if left := commands.time_left(self._job):
                _set_alarm(commands.seconds_in(left))
        except commands.SlurmError as error:
            _log.warning(f"Taking the time limit to be {walltime}, since squeue fails: {error}")

    def _on_signal(self, number: int, frame: object) -> None:
        self._leave(may_be_cancelled=number == signal.SIGTERM)

    def _leave(self, may_be_cancelled: bool = False) -> NoReturn:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        signal.alarm(0)
        # This is written before the scheduler closes, so that the workers wait instead of leaving.
        self._cube_jobs.set_connection(BETWEEN_DRIVERS)
        with contextlib.suppress(commands.SlurmError):  # If in doubt, the run goes on.
            if may_be_cancelled and not commands.was_interrupted(self._job):
                raise Terminated
        raise _HandOver

    def _set_stalled(self, attempts: int) -> None:
        if attempts != self._spec.stalled_attempts:
            self._spec.stalled_attempts = attempts
            self._spec.write(self._cube_jobs)

    def _check_not_stalled(self) -> None:
        if self._spec.stalled_attempts >= _MAX_STALLED_ATTEMPTS:
            raise RunError(
                f"{self._spec.stalled_attempts} drivers in a row ran out of time or were killed "
                "before they stored anything. Give the profile a longer walltime or "
                f"driver_walltime, or more driver_memory.{self._last_worker_log()}"
            )

    def _hand_over(self) -> None:
        try:
            self._successor.take_over()
        except RunError as error:
            raise RunError(f"{error}{self._last_worker_log()}") from None

    def _last_worker_log(self) -> str:
        job = self._pool.last_ended if self._pool.is_used_up else None
        return f"\n{self._cube_jobs.end_of_log(WORKER, job)}" if job else ""


def _when_unlocked(write: Callable[[], None]) -> None:
    """Write to the cube, after waiting for the lock of a driver that has just died to lapse."""
    deadline = time.monotonic() + _SECONDS_TO_END
    while time.monotonic() < deadline:
        with contextlib.suppress(CubeInUseError):
            return write()
        time.sleep(commands.PAUSES[-1])
    return write()


def _set_alarm(left: int | None) -> None:
    signal.alarm(0 if left is None else max(left - min(_SECONDS_TO_HAND_OVER, left // 4), 1))


def _end_run(cube_jobs: CubeJobs, job: str, error: VaxcubeError | None = None) -> None:
    """Record any error for `vaxcube status`, remove the private key, and cancel the other jobs."""
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    if error:
        _log.error(f"Error: {error}")
        cube_jobs.set_failure(error)
    cube_jobs.set_connection(None)
    try:
        cube_jobs.cancel(caller=job)
    except commands.SlurmError as problem:
        _log.warning(f"The other jobs could not be cancelled: {problem}")


def main() -> int:
    cube_jobs, job = CubeJobs(Path(sys.argv[1])), os.environ["SLURM_JOB_ID"]
    with reporting() as progress:
        try:
            if _Driver(cube_jobs, job, progress).run():
                _end_run(cube_jobs, job)
        except VaxcubeError as error:
            _end_run(cube_jobs, job, error)
            return error.exit_code
        except Terminated:
            _log.info("Cancelled. What was stored is kept.")
            _end_run(cube_jobs, job)
            return 128 + signal.SIGTERM
        except Exception as error:
            _end_run(cube_jobs, job, RunError(f"{type(error).__name__}: {error}"))
            raise
    return 0


if __name__ == "__main__":
    sys.exit(main())
