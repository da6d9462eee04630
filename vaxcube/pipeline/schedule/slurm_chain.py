"""A schedule as a chain of SLURM jobs, each of which submits the next."""

import logging
import os
import shlex
import time
from collections.abc import Collection
from pathlib import Path

from vaxcube.pipeline.job_files import change_directory, python_command, quote
from vaxcube.pipeline.schedule.definition import Schedule
from vaxcube.pipeline.slurm import commands
from vaxcube.pipeline.slurm.cube_jobs import CubeJobs, job_name
from vaxcube.pipeline.slurm.profile import load_profile
from vaxcube.pipeline.store.series import cubes

_log = logging.getLogger("vaxcube")

_ROLE = "firing"


def _script(schedule: Schedule) -> Path:
    return schedule.folder / "schedule.sh"


def _receipt(schedule: Schedule) -> Path:
    """Return the file that holds the id of the last firing that queued the next."""
    return schedule.folder / ".queued-by"


def _refusal(schedule: Schedule) -> Path:
    """Return the file that holds SLURM's reason for refusing the next firing."""
    return schedule.folder / ".refused"


def install(schedule: Schedule) -> None:
    """Write the job script and submit the first job of the chain."""
    from vaxcube.pipeline.slurm.jobs import BatchJob

    assert schedule.profile
    is_scheduled = f"[ -e {quote(Schedule.file_in(schedule.folder))} ]"
    wait = f"$(( {schedule.every} - ($(date +%s) - {schedule.anchor}) % {schedule.every} ))"
    sbatch = shlex.join(commands.sbatch_command([f"--chdir={schedule.logs}"]))
    job = BatchJob(
        load_profile(schedule.profile),
        _ROLE,
        job_name(_ROLE, schedule.folder),
        schedule.logs,
        # A requeued firing finds any next one that it has queued, so there is only one chain.
        ["--requeue", "--dependency=singleton"],
        [f"({python_command('vaxcube.pipeline.schedule.firing', schedule.folder)})"],
        before_setup=[
            f"{is_scheduled} || exit 0",
            "# The firing queues the next one. If it cannot even start, the shell does.",
            "queue_next() {",
            f"    {is_scheduled} || return 0",
            f'    grep -qsx "$SLURM_JOB_ID" {quote(_receipt(schedule))} && return',
            f"    {commands.UNSET_VARIABLES}",
            f"    for pause in 1 2 4 8 16 32 64; do {sbatch} --begin=now+{wait} "
            f"{quote(_script(schedule))} && break; sleep $pause; done",
            "}",
            "trap queue_next EXIT",
            change_directory(schedule.home),
        ],
    )
    job.check(schedule.profile)
    _refusal(schedule).unlink(missing_ok=True)
    _script(schedule).write_bytes(os.fsencode(job.script))
    job.submit()


def queue_next(schedule: Schedule, job: str) -> bool:
    """Leave exactly one firing pending behind the running `job`, and say whether that worked."""
    name = job_name(_ROLE, schedule.folder)
    try:
        pending = [j.id for j in commands.queued([name]) if j.state == "PENDING" and j.id != job]
    except commands.SlurmError:  # If this makes a duplicate, a later firing cancels it.
        pending = []
    try:
        if pending[1:]:
            _log.warning(f"Cancelling duplicate firings: {', '.join(pending[1:])}.")
            commands.cancel_jobs(pending[1:])
        if not pending:
            newest = cubes(schedule.folder)[-1:] or [schedule.folder]
            CubeJobs(newest[0]).submit_before_workers(lambda: _submit_next(schedule, name, [job]))
    except commands.SlurmError as error:
        _log.error(f"Error: the schedule ends unless SLURM takes the next firing: {error}")
        _refusal(schedule).write_text(" ".join(str(error).split()), "utf-8", "replace")
        return False
    _refusal(schedule).unlink(missing_ok=True)
    _receipt(schedule).write_text(f"{job}\n")
    return True


def _submit_next(schedule: Schedule, name: str, known: Collection[str]) -> str:
    # The time is relative, so it means the same in every time zone.
    wait = schedule.every - (int(time.time()) - schedule.anchor) % schedule.every
    options = [f"--chdir={schedule.logs}", f"--begin=now+{wait}"]
    return commands.submit(name, options, os.fsdecode(_script(schedule).read_bytes()), known)


def remove(schedule: Schedule) -> None:
    commands.cancel([job_name(_ROLE, schedule.folder)])


def state(schedule: Schedule) -> str:
    if jobs := commands.queued([job_name(_ROLE, schedule.folder)]):
        last = jobs[-1]
        return f"SLURM job {last.id}" + (f" at {last.start}" if last.start != "N/A" else "")
    ended = "no SLURM job is queued any more"
    if _refusal(schedule).exists():
        return f"{ended}: SLURM refused the next firing ({_refusal(schedule).read_text('utf-8')})"
    return ended
