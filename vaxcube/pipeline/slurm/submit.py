"""Submitting a run from the login node, and waiting for it."""

import contextlib
import logging
import os
import time
from collections.abc import Iterator
from pathlib import Path

from vaxcube.errors import CubeError, RunError, VaxcubeError
from vaxcube.pipeline.job_files import one_line
from vaxcube.pipeline.progress import Progress
from vaxcube.pipeline.run import prepare_store
from vaxcube.pipeline.schema import build_schema
from vaxcube.pipeline.slurm import commands
from vaxcube.pipeline.slurm.cube_jobs import BETWEEN_DRIVERS, DRIVER, CubeJobs
from vaxcube.pipeline.slurm.jobs import BatchJob, JobSpec, driver_job, worker_job
from vaxcube.pipeline.slurm.profile import Profile, load_profile
from vaxcube.pipeline.store.inspection import is_complete, trials_done
from vaxcube.pipeline.store.locking import CubeInUseError, exclusive
from vaxcube.pipeline.store.opening import check_target
from vaxcube.pipeline.store.snapshot import Snapshot
from vaxcube.study import Study
from vaxcube.text import count

_log = logging.getLogger("vaxcube")

#: How long a cancelled driver is given to leave the queue.
_SECONDS_TO_LEAVE = 60


def _planned_jobs(study: Study, profile: Profile, out: Path, overwrite: bool) -> list[BatchJob]:
    """Build the driver job and a worker job, without writing anything or calling SLURM."""
    build_schema(check_target(study, out, overwrite))
    cube_jobs, home = CubeJobs(one_line(out.resolve())), one_line(Path.cwd())
    if ignored := sorted(name for name in os.environ if name.startswith("SBATCH_")):
        _log.warning(f"Ignoring {', '.join(ignored)}: only the profile says what jobs ask for.")
    return [make(profile, cube_jobs, home) for make in (driver_job, worker_job)]


def preview(study: Study, profile_path: Path, out: Path, overwrite: bool) -> str:
    """Return the job scripts and the commands that would submit them, for a dry run."""
    profile = load_profile(profile_path)
    driver, worker = _planned_jobs(study, profile, out, overwrite)
    if profile.from_login:
        options = _worker_options("DRIVER", None)
        note = (
            f"# Each of {count(profile.rounds, 'round')} is one driver job, whose id is DRIVER, "
            f"and {count(profile.jobs, 'worker job')}. All are submitted from here.\n"
            "# After the first round, a worker job also waits for one of the round before: "
            f"{worker.command(_worker_options('DRIVER', 'WORKER'))}\n"
        )
    else:
        options = []
        note = (
            f"# The driver submits up to {count(profile.jobs, 'worker job')}, "
            "and a copy of itself as its successor.\n"
        )
    return (
        f"# The driver job, for: {driver.command()}\n{driver.script}\n"
        f"# The worker job, for: {worker.command(options)}\n{worker.script}\n{note}"
    )


def submit_run(
    study: Study, profile_path: Path, out: Path, overwrite: bool = False, series: Path | None = None
) -> str | None:
    """Check the study and the jobs, prepare the cube, and submit its driver job.

    Return the job's id, or None if the cube is already complete.
    """
    profile = load_profile(profile_path)
    driver, worker = _planned_jobs(study, profile, out, overwrite)
    for job in (worker, driver):
        job.check(profile_path)
    cube_jobs = CubeJobs(out)
    with _submission_lock(cube_jobs):
        check_idle(cube_jobs)
        prepare_store(study, out, overwrite)
        cube_jobs.set_failure(None)
        if is_complete(out):
            return None
        spec = JobSpec(profile=profile, home=Path.cwd(), study_folder=study.folder, series=series)
        cube_jobs.cancel()  # Workers that outlived a killed driver may have another profile.
        spec.write(cube_jobs)
        cube_jobs.set_connection(BETWEEN_DRIVERS if profile.from_login else None)
        if profile.from_login:
            return _submit_rounds(profile, cube_jobs, driver, worker)
        return driver.submit()


def _worker_options(driver: str, previous: str | None) -> list[str]:
    """Make a worker job wait until its driver has started and the job it replaces has ended."""
    return [f"--dependency=after:{driver}" + (f",afterany:{previous}" if previous else "")]


def _submit_rounds(
    profile: Profile, cube_jobs: CubeJobs, driver: BatchJob, worker: BatchJob
) -> str:
    """Queue every job of the run now, and return the first driver's id."""
    drivers: list[str] = []
    workers: list[str] = []
    try:
        for round_ in range(profile.rounds):
            drivers.append(driver.submit(drivers))
            for _ in range(profile.jobs):
                previous = workers[-profile.jobs] if round_ else None
                workers.append(worker.submit(workers, _worker_options(drivers[-1], previous)))
    except commands.SlurmError as error:
        if not workers:
            cube_jobs.cancel()
            raise
        _log.warning(
            f"SLURM took only {len(drivers) + len(workers)} of the "
            f"{profile.rounds * (profile.jobs + 1)} jobs. The run goes on with those. {error}"
        )
    return drivers[0]


@contextlib.contextmanager
def _submission_lock(cube_jobs: CubeJobs) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        try:
            cube_jobs.folder.mkdir(parents=True, exist_ok=True)
            refusal = f"{cube_jobs.cube}: is being submitted just now by another command."
            stack.enter_context(exclusive(cube_jobs.folder / "lock", refusal))
        except OSError as error:
            raise CubeError(f"{cube_jobs.cube}: cannot write there: {error.strerror}.") from None
        yield


def check_idle(cube_jobs: CubeJobs) -> None:
    """Raise if the cube has a driver job, after waiting for any that is just ending."""
    deadline = time.monotonic() + _SECONDS_TO_LEAVE
    while drivers := cube_jobs.queued(DRIVER):
        if any(job.state != "COMPLETING" for job in drivers) or time.monotonic() > deadline:
            raise CubeInUseError(
                f"{cube_jobs.cube}: job {drivers[0].id} is already running this cube. "
                "Wait for it, or stop it with `vaxcube cancel`."
            )
        time.sleep(0.5)


def check_started(cube_jobs: CubeJobs, job: str, seconds: float = 5) -> None:
    """Raise if the driver fails at once, as it does on a node that cannot see the folder."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline and cube_jobs.connection() in (None, BETWEEN_DRIVERS):
        try:
            drivers = cube_jobs.queued(DRIVER, retry=False)
        except commands.SlurmError:  # The job is submitted, whatever squeue says.
            return
        if not drivers:
            _check_outcome(cube_jobs, job)
            return
        time.sleep(0.5)


def wait_for_run(cube_jobs: CubeJobs, job: str, progress: Progress) -> None:
    """Show progress until no job is left, and raise unless the cube is then complete."""
    started, any_left = time.monotonic(), True
    while any_left:
        try:
            found = cube_jobs.queued(retry=False)
            job = next((j.id for j in found if j.role == DRIVER), job)
            any_left = bool(found)
        except commands.SlurmError:  # A busy controller may answer next time.
            any_left = not (cube_jobs.failure() or is_complete(cube_jobs.cube))
        done, wanted = trials_done(Snapshot(cube_jobs.cube))
        progress.expect(wanted - progress.total)
        progress.advance(done - progress.done)
        # The controller is shared, so a long run is polled less and less often.
        time.sleep(min(max((time.monotonic() - started) / 60, 1), 30) if any_left else 0)
    _check_outcome(cube_jobs, job)


def _check_outcome(cube_jobs: CubeJobs, job: str) -> None:
    if not is_complete(cube_jobs.cube):
        raise cube_jobs.failure() or _ended_early_error(cube_jobs, job)


def _ended_early_error(cube_jobs: CubeJobs, job: str) -> VaxcubeError:
    state = "ended"
    with contextlib.suppress(commands.SlurmError):
        states = {j.id: j.state.lower() for j in cube_jobs.queued(DRIVER, ended=True)}
        state = f"ended as {states[job]}" if job in states else state
    return RunError(
        f"The driver, job {job}, {state} before the cube was complete. Submit again to resume. "
        f"{cube_jobs.end_of_log(DRIVER, job)}"
    )
