"""The `vaxcube size` command."""

import contextlib
import math
import sys
from typing import TYPE_CHECKING

import click

from vaxcube.cli.options import connected, estimand_options, settings_option
from vaxcube.cli.output import aligned, as_number, number, write_csv
from vaxcube.text import count, printable, show_label

if TYPE_CHECKING:
    import pandas as pd

    from vaxcube.sizing.results import Sizes

_EXCESS_FLAG = "*"
_NOTES = {
    "reached": "The power (± its Monte Carlo error) and the mean cases and years are those of "
    "fresh trials.",
    "unreachable": "unreachable: the power cannot be reached. The highest power found is shown.",
    "undecided": "undecided: no size was confirmed. The highest power found is shown.",
    "no_effect": "no effect: the power cannot be reached, as the null is true. "
    "Such cells do not count as the worst.",
}


@click.command()
@click.argument("study")
@click.option("--power", required=True, metavar="P", help="The power to reach, such as 0.9.")
@click.option(
    "--vary",
    metavar="PARAMETER",
    help="participants, target_cases or partner_share.  "
    "[default: target_cases in an event-driven study, else participants]",
)
@click.option(
    "--replicates",
    type=int,
    metavar="N",
    help="Trials that confirm each size.  [default: 4,000, or the study's if more]",
)
@settings_option
@estimand_options
@click.option(
    "--workers", type=int, metavar="N", help="0 runs in this process.  [default: the CPUs]"
)
@click.option("--scheduler", metavar="ADDRESS", help="Search on your own Dask cluster.")
@click.option("--csv", is_flag=True, help="Write every column as CSV.")
def size(
    study: str,
    power: str,
    vary: str | None,
    replicates: int | None,
    settings: tuple[str, ...],
    estimand: str | None,
    estimand_time: float | str | None,
    workers: int | None,
    scheduler: str | None,
    csv: bool,
) -> None:
    """Find the smallest trial that reaches a power.

    It gives a size with its 95% confidence interval for each cell and estimator and for the worst
    cell, and the power and type I error of fresh trials at that size. STUDY is as for run.
    """
    from vaxcube.pipeline.progress import reporting
    from vaxcube.pipeline.run import choose_executor
    from vaxcube.sizing.size import size_study
    from vaxcube.study.loading import load_study

    # Standard output is for results, whatever a user's estimator prints.
    with contextlib.redirect_stdout(sys.stderr):
        loaded = load_study(study, replicates, settings, estimand, estimand_time)
        if any(setting.partition("=")[0].strip() == "replicates" for setting in settings):
            replicates = loaded.replicates
        with (
            reporting(),
            connected(scheduler) as client,
            choose_executor(workers, client) as executor,
        ):
            sizes = size_study(loaded, as_number(power), vary, replicates, executor)
    if csv:
        write_csv(_as_one_table(sizes))
    else:
        click.echo("\n".join(_lines(sizes)))


def _as_one_table(sizes: "Sizes") -> "pd.DataFrame":
    """Stack the sizes of the cells and of the worst cells, for CSV."""
    import pandas as pd

    both = pd.concat({"cell": sizes.cells, "worst": sizes.worst}, names=["scope"])
    for name in (sizes.vary, "lower", "upper"):
        both[name] = both[name].map("{:.10g}".format, na_action="ignore")
    return both.reset_index(allow_duplicates=True)


def _lines(sizes: "Sizes") -> list[str]:
    lines = [sizes.title, *_table(sizes.cells, sizes)]
    if len(sizes.cells) > len(sizes.worst):
        lines += ["", "Worst cell", *_table(sizes.worst, sizes), *_notes_on_other_cells(sizes)]
    statuses = set(sizes.cells["status"])
    lines += ["", *(note for status, note in _NOTES.items() if status in statuses)]
    lines += _notes_on_type_1_error(sizes)
    if sizes.vary == "target_cases" and "reached" in statuses:
        lines.append("Power is saw-toothed: a target that is a few cases larger may have less.")
    return lines


def _notes_on_type_1_error(sizes: "Sizes") -> list[str]:
    sized, lines = sizes.cells[sizes.cells["status"] == "reached"], []
    if sized["type_1_error"].notna().any():
        lines.append("The type I error is that of trials of the same size under the test's null.")
    if sized["type_1_error"].isna().any():
        lines.append("No type I error is given where the model cannot make that null true.")
    for name, own in sized[sized["exceeds_level"]].groupby("estimator", sort=False):
        highest = own.iloc[own["type_1_error"].argmax()]
        lines.append(
            f"{_EXCESS_FLAG} {printable(name)} exceeds its nominal level in "
            f"{count(len(own), 'cell')} (up to {highest['type_1_error']:.3f} against "
            f"{highest['nominal_level']:g}), so its sample size there is misleading."
        )
    return lines


def _type_1_error(row: "pd.Series") -> str:
    """Format a type I error with its Monte Carlo error, and flag it if it is too high."""
    if math.isnan(row["type_1_error"]):
        return "- "
    flag = _EXCESS_FLAG if row["exceeds_level"] else " "
    return f"{row['type_1_error']:.3f} ± {row['type_1_error_mcse']:.3f}{flag}"


def _notes_on_other_cells(sizes: "Sizes") -> list[str]:
    """For an estimator whose worst cell has no size, say what its other cells need."""
    lines = []
    for name, own in sizes.cells.groupby("estimator", sort=False):
        failed, largest = (
            own["status"].isin(["unreachable", "undecided"]).sum(),
            own[sizes.vary].max(),
        )
        if failed and not math.isnan(largest):
            lines.append(
                f"{name} does not reach it in {count(failed, 'cell')}; "
                f"the others need up to {_format_size(largest, sizes)}."
            )
    return lines


def _format_size(value: float, sizes: "Sizes") -> str:
    return number(value, ".3f" if sizes.vary == "partner_share" else ",.0f")


def _table(table: "pd.DataFrame", sizes: "Sizes") -> list[str]:
    names = [printable(name) for name in table.index.names]
    rows = [[*names, sizes.vary, "95% interval", "power", "type I error ", "cases", "years"]]
    for labels, (_, row) in zip(table.index.to_frame().values, table.iterrows(), strict=True):
        value, lower, upper = (_format_size(row[x], sizes) for x in (sizes.vary, "lower", "upper"))
        is_reached = row["status"] == "reached"
        rows.append(
            [
                *(printable(show_label(label)) for label in labels),
                value if is_reached else row["status"].replace("_", " "),
                f"{lower} to {upper}" if is_reached else "-",
                f"{row['power']:.3f} ± {row['power_mcse']:.3f}" if row["replicates"] else "-",
                _type_1_error(row),
                number(row["mean_cases"], ",.1f"),
                number(row["mean_duration"], ".2f"),
            ]
        )
    lines = zip(aligned(rows, len(names)), ["", *table["reason"]], strict=True)
    return [f"{line}  {reason}".rstrip() for line, reason in lines]
