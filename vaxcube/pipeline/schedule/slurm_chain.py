"""A schedule as a chain of SLURM jobs, each of which submits the next."""

import os

from vaxcube.pipeline.job_files import change_directory, python_command, quote
from vaxcube.pipeline.schedule.definition import Schedule
from vaxcube.pipeline.slurm import commands
from vaxcube.pipeline.slurm.cube_jobs import CubeJobs, job_name
from vaxcube.pipeline.slurm.profile import load_profile
from vaxcube.pipeline.store.series import cubes

_ROLE = "firing"


def install(schedule: Schedule) -> None:
    """Write the job script and submit the first job of the chain."""
    from vaxcube.pipeline.slurm.jobs import BatchJob

    assert schedule.profile
    script, every = schedule.folder / "schedule.sh", schedule.every
    wait = f"$(( {every} - ($(date +%s) - {schedule.anchor}) % {every} ))"
    resubmit = f"sbatch --chdir={quote(schedule.logs)} --begin=now+{wait} {quote(script)}"
    job = BatchJob(
        load_profile(schedule.profile),
        _ROLE,
        job_name(_ROLE, schedule.folder),
        schedule.logs,
        # A requeued firing would start a second chain.
        ["--no-requeue", "--dependency=singleton"],
        [python_command("vaxcube.pipeline.schedule.firing", schedule.folder)],
        # The next job is submitted first, so that no later failure can end the schedule.
        before_setup=[
            f"[ -e {quote(Schedule.file_in(schedule.folder))} ] || exit 0",
            f"for pause in 1 2 4 8 16 32 64; do {resubmit} && break; sleep $pause; done",
            change_directory(schedule.home),
        ],
    )
    job.check(schedule.profile)
    script.write_bytes(os.fsencode(job.job_script()))
    job.submit()


def remove(schedule: Schedule) -> None:
    """Cancel the chain, and any run that a firing has submitted."""
    commands.cancel([job_name(_ROLE, schedule.folder)])
    for cube in cubes(schedule.folder)[-1:] if schedule.folder.is_dir() else []:
        CubeJobs(cube).cancel()


def state(schedule: Schedule) -> str:
    jobs = commands.queued([job_name(_ROLE, schedule.folder)])
    if not jobs:
        return "no SLURM job is queued any more"
    return f"SLURM job {jobs[-1].id}" + (f" at {jobs[-1].start}" if jobs[-1].start != "N/A" else "")
