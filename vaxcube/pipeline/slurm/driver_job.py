"""The driver job: `python -m vaxcube.pipeline.slurm.driver_job CUBE`.

It runs the scheduler and stores the workers' results in the cube. When it nears its time limit or
is pre-empted, it submits a successor that continues the run.
"""

import contextlib
import logging
import os
import signal
import sys
from dataclasses import replace
from pathlib import Path

from vaxcube.errors import RunError, Terminated, VaxcubeError
from vaxcube.pipeline.cluster.executors import OnDask
from vaxcube.pipeline.progress import Progress, reporting
from vaxcube.pipeline.run import run_into
from vaxcube.pipeline.slurm import commands
from vaxcube.pipeline.slurm.cube_jobs import BETWEEN_DRIVERS, DRIVER, WORKER, CubeJobs
from vaxcube.pipeline.slurm.jobs import JobSpec, driver_job
from vaxcube.pipeline.slurm.worker_pool import WorkerPool
from vaxcube.pipeline.store.series import point_latest
from vaxcube.pipeline.store.snapshot import Snapshot

_log = logging.getLogger("vaxcube")

#: A driver hands over when this much time is left, or a quarter of its time if that is less.
_SECONDS_TO_HAND_OVER = 120
_MAX_STALLED_ATTEMPTS = 3


class _HandOver(KeyboardInterrupt):
    """This driver must end, and a successor is to continue the run."""


class _Driver:
    def __init__(self, cube: Path, job: str) -> None:
        self._cube_jobs, self._job = CubeJobs(cube), job
        self._spec = JobSpec.read(self._cube_jobs)
        self._pool = WorkerPool(self._cube_jobs, self._spec)

    def run(self, progress: Progress) -> None:
        try:
            self._handle_signals()
            self._fill(progress)
        except _HandOver:
            self._hand_over(stored_any=progress.done > 0)
            return
        if self._spec.series:
            point_latest(self._spec.series)
        _log.info("The cube is complete.")
        self.cancel_other_jobs(DRIVER, WORKER)

    def _fill(self, progress: Progress) -> None:
        cube = self._cube_jobs.cube
        study = replace(Snapshot(cube, blocks=()).study, folder=self._spec.study_folder)
        try:
            with OnDask(self._pool.started) as executor:
                run_into(study, cube, False, executor, progress, hand_over=True)
        finally:
            signal.alarm(0)

    def _handle_signals(self) -> None:
        """Handle cancellation and pre-emption, and set an alarm ahead of the time limit."""
        signal.signal(signal.SIGTERM, self._on_signal)
        signal.signal(signal.SIGALRM, self._on_signal)
        if (left := commands.seconds_in(commands.field(self._job, "TimeLeft"))) is not None:
            signal.alarm(max(left - min(_SECONDS_TO_HAND_OVER, left // 4), 1))

    def _on_signal(self, number: int, frame: object) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        signal.alarm(0)
        if number == signal.SIGTERM and not self._is_preempted():
            raise Terminated
        # This is written before the scheduler closes, so that the workers wait instead of leaving.
        self._cube_jobs.set_connection(BETWEEN_DRIVERS)
        raise _HandOver

    def _is_preempted(self) -> bool:
        """Tell pre-emption from `scancel`, since at some sites both cancel the job."""
        with contextlib.suppress(commands.SlurmError):
            return commands.field(self._job, "PreemptTime")[:1].isdecimal()
        return False

    def _hand_over(self, stored_any: bool) -> None:
        spec = self._spec
        if not self._pool.waits_for_queue:
            spec.stalled_attempts = 0 if stored_any else spec.stalled_attempts + 1
        if spec.stalled_attempts >= _MAX_STALLED_ATTEMPTS:
            raise RunError(
                f"{spec.stalled_attempts} drivers in a row ran out of time before they stored "
                "anything. Give the profile a longer walltime or driver_walltime."
            )
        spec.write(self._cube_jobs)
        successor = driver_job(spec.profile, self._cube_jobs, spec.home).submit()
        _log.info(f"Out of time; job {successor} takes over.")

    def cancel_other_jobs(self, *roles: str) -> None:
        """Cancel the cube's other jobs, and remove the file that holds the private key."""
        self._cube_jobs.set_connection(None)
        with contextlib.suppress(commands.SlurmError):
            if others := [j.id for j in self._cube_jobs.queued(*roles) if j.id != self._job]:
                commands.call(["scancel", "--quiet", *others])

    def fail(self, error: VaxcubeError) -> None:
        """Record the error for `vaxcube status`, and end the run."""
        _log.error(f"Error: {error}")
        self._cube_jobs.set_failure(error)
        self.cancel_other_jobs(DRIVER, WORKER)


def main() -> int:
    driver = _Driver(Path(sys.argv[1]), os.environ["SLURM_JOB_ID"])
    with reporting() as progress:
        try:
            driver.run(progress)
        except VaxcubeError as error:
            driver.fail(error)
            return error.exit_code
        except Terminated:
            _log.info("Cancelled. What was stored is kept.")
            driver.cancel_other_jobs(WORKER)
            return 128 + signal.SIGTERM
        except Exception as error:
            driver.fail(RunError(f"{type(error).__name__}: {error}"))
            raise
    return 0


if __name__ == "__main__":
    sys.exit(main())
