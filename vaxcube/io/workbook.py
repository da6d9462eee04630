"""Reading Excel workbooks (.xlsx) one row at a time with openpyxl."""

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
from vaxcube.io.columns import UnsavedFormula, columns_named
from vaxcube.io.notes import Notes
from vaxcube.io.options import TableOptions, option, option_choices
from vaxcube.io.table import (
    HEADER_ROWS,
    MAX_CELLS,
    MAX_ROWS,
    Row,
    SkippedRows,
    build_table,
    find_header,
    first_rows,
    too_many,
)
from vaxcube.text import listing, printable

#: Limits on a workbook once it is unzipped. Real sheets compress by a factor of about 10.
MAX_UNPACKED_BYTES = 500_000_000
MAX_COMPRESSION_RATIO = 200
MAX_SHEETS = 200


def read_workbook(raw: bytes, options: TableOptions, notes: Notes) -> pd.DataFrame:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # it warns of unsupported styles
        with _reporting_damage():
            _check_archive(raw)
            book = _Book(raw)
        title = _choose_sheet(book, options)
        if len(book.titles) > 1:
            notes.add(f"Read sheet {printable(title)}, of {listing(map(printable, book.titles))}.")
        return build_table(book.rows(title), options, notes)


@contextlib.contextmanager
def _reporting_damage() -> Iterator[None]:
    """Turn the arbitrary exceptions that openpyxl raises on a damaged file into a DataError."""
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
    """Refuse an archive that is not a workbook, or that would unzip to too many bytes.

    The declared sizes can be trusted, because zipfile never unzips a member beyond its own.
    """
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        parts = archive.infolist()
    if not any(part.filename.endswith("workbook.xml") for part in parts):
        raise DataError(
            "The file is a zip archive but not an .xlsx workbook (perhaps .ods, .xlsb or "
            ".numbers). Unpack it, or save the table as .xlsx or CSV."
        )
    unpacked = sum(part.file_size for part in parts)
    limit = min(MAX_UNPACKED_BYTES, max(MAX_COMPRESSION_RATIO * len(raw), 1_000_000))
    if unpacked > limit:
        raise DataError(
            f"The workbook unpacks to {unpacked:,} bytes; for a file of its size the limit is "
            f"{limit:,}. Save the table as CSV."
        )


class _Book:
    def __init__(self, raw: bytes) -> None:
        self._open = cache(partial(_open, raw))
        sheets = self._open(results=False).worksheets
        if len(sheets) > MAX_SHEETS:
            raise too_many("sheets", MAX_SHEETS)
        self.titles = [sheet.title for sheet in sheets]
        self.visible = [sheet.title for sheet in sheets if sheet.sheet_state == "visible"]

    def _sheet(self, title: str, results: bool) -> Any:
        sheet = self._open(results=results)[title]
        sheet.reset_dimensions()  # some programs declare too few rows
        return sheet

    def rows(self, title: str) -> Iterator[Row]:
        """Yield a sheet's rows, with the saved results of any formulas.

        openpyxl gives either formulas or their results, so a sheet with formulas is read twice.
        """
        with _reporting_damage():
            results, cells_seen = None, 0
            for number, row in enumerate(self._sheet(title, False).iter_rows(), start=1):
                cells_seen += len(row)
                if cells_seen > MAX_CELLS:
                    raise too_many("cells", MAX_CELLS)
                if number > MAX_ROWS:
                    raise too_many("rows", MAX_ROWS)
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
        return UnsavedFormula(typed.value if isinstance(typed.value, str) else "=")
    return str(value) if isinstance(value, bool) else value


def _choose_sheet(book: _Book, options: TableOptions) -> str:
    """Choose the sheet that the user named, or else the only one with the essential columns."""
    if options.sheet is not None:
        numbers = [str(number) for number in range(1, len(book.titles) + 1)]
        for position in columns_named(book.titles, str(options.sheet)) or columns_named(
            numbers, str(options.sheet)
        ):
            return book.titles[position]
        raise DataError(
            f"There is no sheet {printable(options.sheet)}. Give {option('sheet')} a number from "
            f"1, or one of: {listing(map(printable, book.titles), 40)}."
        )
    scores = {}
    for title in book.visible:
        rows = first_rows(SkippedRows(options).without(book.rows(title)))
        with contextlib.suppress(DataError):
            scores[title] = find_header(rows, options).score
    if not scores:
        raise DataError(f"No sheet has a table that starts within {HEADER_ROWS} rows.")
    complete = [title for title, score in scores.items() if score[0]]
    if len(complete) > 1:
        raise DataError(
            f"{len(complete)} sheets could hold the trial. Say "
            f"{option_choices('sheet', *complete[:8])}."
        )
    return max(scores, key=scores.__getitem__)
