"""Excel workbooks (.xlsx), read a row at a time by openpyxl."""

import contextlib
import io
import warnings
import zipfile
from collections.abc import Iterator
from functools import cache, partial
from itertools import islice
from typing import Any

import openpyxl
import pandas as pd

from vaxcube.errors import DataError, VaxcubeError
from vaxcube.io.columns import Unsaved
from vaxcube.io.files import limits
from vaxcube.io.files.header import Row, Skipped, find_header, first_rows
from vaxcube.io.files.table import build_table, too_many
from vaxcube.io.layout import Layout
from vaxcube.io.names import find
from vaxcube.io.notes import Notes
from vaxcube.io.spelling import either, option
from vaxcube.text import listing, printable


def read_workbook(raw: bytes, layout: Layout, notes: Notes) -> pd.DataFrame:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # of styles that it cannot keep
        with _damage_named():
            _check_archive(raw)
            book = _Book(raw)
        title = _choose_sheet(book, layout)
        if len(book.titles) > 1:
            notes.say(f"Read sheet {printable(title)}, of {listing(map(printable, book.titles))}.")
        return build_table(book.rows(title), layout, notes)


@contextlib.contextmanager
def _damage_named() -> Iterator[None]:
    """openpyxl meets a damaged file with whatever exception comes first."""
    try:
        yield
    except VaxcubeError:
        raise
    except Exception as error:
        raise DataError(
            f"The workbook is damaged ({type(error).__name__}: {printable(error)}). "
            "Open it in a spreadsheet program and save it again."
        ) from None


def _check_archive(raw: bytes) -> None:
    """A part is never unpacked beyond the size that it declares."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        parts = archive.infolist()
    if not any(part.filename.endswith("workbook.xml") for part in parts):
        raise DataError(
            "The file is a zip archive but no .xlsx workbook (perhaps .ods, .xlsb or .numbers). "
            "Unpack it, or save the table as .xlsx or CSV."
        )
    unpacked = sum(part.file_size for part in parts)
    limit = min(limits.MAX_UNPACKED_BYTES, max(limits.MAX_PACKING * len(raw), 1_000_000))
    if unpacked > limit:
        raise DataError(
            f"The workbook unpacks to {unpacked:,} bytes; for a file of its size the limit is "
            f"{limit:,}. Save the table as CSV."
        )


class _Book:
    def __init__(self, raw: bytes) -> None:
        self._open = cache(partial(_open, raw))
        sheets = self._open(results=False).worksheets
        if len(sheets) > limits.MAX_SHEETS:
            raise too_many("sheets", limits.MAX_SHEETS)
        self.titles = [sheet.title for sheet in sheets]
        self.visible = [sheet.title for sheet in sheets if sheet.sheet_state == "visible"]

    def _sheet(self, title: str, results: bool) -> Any:
        sheet = self._open(results=results)[title]
        sheet.reset_dimensions()  # some programs declare too few rows
        return sheet

    def rows(self, title: str) -> Iterator[Row]:
        """openpyxl gives formulas or their results, so a sheet with formulas is read twice."""
        with _damage_named():
            results, cells_seen = None, 0
            for number, row in enumerate(self._sheet(title, False).iter_rows(), start=1):
                cells_seen += len(row)
                if cells_seen > limits.MAX_CELLS:
                    raise too_many("cells", limits.MAX_CELLS)
                if number > limits.MAX_ROWS:
                    raise too_many("rows", limits.MAX_ROWS)
                if results is None and any(cell.data_type == "f" for cell in row):
                    results = islice(self._sheet(title, True).iter_rows(), number - 1, None)
                saved = row if results is None else next(results)
                yield number, number, list(map(_value, row, saved))


def _open(raw: bytes, results: bool) -> Any:
    return openpyxl.load_workbook(
        io.BytesIO(raw), read_only=True, data_only=results, keep_links=False
    )


def _value(typed: Any, saved: Any) -> Any:
    value = saved.value
    if value is None and typed.data_type == "f" and saved.data_type == "n":
        return Unsaved(typed.value if isinstance(typed.value, str) else "=")
    return str(value) if isinstance(value, bool) else value


def _choose_sheet(book: _Book, layout: Layout) -> str:
    """The one that was named, or the only one with the essential columns."""
    if layout.sheet is not None:
        numbers = [str(number) for number in range(1, len(book.titles) + 1)]
        for place in find(book.titles, str(layout.sheet)) or find(numbers, str(layout.sheet)):
            return book.titles[place]
        raise DataError(
            f"There is no sheet {printable(layout.sheet)}. Give {option('sheet')} a number from 1, "
            f"or one of: {listing(map(printable, book.titles), 40)}."
        )
    merits = {}
    for title in book.visible:
        rows = first_rows(Skipped(layout).without(book.rows(title)))
        with contextlib.suppress(DataError):
            merits[title] = find_header(rows, layout).merit
    if not merits:
        raise DataError(f"No sheet has a table that starts within {limits.HEADER_ROWS} rows.")
    complete = [title for title, merit in merits.items() if merit[0]]
    if len(complete) > 1:
        raise DataError(
            f"{len(complete)} sheets could hold the trial. Say {either('sheet', *complete[:8])}."
        )
    return max(merits, key=merits.__getitem__)
