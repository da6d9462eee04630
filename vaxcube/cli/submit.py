"""`vaxcube submit` and `vaxcube cancel`."""

import contextlib
import shlex
import signal
import sys
from pathlib import Path

import click

from vaxcube.cli.options import (
    PATH,
    cube_argument,
    default_out,
    out_option,
    overwrite_option,
    study_options,
)
from vaxcube.cli.run import print_answer
from vaxcube.text import count


@click.command()
@study_options
@click.option("--cluster", type=PATH, required=True, metavar="PROFILE", help="The site's profile.")
@out_option
@click.option("--wait", is_flag=True, help="Show progress until the cube is complete.")
@click.option("--dry-run", is_flag=True, help="Print the job scripts and submit nothing.")
@overwrite_option
def submit(
    study: str,
    replicates: int | None,
    settings: tuple[str, ...],
    estimand: str | None,
    estimand_time: float | str | None,
    cluster: Path,
    out: Path | None,
    wait: bool,
    dry_run: bool,
    overwrite: bool,
) -> None:
    """Run a study on SLURM. You can log out once it is submitted."""
    from vaxcube.pipeline.progress import reporting
    from vaxcube.pipeline.slurm import submitting
    from vaxcube.pipeline.slurm.submission import DRIVER, Submission
    from vaxcube.study.loading import load_study

    loaded = load_study(study, replicates, settings, estimand, estimand_time)
    out = out or default_out(study, loaded.name)
    if dry_run:
        jobs = submitting.planned_jobs(loaded, cluster, out, overwrite)
        click.echo("\n".join(job.shown() for job in jobs))
        return
    with reporting(), contextlib.redirect_stdout(sys.stderr):
        job = submitting.submit(loaded, cluster, out, overwrite)
    if job is None:
        click.echo("The cube is complete already; nothing was submitted.", err=True)
        print_answer(out)
        return
    submission, quoted = Submission(out), shlex.quote(str(out))
    hint = f"Follow it with `vaxcube status {quoted}`; stop it with `vaxcube cancel {quoted}`."
    click.echo(f"Submitted job {job}. Its log: {submission.log(DRIVER, job)}", err=wait)
    click.echo(hint, err=True)
    try:
        if not wait:
            submitting.see_it_start(submission, job)
            return
        with reporting() as progress:
            submitting.wait(submission, job, progress)
    except KeyboardInterrupt:
        click.echo(f"\nThe jobs go on. {hint}", err=True)
        sys.exit(128 + signal.SIGINT)
    print_answer(out)


@click.command()
@cube_argument
def cancel(cube: Path) -> None:
    """Cancel all of a cube's SLURM jobs. What they stored is kept."""
    from vaxcube.errors import CubeError
    from vaxcube.pipeline.slurm.submission import Submission

    submission = Submission(cube)
    cancelled = submission.cancel()
    if not cancelled and not submission.folder.is_dir():
        raise CubeError(f"{cube}: no jobs were ever submitted for a cube there.")
    submission.set_contact(None)
    click.echo(f"Cancelled {count(cancelled, 'job')}.")
