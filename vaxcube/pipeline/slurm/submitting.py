"""The login node's part: check everything, ready the cube, and submit its driver."""

import contextlib
import time
from collections.abc import Iterator
from pathlib import Path

import filelock

from vaxcube.errors import CubeError, RunError, VaxcubeError
from vaxcube.pipeline.progress import Progress
from vaxcube.pipeline.run import prepare_store
from vaxcube.pipeline.schema import build_schema
from vaxcube.pipeline.shell import one_line
from vaxcube.pipeline.slurm import commands
from vaxcube.pipeline.slurm.order import Order
from vaxcube.pipeline.slurm.profile import load_profile
from vaxcube.pipeline.slurm.scripts import BatchJob, driver_job, worker_job
from vaxcube.pipeline.slurm.submission import DRIVER, Submission
from vaxcube.pipeline.store.inspection import is_complete, trials_done
from vaxcube.pipeline.store.opening import check_target
from vaxcube.pipeline.store.snapshot import Snapshot
from vaxcube.pipeline.store.workspace import CubeInUseError
from vaxcube.study import Study

#: How long a cancelled driver is given to leave the queue.
_SECONDS_TO_LEAVE = 60


def planned_jobs(study: Study, profile_path: Path, out: Path, overwrite: bool) -> list[BatchJob]:
    """The driver's job and a worker's. Nothing is written and SLURM is not asked."""
    profile = load_profile(profile_path)
    build_schema(check_target(study, out, overwrite))
    submission, home = Submission(one_line(out.resolve())), one_line(Path.cwd())
    return [make(profile, submission, home) for make in (driver_job, worker_job)]


def submit(
    study: Study, profile_path: Path, out: Path, overwrite: bool = False, series: Path | None = None
) -> str | None:
    """The driver's job number, or None if the cube is complete already."""
    driver, worker = planned_jobs(study, profile_path, out, overwrite)
    for job in (worker, driver):
        job.try_out(profile_path)
    submission = Submission(out)
    with _only_submitter(submission):
        check_idle(submission)
        prepare_store(study, out, overwrite)
        submission.set_failure(None)
        if is_complete(out):
            return None
        profile = load_profile(profile_path)
        order = Order(profile=profile, home=Path.cwd(), study_folder=study.folder, series=series)
        submission.cancel()  # workers that outlived a killed driver may be of another profile
        order.write(submission)
        return driver.submit()


@contextlib.contextmanager
def _only_submitter(submission: Submission) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        try:
            submission.folder.mkdir(parents=True, exist_ok=True)
            stack.enter_context(filelock.FileLock(submission.folder / "lock", timeout=0.5))
        except filelock.Timeout:
            raise CubeInUseError(f"{submission.cube}: is being submitted just now.") from None
        except OSError as error:
            raise CubeError(f"{submission.cube}: cannot write there: {error.strerror}.") from None
        yield


def check_idle(submission: Submission) -> None:
    deadline = time.monotonic() + _SECONDS_TO_LEAVE
    while drivers := submission.jobs(DRIVER):
        if any(job.state != "COMPLETING" for job in drivers) or time.monotonic() > deadline:
            raise CubeInUseError(
                f"{submission.cube}: job {drivers[-1].id} is already running this cube. "
                "Wait for it, or stop it with `vaxcube cancel`."
            )
        time.sleep(0.5)


def see_it_start(submission: Submission, job: str, seconds: float = 5) -> None:
    """Raise if the driver fails at once, as it does on a node that cannot see the folder."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline and not submission.contact():
        if not submission.jobs(DRIVER):
            _check_outcome(submission, job)
            return
        time.sleep(0.5)


def wait(submission: Submission, job: str, progress: Progress) -> None:
    """Until no job is left. Raises unless the cube is then complete."""
    started, jobs = time.monotonic(), True
    while jobs:
        with contextlib.suppress(commands.SlurmError):  # a busy controller is no reason to stop
            found = submission.jobs()
            job = next((j.id for j in reversed(found) if j.role == DRIVER), job)
            jobs = bool(found)
        done, wanted = trials_done(Snapshot(submission.cube))
        progress.expect(wanted - progress.total)
        progress.advance(done - progress.done)
        # The controller is shared, so a long run is asked about less and less often.
        time.sleep(min(max((time.monotonic() - started) / 60, 1), 30) if jobs else 0)
    _check_outcome(submission, job)


def _check_outcome(submission: Submission, job: str) -> None:
    if not is_complete(submission.cube):
        raise submission.failure() or _unexplained(submission, job)


def _unexplained(submission: Submission, job: str) -> VaxcubeError:
    state = "ended"
    with contextlib.suppress(commands.SlurmError):
        state = f"ended as {commands.field(job, 'State').lower() or 'unknown'}"
    return RunError(
        f"The driver, job {job}, {state} before the cube was complete. Submit again to go on. "
        f"{submission.end_of_log(DRIVER, job)}"
    )
