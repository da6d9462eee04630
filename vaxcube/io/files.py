"""Reading a trial's file, whose format is recognised by its content and not by its name.

Delimited text may have any encoding, separator and line ending.
"""

import contextlib
import csv
import io
import re
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from vaxcube.errors import DataError
from vaxcube.io.notes import Notes, name_row
from vaxcube.io.options import TableOptions, option
from vaxcube.io.table import (
    MAX_ROWS,
    Row,
    SkippedRows,
    build_table,
    find_header,
    first_rows,
    too_many,
)
from vaxcube.text import marked_encoding

MAX_BYTES = 250_000_000
#: The first bytes of formats that cannot be read, with what to call each.
_UNSUPPORTED_FORMATS = (
    (rb"\xd0\xcf\x11\xe0", "an old Excel workbook (.xls), or one with a password"),
    (rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd", "compressed, or R data"),
    (rb"%PDF-", "a PDF"),
    (rb"PAR1\x15|ARROW1", "a Parquet or Arrow file"),
    (rb"HEADER RECORD\*|\0{12}\xc2\xea\x81\x60", "a SAS data set"),
    (rb"\$FL[23]", "an SPSS data set"),
    (rb"<stata_dta>", "a Stata data set"),
    (rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)", "a web page or XML"),
    (rb'\s*(\[\s*)?\{\s*"', "JSON"),
    (rb"\{\\rtf", "rich text"),
)


_SEPARATORS = ",;\t|"
_SEPARATOR_LINE = re.compile(r'"?sep=([^\w"\n])"?[,;\t ]*\n', re.IGNORECASE)
#: Maps each byte that is not valid UTF-8 to its character in the Western European code page.
_AS_CP1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}
_CHARACTERS_SAMPLED = 1_000_000


def read_file(path: Path, options: TableOptions, notes: Notes) -> tuple[pd.DataFrame, bool]:
    """Return the data rows, indexed by row number, and whether the file is comma-separated."""
    raw = _read_bytes(path)
    if raw.startswith(b"PK\x03\x04"):
        from vaxcube.io.workbook import read_workbook

        return read_workbook(raw, options, notes), False
    for start, kind in _UNSUPPORTED_FORMATS:
        if re.match(start, raw[:1000]):
            raise DataError(f"The file is {kind}. Save the table as .xlsx or CSV.")
    if options.sheet is not None:
        raise DataError(f"The file is text, not a workbook, so {option('sheet')} has no use.")
    return _read_delimited(raw, options, notes)


def _read_bytes(path: Path) -> bytes:
    too_large = DataError(f"The file is larger than the limit of {MAX_BYTES:,} bytes.")
    try:
        if path.stat().st_size > MAX_BYTES:
            raise too_large
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise DataError(f"The file cannot be read: {error.strerror}.") from None
    if len(raw) > MAX_BYTES:  # a pipe has no size until it is read
        raise too_large
    return raw


def _read_delimited(raw: bytes, options: TableOptions, notes: Notes) -> tuple[pd.DataFrame, bool]:
    text = _decode(raw, options.encoding, notes)
    if len(re.findall("[\x01-\x08\x0e-\x19]", text[:2000])) > 8:
        raise DataError("The file is neither text nor a workbook. Save the table as .xlsx or CSV.")
    text = text.replace("\0", "").replace("\ufeff", "").rstrip("\x1a")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if text.count("\n") > MAX_ROWS:
        raise too_many("rows", MAX_ROWS)
    declared = _SEPARATOR_LINE.match(text)
    if declared:
        text = text[declared.end() :]
    # A spreadsheet hides the line that declares the separator, and an editor counts it.
    hidden = int(bool(declared))
    separator = declared[1] if declared else _find_separator(text[:_CHARACTERS_SAMPLED], options)
    table = build_table(_rows(text, separator, hidden), options, notes, by_position=True)
    return table, separator == ","


def _decode(raw: bytes, given: str | None, notes: Notes) -> str:
    encoding = given or marked_encoding(raw)
    try:
        if given is None and encoding in (None, "utf-8-sig"):
            with contextlib.suppress(UnicodeDecodeError):
                return raw.decode()
            notes.encoding_hint = (
                "The file is not all UTF-8, and is read as Western European (cp1252). If names "
                f"look wrong, give its code page, as in {option('encoding', 'cp1251')}."
            )
            notes.add(notes.encoding_hint)
            return raw.decode(errors="surrogateescape").translate(_AS_CP1252)
        return raw.decode(str(encoding))
    except LookupError:
        raise DataError(
            f"{option('encoding', given)} is not an encoding that Python knows."
        ) from None
    except UnicodeError as error:
        raise DataError(
            f"The file is not valid {encoding} ({error}). Save it again as UTF-8, or give its "
            f"encoding with {option('encoding')}."
        ) from None


def _find_separator(sample: str, options: TableOptions) -> str:
    """Choose the separator that gives the most plausible header."""

    def score(separator: str) -> tuple[int, ...]:
        rows = SkippedRows(options).without(_rows(sample, separator, strict=False))
        try:
            return find_header(first_rows(rows), options).score
        except DataError:
            return ()

    return max(_SEPARATORS, key=score)


def _rows(text: str, separator: str, hidden: int = 0, strict: bool = True) -> Iterator[Row]:
    text = re.sub(rf'"[ \xa0]+(?={re.escape(separator)}|\n|$)', '"', text)
    reader = csv.reader(
        io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=strict
    )
    number = line = 1
    try:
        for cells in reader:
            # A pair of stray quotes would swallow the rows between them.
            if strict and reader.line_num > line and _holds_a_row(cells, separator):
                raise csv.Error("its quotes enclose what looks like another row")
            yield number, line + hidden, cells
            number, line = number + 1, reader.line_num + 1
    except csv.Error as error:
        position = name_row(number, line + hidden)
        raise DataError(
            f"A quotation mark in {position} is out of place or never closed ({error}). Remove it, "
            "or double it inside a quoted cell."
        ) from None


def _holds_a_row(cells: list[str], separator: str) -> bool:
    """Return whether a quoted cell spans lines and has enough separators to hide a row."""
    return len(cells) > 2 and any(
        "\n" in cell and cell.count(separator) - cell.count(f"{separator} ") >= len(cells) - 1
        for cell in cells
    )
