"""`vaxcube export`."""

from pathlib import Path

import click

from vaxcube.cli.options import PATH, cube_argument, estimand_options


@click.command()
@cube_argument
@click.option(
    "--out", type=PATH, required=True, metavar="FILE", help="It ends in .parquet, .csv or .zip."
)
@click.option(
    "--where",
    multiple=True,
    metavar="KEY=VALUE",
    help="Put only these values of an axis, or these estimators, in a table. Repeatable.",
)
@estimand_options
@click.option("--overwrite", is_flag=True, help="Replace FILE even if it is not an export.")
def export(
    cube: Path,
    out: Path,
    where: tuple[str, ...],
    estimand: str | None,
    estimand_time: float | str | None,
    overwrite: bool,
) -> None:
    """Write a cube as one file: a table of every estimate, or a zip of the whole cube.

    A .parquet or .csv file has a row for each cell, estimator and replicate. Every command that
    reads a cube also reads a .zip file.
    """
    from vaxcube.exporting.export import refuse_damage, write
    from vaxcube.pipeline.store.dataset import dataset_of
    from vaxcube.pipeline.store.inspection import trials_done
    from vaxcube.pipeline.store.snapshot import Snapshot
    from vaxcube.summary.reading import select
    from vaxcube.summary.truth import with_estimand

    refuse_damage(snapshot := Snapshot(cube))
    if where or estimand is not None or estimand_time is not None:
        part = with_estimand(select(dataset_of(snapshot), where), estimand, estimand_time)
        write(part, out, overwrite)
    else:
        write(snapshot, out, overwrite)
    done, wanted = trials_done(snapshot)
    if done < wanted:
        click.echo(f"The cube is not complete: {done:,} of {wanted:,} trials are done.", err=True)
    click.echo(out)
