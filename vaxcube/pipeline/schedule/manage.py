"""Starting, listing and cancelling schedules."""

from pathlib import Path
from types import ModuleType

from vaxcube.errors import CubeError, StudyError, VaxcubeError
from vaxcube.pipeline.job_files import one_line
from vaxcube.pipeline.schedule import crontab, slurm_chain
from vaxcube.pipeline.schedule.definition import Schedule, schedules
from vaxcube.pipeline.slurm.cube_jobs import CubeJobs
from vaxcube.pipeline.store.series import cubes
from vaxcube.text import listing


def _backend(schedule: Schedule) -> ModuleType:
    """Return the module whose `install`, `remove` and `state` serve this schedule."""
    return slurm_chain if schedule.is_slurm_chain else crontab


def start(schedule: Schedule) -> None:
    """Save a new schedule and install it in the crontab or on SLURM."""
    folder = one_line(schedule.folder)
    one_line(schedule.home)
    if Schedule.file_in(folder).exists() or schedule.id in (other.id for other in schedules()):
        raise StudyError(
            f"{folder}: already has a schedule. Cancel it first: "
            f"vaxcube schedule --cancel {schedule.id}"
        )
    try:
        _check_folder(folder)
        schedule.logs.mkdir(parents=True, exist_ok=True)
        schedule.save()
    except OSError as error:
        raise CubeError(f"{error.filename}: cannot write there: {error.strerror}.") from None
    try:
        _backend(schedule).install(schedule)
    except BaseException:
        schedule.delete()
        raise


def _check_folder(folder: Path) -> None:
    """Refuse a folder unless it is new, empty, or left by an earlier schedule."""
    ours = ("logs", "latest", "schedule.sh")
    if folder.exists() and not cubes(folder):
        for entry in folder.iterdir():
            if entry.name not in ours and not entry.name.startswith("."):
                raise CubeError(
                    f"{folder}: holds other files, such as {entry.name}, so it is left alone. "
                    "Choose another --out."
                )


def state(schedule: Schedule) -> str:
    """Say whether cron or SLURM still has the schedule."""
    try:
        return _backend(schedule).state(schedule)
    except VaxcubeError as error:
        return f"unknown ({error})"


def find(typed: str | None) -> Schedule:
    """Find a schedule by its id, its study's name or file, or its folder.

    If nothing is typed, there must be exactly one schedule.
    """
    found = everything = schedules()
    if typed is not None:
        path = Path(typed).expanduser()
        names = {typed, str(path.resolve()), str(path.absolute())}
        found = [s for s in everything if names & {s.id, s.name, s.study, str(s.folder)}]
        if not found and Schedule.file_in(path).exists():  # It is in another registry.
            return Schedule.read(path)
    if len(found) == 1:
        return found[0]
    problem = "Several schedules match" if found else "No schedule matches"
    known = listing(f"{s.id} ({s.name})" for s in found or everything)
    raise StudyError(f"{problem}. Name one of: {known}." if known else "There are no schedules.")


def cancel(schedule: Schedule) -> None:
    """Stop a schedule and any run that it has submitted, keeping its cubes and logs."""
    _backend(schedule).remove(schedule)
    if schedule.profile and schedule.folder.is_dir():
        for cube in cubes(schedule.folder)[-1:]:
            CubeJobs(cube).cancel()
    schedule.delete()
