"""Reading a trial's file as people save it. Its kind is told by its content, not its name."""

import re
from pathlib import Path

import pandas as pd

from vaxcube.errors import DataError
from vaxcube.io.files.limits import MAX_BYTES
from vaxcube.io.layout import Layout
from vaxcube.io.notes import Notes
from vaxcube.io.spelling import option

_OTHER_KINDS = (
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


def read_file(path: Path, layout: Layout, notes: Notes) -> tuple[pd.DataFrame, bool]:
    """The rows of data, indexed by their numbers in the file, and whether commas divide them."""
    raw = _read_bytes(path)
    if raw.startswith(b"PK\x03\x04"):
        from vaxcube.io.files.workbook import read_workbook

        return read_workbook(raw, layout, notes), False
    for start, kind in _OTHER_KINDS:
        if re.match(start, raw[:1000]):
            raise DataError(f"The file is {kind}. Save the table as .xlsx or CSV.")
    if layout.sheet is not None:
        raise DataError(f"The file is text, not a workbook, so {option('sheet')} has no use.")
    from vaxcube.io.files.delimited import read_delimited

    return read_delimited(raw, layout, notes)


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
