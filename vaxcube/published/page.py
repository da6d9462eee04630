"""Rewrite the manual's tables: `python -m vaxcube.published.page docs/evidence.md [NAME]`."""

import re
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

import pandas as pd

from vaxcube.published.figure import HEADINGS, text_rows
from vaxcube.published.reproduce import reproduce, source_of

#: A figure that is given for more settings than this is summarised.
_MAX_SETTINGS = 20
_SUMMARY = ("figure", "settings", "mean gap", "largest gap", "largest mcse", "tolerance", "verdict")


def section(table: pd.DataFrame) -> str:
    """Write the manual's section for one source's figures."""
    name = table["source"].iloc[0]
    source = source_of(name)
    many = table.groupby("figure")["figure"].transform("size") > _MAX_SETTINGS
    parts = [f"### {source.TITLE}", f"`vaxcube reproduce {name}`. {source.NOTE}"]
    if many.any():
        parts.append(_markdown(_SUMMARY, _summary(table[many])))
    parts.append(_markdown(HEADINGS, text_rows(table[~many])))
    return "\n\n".join(parts) + "\n"


def _summary(table: pd.DataFrame) -> Iterable[list[str]]:
    for (verdict, figure), rows in table.groupby(["verdict", "figure"]):
        gaps = (rows["ours"] - rows["published"]).abs()
        numbers = (gaps.mean(), gaps.max(), rows["mcse"].max(), rows["tolerance"].max())
        texts = [f"{number:.3f}".replace("nan", "-") for number in numbers]
        yield [str(figure), str(len(rows)), *texts, str(verdict)]


def _markdown(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    head, *body = (f"| {' | '.join(row)} |" for row in (headings, *rows))
    return "\n".join([head, "|---" * len(headings) + "|", *body])


def rewritten(page: str, table: pd.DataFrame) -> str:
    """Replace the section of each source in the table, finding it by its heading."""
    for _, own in table.groupby("source"):
        new = section(own)
        heading = new.partition("\n")[0]
        old = re.search(rf"^{re.escape(heading)}\n.*?(?=\n#|\Z)", page, re.M | re.S)
        if not old:
            raise ValueError(f"The page has no heading {heading}")
        page = page[: old.start()] + new + page[old.end() :]
    return page


if __name__ == "__main__":
    path, found = Path(sys.argv[1]), reproduce(sys.argv[2] if sys.argv[2:] else None)
    path.write_text(rewritten(path.read_text("utf-8"), found), "utf-8")
