"""What is submitted to SLURM: a run's job spec, and the job scripts that dask-jobqueue builds.

No user's path or name goes into an #SBATCH line, where SLURM has quoting rules of its own. The
folder is given to `sbatch` as an argument, and logs are named relative to it.
"""

import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Self

from dask_jobqueue.slurm import SLURMJob
from pydantic import BaseModel, Field

from vaxcube.errors import StudyError
from vaxcube.pipeline.job_files import change_directory, python_command, quote, write_private
from vaxcube.pipeline.slurm import commands
from vaxcube.pipeline.slurm.cube_jobs import DRIVER, WORKER, CubeJobs
from vaxcube.pipeline.slurm.profile import Profile

_MEGABYTES_PER_CORE = 1000


class JobSpec(BaseModel):
    """What a driver job needs to know besides the study, which is in the cube."""

    profile: Profile
    #: The submitting command's working directory. A user's estimators may be imported from it.
    home: Path
    #: The folder of the study's file. A user's estimators may be imported from it too.
    study_folder: Path | None
    #: For a scheduled run, the folder of dated cubes whose `latest` link is to be updated.
    series: Path | None = None
    #: How many drivers in a row stored nothing, not counting those whose workers stayed queued.
    #: The alias is the key in the file.
    stalled_attempts: int = Field(default=0, alias="fruitless")

    @classmethod
    def read(cls, cube_jobs: CubeJobs) -> Self:
        return cls.model_validate_json(cube_jobs.spec_file.read_bytes())

    def write(self, cube_jobs: CubeJobs) -> None:
        write_private(cube_jobs.spec_file, self.model_dump(mode="json", by_alias=True))


class BatchJob(SLURMJob):
    """A job script that runs `body` after the profile's set-up lines.

    A worker job gets the profile's worker resources, and any other role gets the driver's.
    """

    def __init__(
        self,
        profile: Profile,
        role: str,
        name: str,
        folder: Path,
        directives: Sequence[str],
        body: Sequence[str],
        before_setup: Sequence[str] = (),
    ) -> None:
        is_worker = role == WORKER
        site_directives = (
            profile.directives
            if is_worker or profile.driver_directives is None
            else profile.driver_directives
        )
        memory = profile.memory or f"{profile.cores * _MEGABYTES_PER_CORE}MB"
        log = f"{role}-%j.log"
        if "%" in str(folder) or "\\" in str(folder):
            # SLURM would read these as patterns in the log's path, so the shell opens the log.
            redirect = f'exec >>{quote(folder)}"/{role}-$SLURM_JOB_ID.log" 2>&1'
            log, before_setup = "/dev/null", [redirect, *before_setup]
        super().__init__(
            job_name=name,
            queue=profile.partition if is_worker else profile.driver_partition or profile.partition,
            account=profile.account,
            cores=profile.cores if is_worker else 1,
            memory=memory if is_worker else profile.driver_memory,
            walltime=profile.walltime if is_worker else profile.driver_walltime or profile.walltime,
            job_extra_directives=[
                f"--output={log}",
                "--open-mode=append",
                *directives,
                *([f"--qos={profile.qos}"] if profile.qos else []),
                *site_directives,
            ],
            job_script_prologue=[*before_setup, "set -e", *profile.setup],
            shebang="#!/usr/bin/env bash",
            log_directory=None,
        )
        self._command_template = "\n".join(body)
        self.role = role
        self.options = [f"--chdir={folder}"]
        self.submit_command = shlex.join(["sbatch", *self.options])

    def check(self, source: object) -> None:
        """Ask SLURM whether it could run this job, which might otherwise be pending for ever."""
        try:
            commands.call(["sbatch", "--test-only"], self.job_script())
        except commands.SlurmError as error:
            raise StudyError(f"{source}: SLURM refuses the {self.role} job: {error}") from None

    def submit(self) -> str:
        return commands.submit(self.options, self.job_script())

    def preview(self) -> str:
        """Return the script and the command that would submit it, for a dry run."""
        return f"# The {self.role} job, for: {self.submit_command}\n{self.job_script()}"


def driver_job(profile: Profile, cube_jobs: CubeJobs, home: Path) -> BatchJob:
    """Build the driver job. SLURM requeues it if it is lost, and never runs two at once."""
    command = python_command("vaxcube.pipeline.slurm.driver_job", cube_jobs.cube)
    directives = ["--requeue", "--dependency=singleton"]
    name, folder = cube_jobs.name(DRIVER), cube_jobs.folder
    return BatchJob(profile, DRIVER, name, folder, directives, [command], [change_directory(home)])


def worker_job(profile: Profile, cube_jobs: CubeJobs, home: Path) -> BatchJob:
    """Build a worker job. It is never requeued, because the driver replaces a lost one sooner."""
    command = python_command("vaxcube.pipeline.slurm.worker_job", cube_jobs.cube, profile.cores)
    name, folder = cube_jobs.name(WORKER), cube_jobs.folder
    return BatchJob(
        profile, WORKER, name, folder, ["--no-requeue"], [command], [change_directory(home)]
    )
