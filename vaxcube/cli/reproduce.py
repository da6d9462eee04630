"""The `vaxcube reproduce` command."""

import textwrap
from collections.abc import Iterator
from typing import TYPE_CHECKING

import click

import vaxcube
from vaxcube.cli.output import aligned, write_csv
from vaxcube.errors import RunError
from vaxcube.text import count, listing

if TYPE_CHECKING:
    import pandas as pd


@click.command()
@click.argument("name", required=False)
@click.option("--csv", is_flag=True, help="Write the table as CSV.")
@click.option(
    "--workers", type=int, metavar="N", help="0 runs in this process.  [default: the CPUs]"
)
@click.option("--seed", type=int, default=1, show_default=True, help="The seed of the simulations.")
def reproduce(name: str | None, csv: bool, workers: int | None, seed: int) -> None:
    """Show published figures beside ours, and exit 1 if any disagrees.

    NAME is desai1999, datta1998, valim2008, edlefsen2014, hivsim, c4591001 or cove. Without it,
    all are run, which takes a few minutes.
    """
    from vaxcube.published.figure import Verdict

    table = vaxcube.reproduce(name, workers, seed=seed)
    if csv:
        write_csv(table)
    else:
        click.echo("\n".join(_lines(table)))
    if len(missed := table[table["verdict"] == Verdict.MISS]):
        where = missed["source"] + " (" + missed["setting"] + "; " + missed["figure"] + ")"
        raise RunError(f"{count(len(missed), 'figure')} missed: {listing(where, most=3)}.")


def _lines(table: "pd.DataFrame") -> Iterator[str]:
    from vaxcube.published.figure import HEADINGS, KEY, count_verdicts, text_rows
    from vaxcube.published.reproduce import source_of

    counts = []
    for name, own in table.groupby("source", sort=False):
        source = source_of(str(name))
        yield from (source.TITLE, _paragraph(source.NOTE), "")
        yield from (*aligned([HEADINGS, *text_rows(own)], left=3), "")
        counts.append((str(name), count_verdicts(own)))
    yield from (_paragraph(KEY), "", *aligned(counts, left=2))


def _paragraph(text: str) -> str:
    return textwrap.fill(text.replace("`", ""), 100)
