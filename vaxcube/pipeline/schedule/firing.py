"""One firing of the schedule whose folder is the argument."""

import logging
import signal
import sys
import time
from collections.abc import Callable
from pathlib import Path

import filelock

from vaxcube.cube.metadata import is_cube
from vaxcube.errors import CubeError, VaxcubeError, raise_terminated
from vaxcube.pipeline.progress import Progress, reporting
from vaxcube.pipeline.run import choose_executor, prepare_store, run_into
from vaxcube.pipeline.schedule.entry import Schedule
from vaxcube.pipeline.slurm.submission import Submission
from vaxcube.pipeline.store.opening import OtherStudyError
from vaxcube.pipeline.store.replaying import revised_since
from vaxcube.pipeline.store.series import cubes, next_cube, point_latest
from vaxcube.pipeline.store.snapshot import Snapshot
from vaxcube.pipeline.store.workspace import CubeInUseError
from vaxcube.study import Study
from vaxcube.study.loading import load_study

_log = logging.getLogger("vaxcube")


def fire(schedule: Schedule, progress: Progress) -> None:
    """Finish or extend the newest cube; if the study or its code has changed, start another."""
    study = load_study(schedule.study, schedule.replicates, schedule.settings)
    advance: Callable[..., None] = _on_slurm if schedule.profile else _here
    try:
        for current in cubes(schedule.folder)[-1:]:
            try:
                if is_cube(current) and (revision := revised_since(Snapshot(current))):
                    raise OtherStudyError(current, f"{revision}.")
                return advance(schedule, study, current, progress)
            except OtherStudyError as error:
                _log.info(f"Starting a new cube. {error.problem}")
        return advance(schedule, study, next_cube(schedule.folder), progress)
    finally:
        point_latest(schedule.folder)


def _here(schedule: Schedule, study: Study, cube: Path, progress: Progress) -> None:
    prepare_store(study, cube)
    point_latest(schedule.folder)  # a cube that has just been extended is no longer complete
    with choose_executor(schedule.workers, None) as executor:
        run_into(study, cube, False, executor, progress)
    _log.info(f"{cube} is complete.")


def _on_slurm(schedule: Schedule, study: Study, cube: Path, progress: Progress) -> None:
    from vaxcube.pipeline.slurm.submitting import check_idle, submit

    assert schedule.profile
    submission = Submission(cube)
    check_idle(submission)  # before the study is compared, or a changed one would run beside it
    if failure := submission.failure():
        _log.warning(f"The last run of {cube} stopped: {failure}")
    job = submit(study, schedule.profile, cube, series=schedule.folder)
    started = f"Job {job} runs {cube}; its logs are in {submission.folder}."
    _log.info(started if job else f"{cube} is complete.")


def main() -> int:
    signal.signal(signal.SIGTERM, raise_terminated)
    folder = Path(sys.argv[1])
    with reporting() as progress:
        _log.info(f"Firing at {time.strftime('%Y-%m-%d %H:%M:%S %Z')}.")
        try:
            if not Schedule.file_in(folder).exists():
                raise CubeError(f"{folder}: holds no schedule any more.")
            with filelock.FileLock(folder / ".lock", timeout=0):
                fire(Schedule.read(folder), progress)
        except (filelock.Timeout, CubeInUseError):
            _log.info("Skipped: an earlier firing is still at work.")
        except VaxcubeError as error:
            _log.error(f"Error: {error}")
            return error.exit_code
    return 0


if __name__ == "__main__":
    sys.exit(main())
