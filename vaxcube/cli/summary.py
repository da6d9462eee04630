"""`vaxcube summary`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from vaxcube.cli.options import cube_argument, estimand_options
from vaxcube.cli.output import aligned, number, write_csv
from vaxcube.text import show_label

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_SHOWN = ("truth", "mean", "bias", "empirical_se", "model_se", "rmse", "coverage", "power")
_WITH_ERROR = ("bias", "coverage", "power", "empirical_power", "bias_eliminated_coverage")


@click.command()
@cube_argument
@click.option(
    "--where",
    multiple=True,
    metavar="KEY=VALUE",
    help="Keep these values of an axis, or these estimators. Repeatable.",
)
@estimand_options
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
    estimand: str | None,
    estimand_time: float | str | None,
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
    from vaxcube.summary.reading import places_of
    from vaxcube.summary.summarize import summarize
    from vaxcube.summary.truth import with_estimand

    if briefly and (csv or null):
        raise click.UsageError(f"Choose either {'--csv' if csv else '--null'} or --brief.")
    if not null and (alpha, by) != (0.05, "p_value"):
        raise click.UsageError("--alpha and --by go with --null.")
    snapshot = Snapshot(cube)
    whole = dataset_of(snapshot)
    kept, nulls = places_of(whole, where, "--where"), places_of(whole, null, "--null")
    if repeated := [dim for dim, places in nulls.items() if len(places) > 1]:
        raise click.UsageError(f"--null takes one value of {repeated[0]}.")
    # The null cells count even where --where leaves them out.
    later = {dim: kept.pop(dim) for dim in nulls if dim in kept}
    part = with_estimand(whole.isel(kept), estimand, estimand_time)
    if briefly:
        click.echo("\n".join(brief(part)))
    else:
        labels = {dim: whole[dim].values[places[0]] for dim, places in nulls.items()}
        _show(summarize(part, labels or None, alpha, by).isel(later, missing_dims="ignore"), csv)
    done, wanted = trials_done(snapshot)
    if done < wanted:
        click.echo(f"The cube is not complete: {done:,} of {wanted:,} trials are done.", err=True)


def _show(measures: "xr.Dataset", csv: bool) -> None:
    from vaxcube.summary.cells import estimand_labels
    from vaxcube.summary.hypotheses import LEVEL_NOTE, exceeds_level, hypotheses
    from vaxcube.summary.outcomes import FAILURE_NOTE, has_many_failures, warnings_of

    dims = [str(dim) for dim in measures["bias"].dims]
    table = measures.to_dataframe(dims).reset_index()
    table = table[[*dims, "estimand", *map(str, measures.data_vars)]]
    remarks = {
        "estimand_label": estimand_labels(measures),
        "null_holds": hypotheses(measures).null_holds,
        "exceeds_level": exceeds_level(measures),
        "many_failures": has_many_failures(measures) & measures["bias"].notnull(),
    }
    flat = {
        n: a.variable.set_dims(measures["bias"].sizes).values.ravel() for n, a in remarks.items()
    }
    notes = list(warnings_of(measures))
    if csv:
        for name, values in flat.items():
            table.insert(table.shape[1], name, values, allow_duplicates=True)
        write_csv(table)
    else:
        click.echo("\n".join(_lines(table, dims, flat)))
        flags = {"many_failures": FAILURE_NOTE, "exceeds_level": LEVEL_NOTE}
        notes[:0] = [note for name, note in flags.items() if flat[name].any()]
    for note in notes:
        click.echo(note, err=True)


def _lines(table: "pd.DataFrame", dims: list[str], remarks: dict[str, Any]) -> list[str]:
    """Lay out the table. A rejection rate goes under either `power` or `type_I_error`."""
    from vaxcube.summary.hypotheses import LEVEL_FLAG
    from vaxcube.summary.outcomes import FAILURE_FLAG
    from vaxcube.summary.summarize import stop_names

    def texts(name: str, form: str = ".3f") -> list[str]:
        values = [number(value, form) for value in table[name]]
        if name not in _WITH_ERROR:
            return values
        pairs = zip(values, map(number, table[f"{name}_mcse"]), strict=True)
        return [value if error == "-" else f"{value} ± {error}" for value, error in pairs]

    def flagged(values: list[str], flag: str, where: Any) -> list[str]:
        blank = " " * bool(where.any())
        return [
            text + (flag if is_so else blank) for text, is_so in zip(values, where, strict=True)
        ]

    def only(values: list[str], where: Any) -> list[str]:
        return [text if is_so else "-" for text, is_so in zip(values, where, strict=True)]

    columns = {name: texts(name) for name in _SHOWN}
    columns["bias"] = flagged(columns["bias"], FAILURE_FLAG, remarks["many_failures"])
    if (is_null := remarks["null_holds"]).any():
        errors = only(columns["power"], is_null)
        columns["power"] = only(columns["power"], ~is_null)
        columns["type_I_error"] = flagged(errors, LEVEL_FLAG, remarks["exceeds_level"])
    columns |= {name: texts(name) for name in ("empirical_power", "halts_spread") if name in table}
    for name, form in (("cases", ".1f"), ("tested", ".0f"), ("duration", ".2f")):
        if f"mean_{name}" in table and table[f"mean_{name}"].notna().any():
            columns[name] = texts(f"mean_{name}", form)
    columns |= {name: texts(name) for name in stop_names(table.columns[len(dims) :])}
    if "mean_target_reached" in table and (table["mean_target_reached"] < 1).any():
        columns["target_reached"] = texts("mean_target_reached")
    columns |= {name: list(map(str, table[name])) for name in ("completed", "failures")}
    columns["bias_eliminated_coverage"] = texts("bias_eliminated_coverage")
    columns["estimand"] = list(remarks["estimand_label"])
    labels = [[dim, *map(show_label, table[dim])] for dim in dims]
    measures = [[name, *values] for name, values in columns.items()]
    return aligned(zip(*labels, *measures, strict=True), left=len(dims))
