"""CSV and its kin: any encoding, separator and line end."""

import contextlib
import csv
import io
import re
from collections.abc import Iterator

import pandas as pd

from vaxcube.errors import DataError
from vaxcube.io.files.header import Row, Skipped, find_header, first_rows
from vaxcube.io.files.limits import MAX_ROWS
from vaxcube.io.files.table import build_table, too_many
from vaxcube.io.layout import Layout
from vaxcube.io.notes import Notes, name_row
from vaxcube.io.spelling import option
from vaxcube.text import marked_encoding

_SEPARATORS = ",;\t|"
_DECLARED = re.compile(r'"?sep=([^\w"\n])"?[,;\t ]*\n', re.IGNORECASE)
#: Each byte that is no part of a UTF-8 character, as Windows reads it in western Europe.
_AS_CP1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}
_SAMPLED = 1_000_000


def read_delimited(raw: bytes, layout: Layout, notes: Notes) -> tuple[pd.DataFrame, bool]:
    text = _decode(raw, layout.encoding, notes)
    if len(re.findall("[\x01-\x08\x0e-\x19]", text[:2000])) > 8:
        raise DataError("The file is neither text nor a workbook. Save the table as .xlsx or CSV.")
    text = text.replace("\0", "").replace("\ufeff", "").rstrip("\x1a")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if text.count("\n") > MAX_ROWS:
        raise too_many("rows", MAX_ROWS)
    declared = _DECLARED.match(text)
    if declared:
        text = text[declared.end() :]
    # A spreadsheet hides the line that declares the separator, and an editor counts it.
    hidden = int(bool(declared))
    separator = declared[1] if declared else _find_separator(text[:_SAMPLED], layout)
    table = build_table(_rows(text, separator, hidden), layout, notes, by_position=True)
    return table, separator == ","


def _decode(raw: bytes, given: str | None, notes: Notes) -> str:
    encoding = given or marked_encoding(raw)
    try:
        if given is None and encoding in (None, "utf-8-sig"):
            with contextlib.suppress(UnicodeDecodeError):
                return raw.decode()
            notes.of_the_encoding = (
                "The file is not all UTF-8, and is read as Western European (cp1252). If names "
                f"look wrong, give its code page, as in {option('encoding', 'cp1251')}."
            )
            notes.say(notes.of_the_encoding)
            return raw.decode(errors="surrogateescape").translate(_AS_CP1252)
        return raw.decode(str(encoding))
    except LookupError:
        raise DataError(f"{option('encoding', given)} is no encoding that Python knows.") from None
    except UnicodeError as error:
        raise DataError(
            f"The file is not valid {encoding} ({error}). Save it again as UTF-8, or give its "
            f"encoding with {option('encoding')}."
        ) from None


def _find_separator(sample: str, layout: Layout) -> str:
    """The one that gives the most convincing header."""

    def merit(separator: str) -> tuple[int, ...]:
        rows = Skipped(layout).without(_rows(sample, separator, strict=False))
        try:
            return find_header(first_rows(rows), layout).merit
        except DataError:
            return ()

    return max(_SEPARATORS, key=merit)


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
        place = name_row(number, line + hidden)
        raise DataError(
            f"A quotation mark in {place} is out of place or never closed ({error}). Remove it, "
            "or double it inside a quoted cell."
        ) from None


def _holds_a_row(cells: list[str], separator: str) -> bool:
    return len(cells) > 2 and any(
        "\n" in cell and cell.count(separator) - cell.count(f"{separator} ") >= len(cells) - 1
        for cell in cells
    )
