"""Extracting the table of data from a file's rows.

The header may lie below titles. Non-data rows (titles, blank rows, repeated headers, units, totals
and footnotes) are left out, and each is reported in the notes.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from vaxcube.core.kinds import units_a_year
from vaxcube.errors import DataError, StudyError
from vaxcube.io.columns import essential_columns, is_header
from vaxcube.io.dates import is_date
from vaxcube.io.labels import name_key
from vaxcube.io.notes import Notes, file_index, name_row, name_rows
from vaxcube.io.numbers import is_number
from vaxcube.io.options import TableOptions, option
from vaxcube.text import printable, show_label, tidy

MAX_ROWS = 5_000_000
MAX_COLUMNS = 16_384
MAX_CELLS = 50_000_000
#: The header must be within this many rows of the top.
HEADER_ROWS = 100

#: A row of a file: its number in a spreadsheet, its line in an editor, and its cells.
Row = tuple[int, int, Sequence[Any]]


_CELLS_AT_ONCE = 200_000


Cells = NDArray[Any]
Flags = NDArray[np.bool_]

_TOTAL = re.compile(
    r"(\S+ )?((sub-?)?total(s|e|es)?|totaal|gesamt|summe)\b.{0,30}|(sum|mean|average|median):?",
    re.IGNORECASE,
)
_PROSE = re.compile(r"\W.*|.*[ :].*")
_MOST_FOOTNOTES = 100


class Header(NamedTuple):
    position: int
    names: list[str]
    #: Higher for a more plausible header. The first item is 1 if it names every essential column.
    score: tuple[int, ...]


class SkippedRows:
    """The rows that the user asked to skip, given as numbers or as text such as `2,10-12`."""

    def __init__(self, options: TableOptions) -> None:
        self._single: set[int] = set()
        self._ranges: list[range] = []
        self.rows: list[tuple[int, int]] = []
        for part in (part for typed in options.skip_rows for part in str(typed).split(",")):
            if not (span := re.fullmatch(r" *(\d{1,9}) *(?:- *(\d{1,9}) *)?", part)):
                raise StudyError(f"{option('skip_rows')} takes rows such as 2,10-12, not {part}.")
            if span[2]:
                first, last = sorted((int(span[1]), int(span[2])))
                self._ranges.append(range(first, last + 1))
            else:
                self._single.add(int(span[1]))

    def without(self, rows: Iterable[Row]) -> Iterator[Row]:
        for row in rows:
            if row[0] in self._single or (self._ranges and any(row[0] in s for s in self._ranges)):
                self.rows.append(row[:2])
            else:
                yield row


def first_rows(rows: Iterator[Row]) -> list[Row]:
    """Take the rows among which the header must lie."""
    return list(islice(rows, HEADER_ROWS))


def texts_of(cells: Sequence[Any]) -> list[str]:
    return ["" if cell is None else tidy(show_label(cell)) for cell in cells]


def find_header(rows: Sequence[Row], options: TableOptions) -> Header:
    """Return the first row that names every essential column.

    If there is none, return the most plausible header, so that an error can list its names.
    """
    candidates = []
    for position, (_, _, cells) in enumerate(rows):
        if len(cells) > MAX_COLUMNS:
            raise DataError(f"The file has more columns than the limit of {MAX_COLUMNS:,}.")
        names = texts_of(cells)
        if filled := [name for name in names if name]:
            if is_header(filled, options):
                return Header(position, names, (1, len(filled)))
            numbers = sum(map(is_number, filled))
            candidates.append(Header(position, names, (0, len(filled) > 2, -numbers, len(filled))))
    if not candidates:
        raise DataError(f"There is no table: the first {HEADER_ROWS} rows are empty.")
    return max(candidates, key=lambda header: header.score)


def too_many(what: str, limit: int) -> DataError:
    return DataError(f"The file has more {what} than the limit of {limit:,}.")


def build_table(
    rows: Iterator[Row], options: TableOptions, notes: Notes, by_position: bool = False
) -> pd.DataFrame:
    """Return the data rows as a table, indexed by their numbers in the file.

    `by_position` is for delimited text, where a missing or extra separator shifts cells into the
    wrong columns. The length of each row is then checked.
    """
    skipped = SkippedRows(options)
    rows = skipped.without(rows)
    head = first_rows(rows)
    position, names, _ = find_header(head, options)
    key_columns = list(essential_columns(names, options).values())
    titles = _titles(head[:position], key_columns)
    notes.leave_out(_index(titles), "above the header", is_warning=False)
    body = chain(head[position + 1 :], rows)
    blocks, numbers, lengths = [np.empty((0, len(names)), object)], [], []
    while block := list(islice(body, _CELLS_AT_ONCE // len(names))):
        numbers.append(np.array([row[:2] for row in block]))
        lengths.append(np.array([len(row[2]) for row in block]))
        if sum(map(len, numbers)) * len(names) > MAX_CELLS:
            raise too_many("cells", MAX_CELLS)
        if by_position:
            _check_lengths([block[k] for k in np.flatnonzero(lengths[-1] > len(names))], names)
        blocks.append(_cells(block, len(names)))
    notes.leave_out(_index(skipped.rows), "as asked", is_warning=False)
    if not numbers:
        raise DataError(f"There are no rows below the header in {name_row(*head[position][:2])}.")
    cells, index = np.concatenate(blocks), file_index(*np.concatenate(numbers).T)
    kept = find_data_rows(cells, index, names, key_columns, notes)
    if not kept.any():
        raise DataError(f"There are no data below the header in {name_row(*head[position][:2])}.")
    if by_position:
        _note_ragged(index[kept], np.concatenate(lengths)[kept], names, notes)
    return pd.DataFrame(cells[kept], index[kept], names, dtype=object)


def _index(rows: Sequence[Sequence[Any]]) -> pd.Index:
    return file_index([row[0] for row in rows], [row[1] for row in rows])


def _titles(above: Sequence[Row], key_columns: Sequence[int]) -> list[Row]:
    """Return the non-blank rows above the header, refusing any that looks like data."""
    for number, line, cells in above:
        time, event, arm = (texts_of(cells[key : key + 1]) for key in key_columns)
        if all(map(any, (time, event, arm))) and (is_number(time[0]) or is_date(time[0])):
            raise DataError(
                f"Above the header, {name_row(number, line)} looks like data. Move the header to "
                f"the top, or leave the row out with {option('skip_rows', number)}."
            )
    return [row for row in above if any(texts_of(row[2]))]


def _cells(block: Sequence[Row], width: int) -> NDArray[Any]:
    """Return the tidied cells, with "" for an empty one. Equal cells are stored once."""
    flat: list[Any] = []
    for _, _, cells in block:
        flat += cells if len(cells) == width else [*cells[:width], *[None] * (width - len(cells))]
    codes, distinct = pd.factorize(np.array(flat, object))
    tidied = [tidy(cell) if type(cell) is str else cell for cell in distinct]
    return np.array([*tidied, ""], object)[codes].reshape(-1, width)


def _named_width(names: Sequence[str]) -> int:
    return max(position for position, name in enumerate(names, start=1) if name)


def _check_lengths(long_rows: Sequence[Row], names: Sequence[str]) -> None:
    width = _named_width(names)
    for number, line, cells in long_rows:
        if any(texts_of(cells[width:])):
            raise DataError(
                f"There are {len(cells)} cells in {name_row(number, line)}, but the header names "
                f"{width}, so they may be in the wrong columns. Put quotes round any cell that "
                "holds the separator, name every column, or leave the row out with "
                f"{option('skip_rows', number)}."
            )


def _note_ragged(rows: pd.Index, lengths: NDArray[Any], names: Sequence[str], notes: Notes) -> None:
    width = _named_width(names)
    usual = max(np.bincount(lengths).argmax(), width)
    if (ragged := (lengths < width) | (lengths > max(usual, len(names)))).any():
        notes.warn(
            f"The header names {width} cells, but there are fewer or more in "
            f"{name_rows(rows[ragged])}. They are counted from the left: check their columns."
        )


def find_data_rows(
    cells: Cells, rows: pd.Index, names: Sequence[str], key_columns: Sequence[int], notes: Notes
) -> Flags:
    """Return whether each row is data. `key_columns` locate the time, the event and the arm."""
    filled = cells != ""
    kept = filled.any(axis=1)
    if not kept.any():
        return kept
    first_cells = cells[np.arange(len(cells)), filled.argmax(axis=1)]
    inside = np.arange(kept.size) < np.flatnonzero(kept)[-1]
    notes.leave_out(rows[~kept & inside], "blank", is_warning=False)

    def drop(unwanted: Flags, reason: str, is_warning: bool) -> None:
        if (unwanted := unwanted & kept).any():
            example = f' ("{printable(first_cells[unwanted.argmax()])}")' if is_warning else ""
            notes.leave_out(rows[unwanted], reason + example, is_warning)
            kept[unwanted] = False

    drop(_repeated_headers(cells, rows, names, key_columns), "a repeated header", False)
    drop(_units(cells, kept, key_columns), "units", False)
    totals, possible_totals = _totals(cells, first_cells, kept, key_columns)
    drop(totals, "a total", True)
    if possible_totals.any():
        example = printable(first_cells[possible_totals.argmax()])
        notes.warn(
            f'Kept as data: {name_rows(rows[possible_totals])} ("{example}"). '
            f"Leave out any total with {option('skip_rows')}."
        )
    drop(_footnotes(cells, first_cells, kept, key_columns), "a note below the table", True)
    return kept


def _where(column: Cells, test: Callable[[str], Any]) -> Flags:
    codes, distinct = pd.factorize(column)
    return np.array([isinstance(cell, str) and bool(test(cell)) for cell in distinct], bool)[codes]


def _repeated_headers(
    cells: Cells, rows: pd.Index, names: Sequence[str], key_columns: Sequence[int]
) -> Flags:
    header = list(map(name_key, names))
    again = _where(cells[:, key_columns[2]], lambda cell: name_key(cell) in header)
    again[again] = _where(
        cells[again, key_columns[0]], lambda cell: cell and name_key(cell) in header
    )
    for position in np.flatnonzero(again):
        if list(map(name_key, cells[position])) != header:
            raise DataError(
                f"A second header in {name_rows(rows[position : position + 1])} has other columns "
                "than the first. Give all rows the same columns, in the same order."
            )
    return again


def _units(cells: Cells, kept: Flags, key_columns: Sequence[int]) -> Flags:
    """Flag the first row if its time is a unit, or it holds only dashes and bracketed text."""
    position = int(kept.argmax())
    row = [str(cell).lower() for cell in cells[position]]
    time = row[key_columns[0]].strip("()[] ")
    is_unit = units_a_year(time) or re.fullmatch("([dmy]{2,4}[-/.]?){3}", time)
    is_filler = all(re.fullmatch(r"\(.*\)|\[.*\]|-*", cell) for cell in row)
    return (np.arange(kept.size) == position) & bool(is_unit or is_filler)


def _totals(
    cells: Cells, first_cells: Cells, kept: Flags, key_columns: Sequence[int]
) -> tuple[Flags, Flags]:
    """Flag the rows that are totals, and separately those that may be.

    A row that is labelled like a total but has a valid arm and event may be a participant's.
    """
    named = _where(first_cells, _TOTAL.fullmatch) & kept
    if not 0 < named.sum() < kept.sum() / 2:
        return np.zeros_like(named), np.zeros_like(named)
    like_others = ~_where(first_cells, re.compile("(?i)(grand |sub-?)?totals?:?").fullmatch)
    for key in key_columns[1:]:
        like_others &= pd.Series(cells[:, key]).isin(cells[kept & ~named, key]).to_numpy()
    return named & ~like_others, named & like_others


def _footnotes(cells: Cells, first_cells: Cells, kept: Flags, key_columns: Sequence[int]) -> Flags:
    """Flag the last rows if they hold prose, and no time, event or arm like the rows above."""
    notes = np.zeros(kept.size, bool)
    for position in np.flatnonzero(kept)[: -_MOST_FOOTNOTES - 1 : -1]:
        time, *labels = cells[position, key_columns]
        if is_number(time) or is_date(time) or not _PROSE.fullmatch(str(first_cells[position])):
            break
        if any(
            x != "" and x in cells[:position, key]
            for x, key in zip(labels, key_columns[1:], strict=True)
        ):
            break
        notes[position] = True
    return notes
