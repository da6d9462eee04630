"""`vaxcube summary`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from vaxcube.cli.options import cube_argument
from vaxcube.cli.output import aligned, number, write_csv
from vaxcube.text import show_label

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_SHOWN = ("truth", "mean", "bias", "empirical_se", "model_se", "rmse", "coverage", "power")
_WITH_ERROR = ("bias", "coverage", "power", "empirical_power")


@click.command()
@cube_argument
@click.option(
    "--where",
    multiple=True,
    metavar="KEY=VALUE",
    help="Keep these values of an axis, or these estimators. Repeatable.",
)
@click.option(
    "--null",
    multiple=True,
    metavar="KEY=VALUE",
    help="Add the power against the cells with this value, which have no effect. Repeatable.",
)
@click.option("--alpha", default=0.05, show_default=True, help="The level for --null.")
@click.option(
    "--by",
    type=click.Choice(["p_value", "estimate"], case_sensitive=False),
    default="p_value",
    show_default=True,
    help="What --null ranks trials by.",
)
@click.option("--csv", is_flag=True, help="Write every measure and its error as CSV.")
@click.option("--brief", "briefly", is_flag=True, help="Print only what a run ends with.")
def summary(
    cube: Path,
    where: tuple[str, ...],
    null: tuple[str, ...],
    alpha: float,
    by: str,
    csv: bool,
    briefly: bool,
) -> None:
    """Show the performance measures of each cell and estimator."""
    from vaxcube.cli.brief import brief
    from vaxcube.pipeline.store.dataset import dataset_of
    from vaxcube.pipeline.store.inspection import trials_done
    from vaxcube.pipeline.store.snapshot import Snapshot
    from vaxcube.summary.reading import select

    if briefly and (csv or null):
        raise click.UsageError(f"Choose either {'--csv' if csv else '--null'} or --brief.")
    if not null and (alpha, by) != (0.05, "p_value"):
        raise click.UsageError("--alpha and --by go with --null.")
    snapshot = Snapshot(cube)
    if briefly:
        click.echo("\n".join(brief(select(dataset_of(snapshot), where))))
    else:
        _show(_measures(dataset_of(snapshot), where, null, alpha, by), csv)
    done, wanted = trials_done(snapshot)
    if done < wanted:
        click.echo(f"The cube is not complete: {done:,} of {wanted:,} trials are done.", err=True)


def _measures(
    cube: "xr.Dataset", where: tuple[str, ...], null: tuple[str, ...], alpha: float, by: str
) -> "xr.Dataset":
    """The null cells count even where --where leaves them out."""
    from vaxcube.summary.reading import places_of
    from vaxcube.summary.summarize import summarize

    kept, nulls = places_of(cube, where, "--where"), places_of(cube, null, "--null")
    if repeated := [dim for dim, places in nulls.items() if len(places) > 1]:
        raise click.UsageError(f"--null takes one value of {repeated[0]}.")
    labels = {dim: cube[dim].values[places[0]] for dim, places in nulls.items()}
    later = {dim: kept.pop(dim) for dim in nulls if dim in kept}
    return summarize(cube.isel(kept), labels or None, alpha, by).isel(later, missing_dims="ignore")


def _show(measures: "xr.Dataset", csv: bool) -> None:
    from vaxcube.summary.outcomes import warnings_of
    from vaxcube.summary.summarize import stop_names

    dims = [str(dim) for dim in measures["bias"].dims]
    table = measures.to_dataframe(dims).reset_index()
    table = table[[*dims, "estimand", *map(str, measures.data_vars)]]
    if csv:
        write_csv(table)
    else:
        click.echo("\n".join(_lines(table, dims, stop_names(measures))))
    for warning in warnings_of(measures):
        click.echo(warning, err=True)


def _lines(table: "pd.DataFrame", dims: list[str], stops: list[str]) -> list[str]:
    columns = [[dim, *map(show_label, table[dim])] for dim in dims]
    for name in (*_SHOWN, *(n for n in ("empirical_power", "halts_spread") if n in table)):
        texts = [number(value) for value in table[name]]
        if name in _WITH_ERROR:
            pairs = zip(texts, map(number, table[f"{name}_mcse"]), strict=True)
            texts = [text if error == "-" else f"{text} ± {error}" for text, error in pairs]
        columns.append([name, *texts])
    for name, form in (("cases", ".1f"), ("tested", ".0f"), ("duration", ".2f")):
        if f"mean_{name}" in table and table[f"mean_{name}"].notna().any():
            columns.append([name, *(number(value, form) for value in table[f"mean_{name}"])])
    columns += [[name, *map(number, table[name])] for name in stops]
    if "mean_target_reached" in table and (table["mean_target_reached"] < 1).any():
        columns.append(["target_reached", *map(number, table["mean_target_reached"])])
    columns += [[name, *map(str, table[name])] for name in ("completed", "failures")]
    return aligned(zip(*columns, strict=True), left=len(dims))
