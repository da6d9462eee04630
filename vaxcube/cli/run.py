"""`vaxcube run`."""

import contextlib
import shlex
import sys
from pathlib import Path

import click

from vaxcube.cli.options import connected, default_out, out_option, overwrite_option, study_options
from vaxcube.cli.streams import OutputError


@click.command()
@study_options
@out_option
@click.option(
    "--workers", type=int, metavar="N", help="0 runs in this process.  [default: the CPUs]"
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on your own Dask cluster.")
@click.option("--dashboard", metavar="[HOST:]PORT", help="Serve Dask's dashboard; it needs bokeh.")
@overwrite_option
def run(
    study: str,
    replicates: int | None,
    settings: tuple[str, ...],
    estimand: str | None,
    estimand_time: float | str | None,
    out: Path | None,
    workers: int | None,
    scheduler: str | None,
    dashboard: str | None,
    overwrite: bool,
) -> None:
    """Run a study, or finish or extend its cube.

    STUDY is a TOML file, the name of a bundled study, or a cube.
    """
    from vaxcube.pipeline.progress import reporting
    from vaxcube.pipeline.run import choose_executor, run_into
    from vaxcube.study.loading import load_study

    # Standard output is for results, whatever a user's estimator prints.
    with contextlib.redirect_stdout(sys.stderr):
        loaded = load_study(study, replicates, settings, estimand, estimand_time)
        out = out or default_out(study, loaded.name)
        with (
            reporting() as progress,
            connected(scheduler) as client,
            choose_executor(workers, client, dashboard) as executor,
        ):
            run_into(loaded, out, overwrite, executor, progress)
    try:
        print_answer(out)
    except OutputError as error:
        raise OutputError(f"{error} The cube is complete, and is kept in {out}.") from None


def print_answer(out: Path) -> None:
    from vaxcube.cli.brief import brief
    from vaxcube.pipeline.store.dataset import open_cube

    click.echo("\n".join(brief(open_cube(out))))
    path = shlex.quote(f"./{out}" if str(out).startswith("-") else str(out))
    click.echo(f"Cube: {out}   Next: vaxcube report {path}   (or summary, for a table)")
