"""Reading numbers in any common format: 1234.5, 1,234.5, 1.234,5 or 1 234,5."""

import math
import re
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from vaxcube.core.record import Floats
from vaxcube.io.notes import Notes, cell_error, name_cell, refuse_where
from vaxcube.io.options import DECIMAL_MARKS, option_choices
from vaxcube.text import printable, show, tidy

_POINT, _COMMA = 0, 1
_WITH_POINT = re.compile(
    r"[-+]?((\d+|[1-9]\d{0,2}([, ']\d{3})+)(\.\d*)?|\.\d+)([eE][-+]?\d+)?",
)
_SWAP_MARKS = str.maketrans(".,", ",.")
_ROWS_SAMPLED = 1000


def _with_point(text: str) -> float:
    if not _WITH_POINT.fullmatch(text):
        return math.nan
    return float(text.replace(",", "").replace(" ", "").replace("'", ""))


def parse_number(value: Any) -> tuple[float, float]:
    """Parse a cell once with a decimal point and once with a decimal comma; NaN if invalid."""
    if not isinstance(value, str):
        number = float(value) if isinstance(value, Real | Decimal | np.bool_) else math.nan
        return number, number
    text = tidy(value).replace("−", "-").replace("\u2019", "'")
    return _with_point(text), _with_point(text.translate(_SWAP_MARKS))


def is_number(value: Any) -> bool:
    return any(map(math.isfinite, parse_number(value)))


def _parse_column(values: pd.Series) -> Floats:
    """Parse a column with each decimal mark, giving an array of [decimal mark, row]."""
    if values.dtype.kind in "biuf":
        return np.tile(values.to_numpy(float, na_value=np.nan), (2, 1))
    codes, distinct = pd.factorize(values, use_na_sentinel=False)
    return np.fromiter(map(parse_number, distinct), (float, 2), len(distinct))[codes].T


def is_mostly_numbers(values: pd.Series) -> bool:
    """Return whether most cells are numbers, in which case the rest are errors, not labels."""
    return bool(np.isfinite(_parse_column(values)).any(axis=0).mean() > 0.5)


class NumberReader:
    """A reader of one table's numeric columns, which infers their decimal mark."""

    def __init__(
        self, table: pd.DataFrame, decimal: str | None, assume_decimal_point: bool, notes: Notes
    ) -> None:
        """With `assume_decimal_point`, 1.234 is a decimal unless its column shows otherwise."""
        self._table, self._trusts_points, self._notes = table, assume_decimal_point, notes
        self._decimal = None if decimal is None else DECIMAL_MARKS.index(decimal)

    def read(self, values: pd.Series) -> Floats:
        both = _parse_column(values)
        valid = np.isfinite(both)
        refuse_where(values, ~valid.any(axis=0), "holds no finite number")
        if self._decimal is None:
            return both[self._infer_decimal(values, both)]
        refuse_where(
            values, ~valid[self._decimal], f"has no decimal {DECIMAL_MARKS[self._decimal]}"
        )
        return both[self._decimal]

    def _infer_decimal(self, values: pd.Series, both: Floats) -> int:
        valid = np.isfinite(both)
        only = valid & ~valid[::-1]
        decimal: int | None = None
        if only.any():
            decimal = int(only.sum(axis=1).argmax())
            other = name_cell(values, int(only[decimal].argmax()))
            refuse_where(values, only[1 - decimal], f"has a different decimal mark from {other}")
        ambiguous = valid.all(axis=0) & (both[_POINT] != both[_COMMA])
        if not ambiguous.any():
            return decimal or _POINT
        if decimal is None and self._trusts_points and (abs(both[_POINT, ambiguous]) < 1000).all():
            return _POINT
        decimal = self._decimal_of_table() if decimal is None else decimal
        if decimal is not None:
            grouped = ambiguous & (abs(both[decimal]) >= 1000)
            if not grouped.any():
                return decimal
            # Among 0.5 and 0.7, a lone 1,234 is more likely a typing error than a thousand.
            if (abs(both[decimal, ~grouped]) >= 100).any():
                position = int(grouped.argmax())
                self._notes.add(
                    f"Column {printable(values.name)} separates thousands: "
                    f"{name_cell(values, position)} is {show(float(both[decimal, position]))}."
                )
                return decimal
            ambiguous = grouped
        small, large = (show(float(x)) for x in sorted(both[:, ambiguous.argmax()], key=abs))
        remedy = f"Say which is the decimal mark with {option_choices('decimal', *DECIMAL_MARKS)}"
        raise cell_error(values, ambiguous, f"could be {small} or {large}", remedy)

    def _decimal_of_table(self) -> int | None:
        """Return the decimal mark that the table's numeric columns agree on, if any."""
        shown = set()
        for _, values in self._table.head(_ROWS_SAMPLED).select_dtypes(object).items():
            valid = np.isfinite(_parse_column(values))
            if valid.any(axis=0).mean() > 0.5:
                shown |= set(np.flatnonzero((valid & ~valid[::-1]).any(axis=1)).tolist())
        return shown.pop() if len(shown) == 1 else None
