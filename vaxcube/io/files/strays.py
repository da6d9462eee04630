"""Rows below the header that are no participant's: blanks, headers, units, totals, footnotes."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from vaxcube.core.kinds import units_a_year
from vaxcube.errors import DataError
from vaxcube.io.dates import is_date
from vaxcube.io.names import name_key
from vaxcube.io.notes import Notes, name_rows
from vaxcube.io.numerals import is_number
from vaxcube.io.spelling import option
from vaxcube.text import printable

Cells = NDArray[Any]
Flags = NDArray[np.bool_]

_TOTAL = re.compile(
    r"(\S+ )?((sub-?)?total(s|e|es)?|totaal|gesamt|summe)\b.{0,30}|(sum|mean|average|median):?",
    re.IGNORECASE,
)
_PROSE = re.compile(r"\W.*|.*[ :].*")
_MOST_FOOTNOTES = 100


def without_strays(
    cells: Cells, rows: pd.Index, names: Sequence[str], keys: Sequence[int], notes: Notes
) -> Flags:
    """Which rows are data. `keys` are the positions of the time, the event and the arm."""
    filled = cells != ""
    kept = filled.any(axis=1)
    if not kept.any():
        return kept
    lead = cells[np.arange(len(cells)), filled.argmax(axis=1)]
    inside = np.arange(kept.size) < np.flatnonzero(kept)[-1]
    notes.leave_out(rows[~kept & inside], "blank", is_warning=False)

    def drop(stray: Flags, reason: str, is_warning: bool) -> None:
        if (stray := stray & kept).any():
            example = f' ("{printable(lead[stray.argmax()])}")' if is_warning else ""
            notes.leave_out(rows[stray], reason + example, is_warning)
            kept[stray] = False

    drop(_repeated_headers(cells, rows, names, keys), "the header again", False)
    drop(_units(cells, kept, keys), "units", False)
    totals, doubtful = _totals(cells, lead, kept, keys)
    drop(totals, "a total", True)
    if doubtful.any():
        notes.warn(
            f'Kept as data: {name_rows(rows[doubtful])} ("{printable(lead[doubtful.argmax()])}"). '
            f"Leave out any total with {option('skip_rows')}."
        )
    drop(_footnotes(cells, lead, kept, keys), "a note below the table", True)
    return kept


def _where(column: Cells, test: Callable[[str], Any]) -> Flags:
    codes, distinct = pd.factorize(column)
    return np.array([isinstance(cell, str) and bool(test(cell)) for cell in distinct], bool)[codes]


def _repeated_headers(
    cells: Cells, rows: pd.Index, names: Sequence[str], keys: Sequence[int]
) -> Flags:
    header = list(map(name_key, names))
    again = _where(cells[:, keys[2]], lambda cell: name_key(cell) in header)
    again[again] = _where(cells[again, keys[0]], lambda cell: cell and name_key(cell) in header)
    for place in np.flatnonzero(again):
        if list(map(name_key, cells[place])) != header:
            raise DataError(
                f"A second header in {name_rows(rows[place : place + 1])} has other columns than "
                "the first. Give all rows the same columns, in the same order."
            )
    return again


def _units(cells: Cells, kept: Flags, keys: Sequence[int]) -> Flags:
    """The first row, if its time is a unit, or if it holds only dashes and words in brackets."""
    place = int(kept.argmax())
    row = [str(cell).lower() for cell in cells[place]]
    time = row[keys[0]].strip("()[] ")
    is_unit = units_a_year(time) or re.fullmatch("([dmy]{2,4}[-/.]?){3}", time)
    is_filler = all(re.fullmatch(r"\(.*\)|\[.*\]|-*", cell) for cell in row)
    return (np.arange(kept.size) == place) & bool(is_unit or is_filler)


def _totals(cells: Cells, lead: Cells, kept: Flags, keys: Sequence[int]) -> tuple[Flags, Flags]:
    """The rows that are totals, and those that only sound so: they have an arm and an event."""
    named = _where(lead, _TOTAL.fullmatch) & kept
    if not 0 < named.sum() < kept.sum() / 2:
        return np.zeros_like(named), np.zeros_like(named)
    like_others = ~_where(lead, re.compile("(?i)(grand |sub-?)?totals?:?").fullmatch)
    for key in keys[1:]:
        like_others &= pd.Series(cells[:, key]).isin(cells[kept & ~named, key]).to_numpy()
    return named & ~like_others, named & like_others


def _footnotes(cells: Cells, lead: Cells, kept: Flags, keys: Sequence[int]) -> Flags:
    """The last rows, if they hold words and nothing that the rows above have."""
    notes = np.zeros(kept.size, bool)
    for place in np.flatnonzero(kept)[: -_MOST_FOOTNOTES - 1 : -1]:
        time, *labels = cells[place, keys]
        if is_number(time) or is_date(time) or not _PROSE.fullmatch(str(lead[place])):
            break
        if any(
            x != "" and x in cells[:place, key] for x, key in zip(labels, keys[1:], strict=True)
        ):
            break
        notes[place] = True
    return notes
