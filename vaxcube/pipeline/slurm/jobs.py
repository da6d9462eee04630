"""What is submitted to SLURM: a run's job spec, and the scripts of its jobs.

No user's path or name goes into an #SBATCH line, where SLURM has quoting rules of its own. The
folder is given to `sbatch` as an argument, and logs are named relative to it.
"""

import shlex
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Self

from pydantic import BaseModel, Field

from vaxcube.errors import StudyError
from vaxcube.pipeline.job_files import change_directory, python_command, quote, write_private
from vaxcube.pipeline.slurm import commands
from vaxcube.pipeline.slurm.cube_jobs import DRIVER, WORKER, CubeJobs
from vaxcube.pipeline.slurm.profile import Profile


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
        # A key that the profile leaves out can mean something other than its default typed in.
        content = self.model_dump(mode="json", by_alias=True, exclude_unset=True)
        write_private(cube_jobs.spec_file, content)


class BatchJob:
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
        asked = profile.worker_resources() if role == WORKER else profile.driver_resources()
        log = f"{role}-%j.log"
        if "%" in str(folder) or "\\" in str(folder):
            # SLURM would read these as patterns in the log's path, so the shell opens the log.
            redirect = f'exec >>{quote(folder)}"/{role}-$SLURM_JOB_ID.log" 2>&1'
            log, before_setup = "/dev/null", [redirect, *before_setup]
        named = {"-p ": asked.partition, "-A ": asked.account, "--qos=": asked.qos}
        header = [
            f"-J {name}",
            *(option + value for option, value in named.items() if value),
            "-n 1",
            f"--cpus-per-task={asked.cores}",
            *asked.memory,
            f"-t {asked.walltime}",
            f"--output={log}",
            "--open-mode=append",
            *asked.directives,
            *directives,  # These come last, because the last of two opposite options holds.
        ]
        lines = ["#!/usr/bin/env bash", "", *(f"#SBATCH {option}" for option in header)]
        self.script = "\n".join([*lines, *before_setup, "set -e", *profile.setup, *body, ""])
        self.role, self.name = role, name
        self._options = [f"--chdir={folder}"]

    def check(self, source: object) -> None:
        """Ask SLURM whether it could run this job, which might otherwise be pending for ever."""
        try:
            commands.call(["sbatch", "--test-only"], self.script)
        except commands.NoAnswerError:
            raise
        except commands.SlurmError as error:
            raise StudyError(f"{source}: SLURM refuses the {self.role} job: {error}") from None

    def submit(self, known: Collection[str] = (), options: Sequence[str] = ()) -> str:
        """Submit the job and return its id. `known` are the ids of its like that are queued."""
        return commands.submit(self.name, [*self._options, *options], self.script, known)

    def command(self, options: Sequence[str] = ()) -> str:
        """Return the command line with which `submit` would submit the job."""
        return shlex.join(commands.sbatch_command([*self._options, *options]))


def driver_job(profile: Profile, cube_jobs: CubeJobs, home: Path) -> BatchJob:
    """Build the driver job. Two never run at once, and none is requeued: it has a successor."""
    command = python_command("vaxcube.pipeline.slurm.driver_job", cube_jobs.cube)
    directives = ["--no-requeue", "--dependency=singleton"]
    name, folder = cube_jobs.name(DRIVER), cube_jobs.folder
    return BatchJob(profile, DRIVER, name, folder, directives, [command], [change_directory(home)])


def worker_job(profile: Profile, cube_jobs: CubeJobs, home: Path) -> BatchJob:
    """Build a worker job. By default it is not requeued, because the driver replaces it sooner."""
    command = python_command("vaxcube.pipeline.slurm.worker_job", cube_jobs.cube, profile.cores)
    name, folder = cube_jobs.name(WORKER), cube_jobs.folder
    directives = [] if "--requeue" in " ".join(profile.directives).split() else ["--no-requeue"]
    return BatchJob(profile, WORKER, name, folder, directives, [command], [change_directory(home)])
