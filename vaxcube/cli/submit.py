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
@click.option(
    "--cluster",
    type=PATH,
    required=True,
    metavar="PROFILE",
    help="The cluster profile, a TOML file.",
)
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
    from vaxcube.pipeline.slurm.cube_jobs import DRIVER, CubeJobs
    from vaxcube.pipeline.slurm.submit import check_started, preview, submit_run, wait_for_run
    from vaxcube.study.loading import load_study

    loaded = load_study(study, replicates, settings, estimand, estimand_time)
    out = out or default_out(study, loaded.name)
    if dry_run:
        with reporting():
            scripts = preview(loaded, cluster, out, overwrite)
        click.echo(scripts, nl=False)
        return
    with reporting(), contextlib.redirect_stdout(sys.stderr):
        job = submit_run(loaded, cluster, out, overwrite)
    if job is None:
        click.echo("The cube is complete already; nothing was submitted.", err=True)
        print_answer(out)
        return
    cube_jobs, quoted = CubeJobs(out), shlex.quote(str(out))
    hint = f"Follow it with `vaxcube status {quoted}`; stop it with `vaxcube cancel {quoted}`."
    click.echo(f"Submitted job {job}. Its log: {cube_jobs.log(DRIVER, job)}", err=wait)
    click.echo(hint, err=True)
    try:
        if not wait:
            check_started(cube_jobs, job)
            return
        with reporting() as progress:
            wait_for_run(cube_jobs, job, progress)
    except KeyboardInterrupt:
        click.echo(f"\nThe jobs keep running. {hint}", err=True)
        sys.exit(128 + signal.SIGINT)
    print_answer(out)


@click.command()
@cube_argument
def cancel(cube: Path) -> None:
    """Cancel all of a cube's SLURM jobs. What they stored is kept."""
    from vaxcube.errors import CubeError
    from vaxcube.pipeline.slurm.cube_jobs import CubeJobs

    cube_jobs = CubeJobs(cube)
    cancelled = cube_jobs.cancel()
    if not cancelled and not cube_jobs.folder.is_dir():
        raise CubeError(f"{cube}: no jobs were ever submitted for a cube there.")
    cube_jobs.set_connection(None)
    click.echo(f"Cancelled {count(cancelled, 'job')}.")
