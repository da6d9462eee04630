"""Tables for the terminal and CSV for other programs."""

import contextlib
import math
import sys
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


def aligned(rows: Iterable[Sequence[str]], left: int = 1) -> list[str]:
    """Lay rows out as lines of a table, with the first `left` columns aligned to the left."""
    table = list(rows)
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return [
        "  ".join(
            text.ljust(width) if column < left else text.rjust(width)
            for column, (text, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in table
    ]


def number(value: float, form: str = ".3f") -> str:
    """Format a number, with a dash for a missing value."""
    return "-" if math.isnan(value) else format(value, form)


def as_number(typed: str | None) -> float | str | None:
    """Convert an option's text to a number, leaving other text for its parameter to validate."""
    with contextlib.suppress(ValueError):
        return None if typed is None else float(typed)
    return typed


def span_of_time(seconds: float) -> str:
    """Round a duration to the largest unit of which it holds at least two."""
    for unit, length in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{max(seconds, 2):.0f} seconds"


def write_csv(table: "pd.DataFrame") -> None:
    """Write a table to standard output as UTF-8 CSV that is safe to open in a spreadsheet."""
    from vaxcube.io.writing import escape_formula

    safe = table.rename(columns=escape_formula)
    for name in safe.select_dtypes(exclude=["number", "bool"]):
        safe[name] = safe[name].map(escape_formula)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(encoding="utf-8")
    safe.to_csv(sys.stdout, index=False, lineterminator="\n")
    if sys.stdout:
        sys.stdout.flush()
