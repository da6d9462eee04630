"""`vaxcube report`."""

from pathlib import Path

import click

from vaxcube.cli.options import PATH, cube_argument, estimand_options


@click.command()
@cube_argument
@click.option("--out", type=PATH, metavar="FILE", help="[default: the cube's name, with .html]")
@click.option(
    "--where",
    multiple=True,
    metavar="KEY=VALUE",
    help="Report on only these values of an axis, or these estimators. Repeatable.",
)
@estimand_options
@click.option(
    "--design",
    multiple=True,
    metavar="AXIS",
    help="An axis of designs, not scenarios. Repeatable.  [default: those a protocol sets]",
)
@click.option("--overwrite", is_flag=True, help="Replace FILE even if it is not a report.")
def report(
    cube: Path,
    out: Path | None,
    where: tuple[str, ...],
    estimand: str | None,
    estimand_time: float | str | None,
    design: tuple[str, ...],
    overwrite: bool,
) -> None:
    """Write one HTML page: the ranking, surfaces, failures and methods. It works offline."""
    from vaxcube.pipeline.store.dataset import open_cube
    from vaxcube.reporting.report import report as write_report
    from vaxcube.summary.reading import select

    chosen = select(open_cube(cube), where)
    out = out or Path(f"{cube.resolve().name.removesuffix('.zip').removesuffix('.zarr')}.html")
    page = write_report(
        chosen,
        out,
        design=design or None,
        overwrite=overwrite,
        estimand=estimand,
        estimand_time=estimand_time,
    )
    click.echo(page)
