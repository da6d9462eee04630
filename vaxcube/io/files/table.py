"""From a file's rows to a table of its data, with every other row accounted for."""

from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from vaxcube.errors import DataError
from vaxcube.io.dates import is_date
from vaxcube.io.files.header import Row, Skipped, find_header, first_rows, texts_of
from vaxcube.io.files.limits import MAX_CELLS
from vaxcube.io.files.strays import without_strays
from vaxcube.io.layout import Layout
from vaxcube.io.names import essential
from vaxcube.io.notes import Notes, file_index, name_row, name_rows
from vaxcube.io.numerals import is_number
from vaxcube.io.spelling import option
from vaxcube.text import tidy

_CELLS_AT_ONCE = 200_000


def too_many(what: str, limit: int) -> DataError:
    return DataError(f"The file has more {what} than the limit of {limit:,}.")


def build_table(
    rows: Iterator[Row], layout: Layout, notes: Notes, by_position: bool = False
) -> pd.DataFrame:
    """With `by_position`, only counting separators says which column a cell is in."""
    skipped = Skipped(layout)
    rows = skipped.without(rows)
    head = first_rows(rows)
    place, names, _ = find_header(head, layout)
    keys = list(essential(names, layout).values())
    titles = _titles(head[:place], keys)
    notes.leave_out(_index(titles), "above the header", is_warning=False)
    body = chain(head[place + 1 :], rows)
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
        raise DataError(f"There are no rows below the header in {name_row(*head[place][:2])}.")
    cells, index = np.concatenate(blocks), file_index(*np.concatenate(numbers).T)
    kept = without_strays(cells, index, names, keys, notes)
    if not kept.any():
        raise DataError(f"There are no data below the header in {name_row(*head[place][:2])}.")
    if by_position:
        _note_ragged(index[kept], np.concatenate(lengths)[kept], names, notes)
    return pd.DataFrame(cells[kept], index[kept], names, dtype=object)


def _index(rows: Sequence[Sequence[Any]]) -> pd.Index:
    return file_index([row[0] for row in rows], [row[1] for row in rows])


def _titles(above: Sequence[Row], keys: Sequence[int]) -> list[Row]:
    """Data above the header must not pass for titles."""
    for number, line, cells in above:
        time, event, arm = (texts_of(cells[key : key + 1]) for key in keys)
        if all(map(any, (time, event, arm))) and (is_number(time[0]) or is_date(time[0])):
            raise DataError(
                f"Above the header, {name_row(number, line)} looks like data. Move the header to "
                f"the top, or leave the row out with {option('skip_rows', number)}."
            )
    return [row for row in above if any(texts_of(row[2]))]


def _cells(block: Sequence[Row], width: int) -> NDArray[Any]:
    """Tidied, with "" for an empty cell. Equal cells share one object, to save memory."""
    flat: list[Any] = []
    for _, _, cells in block:
        flat += cells if len(cells) == width else [*cells[:width], *[None] * (width - len(cells))]
    codes, distinct = pd.factorize(np.array(flat, object))
    tidied = [tidy(cell) if type(cell) is str else cell for cell in distinct]
    return np.array([*tidied, ""], object)[codes].reshape(-1, width)


def _named_width(names: Sequence[str]) -> int:
    return max(place for place, name in enumerate(names, start=1) if name)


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
            f"{name_rows(rows[ragged])}. They are counted from the left: check that none slipped."
        )
