"""One firing, or run, of a schedule: `python -m vaxcube.pipeline.schedule.firing FOLDER`."""

import logging
import os
import signal
import sys
import time
from collections.abc import Callable
from pathlib import Path

from vaxcube.cube.metadata import is_cube
from vaxcube.errors import CubeError, RunError, VaxcubeError, raise_terminated
from vaxcube.pipeline.progress import Progress, reporting
from vaxcube.pipeline.run import choose_executor, prepare_store, run_into
from vaxcube.pipeline.schedule import slurm_chain
from vaxcube.pipeline.schedule.definition import Schedule
from vaxcube.pipeline.slurm.cube_jobs import CubeJobs
from vaxcube.pipeline.store.locking import CubeInUseError, exclusive
from vaxcube.pipeline.store.opening import OtherStudyError
from vaxcube.pipeline.store.replaying import revised_since
from vaxcube.pipeline.store.series import cubes, next_cube, point_latest
from vaxcube.pipeline.store.snapshot import Snapshot
from vaxcube.study import Study
from vaxcube.study.loading import load_study

_log = logging.getLogger("vaxcube")


def fire(schedule: Schedule, progress: Progress) -> None:
    """Finish or extend the newest cube; if the study or its code has changed, start another."""
    study = load_study(schedule.study, schedule.replicates, schedule.settings)
    run_cube: Callable[..., None] = _submit_to_slurm if schedule.profile else _run_here
    try:
        for current in cubes(schedule.folder)[-1:]:
            try:
                if is_cube(current) and (revision := revised_since(Snapshot(current))):
                    raise OtherStudyError(current, f"{revision}.")
                return run_cube(schedule, study, current, progress)
            except OtherStudyError as error:
                _log.info(f"Starting a new cube. {error.problem}")
        return run_cube(schedule, study, next_cube(schedule.folder), progress)
    finally:
        point_latest(schedule.folder)


def _run_here(schedule: Schedule, study: Study, cube: Path, progress: Progress) -> None:
    prepare_store(study, cube)
    point_latest(schedule.folder)  # A cube that has just been extended is no longer complete.
    with choose_executor(schedule.workers, None) as executor:
        run_into(study, cube, False, executor, progress)
    _log.info(f"{cube} is complete.")


def _submit_to_slurm(schedule: Schedule, study: Study, cube: Path, progress: Progress) -> None:
    from vaxcube.pipeline.slurm.submit import check_idle, submit_run

    assert schedule.profile
    cube_jobs = CubeJobs(cube)
    # This comes before the study is compared, or a changed study would run beside the old one.
    check_idle(cube_jobs)
    if failure := cube_jobs.failure():
        _log.warning(f"The last run of {cube} stopped: {failure}")
    job = submit_run(study, schedule.profile, cube, series=schedule.folder)
    started = f"Job {job} runs {cube}; its logs are in {cube_jobs.folder}."
    _log.info(started if job else f"{cube} is complete.")


def _fire_and_continue(schedule: Schedule, progress: Progress) -> None:
    """Fire. On SLURM the next firing is queued first, so that no failure ends the schedule."""
    job = os.environ.get("SLURM_JOB_ID") if schedule.is_slurm_chain else None
    # Without a next firing the run is not submitted either, since it would take the last places.
    if job and not slurm_chain.queue_next(schedule, job):
        raise RunError("Nothing was run, because the next firing could not be queued.")
    with exclusive(schedule.folder / ".lock", "An earlier firing is still at work.", timeout=0):
        fire(schedule, progress)


def main() -> int:
    signal.signal(signal.SIGTERM, raise_terminated)
    folder = Path(sys.argv[1])
    with reporting() as progress:
        _log.info(f"Firing at {time.strftime('%Y-%m-%d %H:%M:%S %Z')}.")
        try:
            if not Schedule.file_in(folder).exists():
                raise CubeError(f"{folder}: holds no schedule any more.")
            _fire_and_continue(Schedule.read(folder), progress)
        except CubeInUseError:
            _log.info("Skipped: an earlier firing is still at work.")
        except VaxcubeError as error:
            _log.error(f"Error: {error}")
            return error.exit_code
    return 0


if __name__ == "__main__":
    sys.exit(main())
