"""Notes that tell the user how a table was read, and errors that name the row at fault."""

import warnings
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vaxcube.errors import DataError
from vaxcube.io.options import option
from vaxcube.text import count, listing, printable

#: The levels of a file's index: the row number in a spreadsheet, and the line number in an editor.
ROW, LINE = "row of the file", "line of the file"


class Note(NamedTuple):
    text: str
    #: Whether a result could mislead someone who has not read it.
    is_warning: bool = False


@dataclass
class Notes:
    """The notes and warnings on one table, and the rows that were left out of it."""

    entries: list[Note] = field(default_factory=list)
    left_out: list[tuple[pd.Index, str]] = field(default_factory=list)
    #: If the file's encoding was guessed, this is added to any error that quotes non-ASCII text.
    encoding_hint: str = ""

    def add(self, text: str) -> None:
        self.entries.append(Note(text))

    def warn(self, text: str) -> None:
        self.entries.append(Note(text, is_warning=True))

    def leave_out(self, rows: pd.Index, reason: str, is_warning: bool = True) -> None:
        if len(rows):
            self.left_out.append((rows, reason))
            self.entries.append(Note(f"Left out {name_rows(rows)}: {reason}.", is_warning))

    def left_out_table(self) -> pd.DataFrame:
        pairs = [(row, reason) for rows, reason in self.left_out for row in _labels(rows)]
        return pd.DataFrame(pairs, columns=["row", "reason"])

    def texts(self) -> list[str]:
        return [note.text for note in self.entries]

    def issue_warnings(self) -> None:
        """Issue each warning, attributed to the line that called the public function."""
        for note in self.entries:
            if note.is_warning:
                warnings.warn(note.text, stacklevel=3)


def file_index(rows: Any, lines: Any) -> pd.Index:
    """Index a file's rows by row number, and by line number too if the two differ."""
    if np.array_equal(rows, lines):
        return pd.Index(np.asarray(rows, np.int64), name=ROW)
    return pd.MultiIndex.from_arrays([rows, lines], names=[ROW, LINE])


def _labels(rows: pd.Index) -> pd.Index:
    return rows.get_level_values(ROW) if ROW in rows.names else rows


def name_row(row: Any, line: Any = None) -> str:
    return f"row {printable(row)}" + ("" if line in (None, row) else f" (line {line})")


def name_rows(rows: pd.Index) -> str:
    """Describe rows for a message, as in `row 4` or `5 rows (2-4, 9, 11)`."""
    if len(rows) == 1:
        return name_row(*rows[0]) if LINE in rows.names else name_row(rows[0])
    labels = _labels(rows)
    if labels.dtype.kind != "i":
        return f"{count(len(rows), 'row')} ({listing(map(printable, labels))})"
    numbers = labels.to_numpy()
    breaks = np.diff(numbers) != 1
    runs = zip(numbers[np.r_[True, breaks]], numbers[np.r_[breaks, True]], strict=True)
    spans = [f"{first}-{last}" if first < last else first for first, last in runs]
    return f"{count(len(rows), 'row')} ({listing(spans, 12)})"


def name_cell(values: pd.Series, position: int) -> str:
    """Describe a cell by its row and its content, as in `row 4 (soon)`."""
    value = values.iloc[position]
    shown = "" if pd.isna(value) is True or str(value) == "" else f" ({printable(value)})"
    return name_rows(values.index[position : position + 1]) + shown


def cell_error(values: pd.Series, wrong: Any, problem: str, remedy: str = "") -> DataError:
    """Build an error that names the column and the first row in which `wrong` is true."""
    positions = np.flatnonzero(wrong)
    more = (
        f" The same is true of {name_rows(values.index[positions])}." if positions.size > 1 else ""
    )
    if not remedy:
        remedy = "Correct it, or remove the row"
        if ROW in values.index.names:
            skip = option("skip_rows", int(_labels(values.index)[positions[0]]))
            remedy = f"Correct it, or leave the row out with {skip}"
    cell = name_cell(values, int(positions[0]))
    return DataError(f"Column {printable(values.name)}, {cell}, {problem}.{more} {remedy}.")


def refuse_where(values: pd.Series, wrong: Any, problem: str, remedy: str = "") -> None:
    """Raise a `cell_error` if `wrong` is true in any row."""
    if np.any(wrong):
        raise cell_error(values, wrong, problem, remedy)
