"""Finding the row that names the columns, below any titles."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

from vaxcube.errors import DataError, StudyError
from vaxcube.io.files.limits import HEADER_ROWS, MAX_COLUMNS
from vaxcube.io.layout import Layout
from vaxcube.io.names import is_header
from vaxcube.io.numerals import is_number
from vaxcube.io.spelling import option
from vaxcube.text import show_label, tidy

#: Its number in a spreadsheet, its line in an editor, and its cells.
Row = tuple[int, int, Sequence[Any]]


class Header(NamedTuple):
    place: int
    names: list[str]
    #: The greater, the more it looks like a header. It starts with 1 if no column is lacking.
    merit: tuple[int, ...]


class Skipped:
    """The rows that the user asked to leave out: numbers, or texts such as `2,10-12`."""

    def __init__(self, layout: Layout) -> None:
        self._single: set[int] = set()
        self._spans: list[range] = []
        self.rows: list[tuple[int, int]] = []
        for part in (part for typed in layout.skip_rows for part in str(typed).split(",")):
            if not (span := re.fullmatch(r" *(\d{1,9}) *(?:- *(\d{1,9}) *)?", part)):
                raise StudyError(f"{option('skip_rows')} takes rows such as 2,10-12, not {part}.")
            if span[2]:
                first, last = sorted((int(span[1]), int(span[2])))
                self._spans.append(range(first, last + 1))
            else:
                self._single.add(int(span[1]))

    def without(self, rows: Iterable[Row]) -> Iterator[Row]:
        for row in rows:
            if row[0] in self._single or (self._spans and any(row[0] in s for s in self._spans)):
                self.rows.append(row[:2])
            else:
                yield row


def first_rows(rows: Iterator[Row]) -> list[Row]:
    """Those that could be the header."""
    return list(islice(rows, HEADER_ROWS))


def texts_of(cells: Sequence[Any]) -> list[str]:
    return ["" if cell is None else tidy(show_label(cell)) for cell in cells]


def find_header(rows: Sequence[Row], layout: Layout) -> Header:
    """The first row that names every essential column, or else the best to complain of."""
    candidates = []
    for place, (_, _, cells) in enumerate(rows):
        if len(cells) > MAX_COLUMNS:
            raise DataError(f"The file has more columns than the limit of {MAX_COLUMNS:,}.")
        names = texts_of(cells)
        if filled := [name for name in names if name]:
            if is_header(filled, layout):
                return Header(place, names, (1, len(filled)))
            numbers = sum(map(is_number, filled))
            candidates.append(Header(place, names, (0, len(filled) > 2, -numbers, len(filled))))
    if not candidates:
        raise DataError(f"There is no table: the first {HEADER_ROWS} rows are empty.")
    return max(candidates, key=lambda header: header.merit)
