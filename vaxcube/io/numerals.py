"""Numbers as people write them: 1234.5, 1,234.5, 1.234,5 or 1 234,5."""

import math
import re
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from vaxcube.core.record import Floats
from vaxcube.io.layout import DECIMAL_MARKS
from vaxcube.io.notes import Notes, name_cell, refusal, refuse_where
from vaxcube.io.spelling import either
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


def both_readings(value: Any) -> tuple[float, float]:
    """A cell's number if the decimal mark is a point, and if it is a comma; NaN for none."""
    if not isinstance(value, str):
        number = float(value) if isinstance(value, Real | Decimal | np.bool_) else math.nan
        return number, number
    text = tidy(value).replace("−", "-").replace("\u2019", "'")
    return _with_point(text), _with_point(text.translate(_SWAP_MARKS))


def is_number(value: Any) -> bool:
    return any(map(math.isfinite, both_readings(value)))


def readings(values: pd.Series) -> Floats:
    """[decimal mark, row]."""
    if values.dtype.kind in "biuf":
        return np.tile(values.to_numpy(float, na_value=np.nan), (2, 1))
    codes, distinct = pd.factorize(values, use_na_sentinel=False)
    return np.fromiter(map(both_readings, distinct), (float, 2), len(distinct))[codes].T


def is_mostly_numbers(values: pd.Series) -> bool:
    """A few texts among numbers are mistakes to be named, not labels."""
    return bool(np.isfinite(readings(values)).any(axis=0).mean() > 0.5)


class Numbers:
    """Reads the numeric columns of one table."""

    def __init__(
        self, table: pd.DataFrame, decimal: str | None, trusts_points: bool, notes: Notes
    ) -> None:
        """With `trusts_points`, 1.234 has a decimal point unless its column shows otherwise."""
        self._table, self._trusts_points, self._notes = table, trusts_points, notes
        self._mark = None if decimal is None else DECIMAL_MARKS.index(decimal)

    def read(self, values: pd.Series) -> Floats:
        both = readings(values)
        valid = np.isfinite(both)
        refuse_where(values, ~valid.any(axis=0), "holds no finite number")
        if self._mark is None:
            return both[self._find_mark(values, both)]
        refuse_where(values, ~valid[self._mark], f"has no decimal {DECIMAL_MARKS[self._mark]}")
        return both[self._mark]

    def _find_mark(self, values: pd.Series, both: Floats) -> int:
        valid = np.isfinite(both)
        only = valid & ~valid[::-1]
        mark: int | None = None
        if only.any():
            mark = int(only.sum(axis=1).argmax())
            other = name_cell(values, int(only[mark].argmax()))
            refuse_where(values, only[1 - mark], f"has another decimal mark than {other}")
        doubtful = valid.all(axis=0) & (both[_POINT] != both[_COMMA])
        if not doubtful.any():
            return mark or _POINT
        if mark is None and self._trusts_points and (abs(both[_POINT, doubtful]) < 1000).all():
            return _POINT
        mark = self._mark_elsewhere() if mark is None else mark
        if mark is not None:
            grouped = doubtful & (abs(both[mark]) >= 1000)
            if not grouped.any():
                return mark
            # Among 0.5 and 0.7, a lone 1,234 is more likely a slip than a thousand.
            if (abs(both[mark, ~grouped]) >= 100).any():
                place = int(grouped.argmax())
                self._notes.say(
                    f"Column {printable(values.name)} separates thousands: "
                    f"{name_cell(values, place)} is {show(float(both[mark, place]))}."
                )
                return mark
            doubtful = grouped
        small, large = (show(float(x)) for x in sorted(both[:, doubtful.argmax()], key=abs))
        remedy = f"Say which is the decimal mark with {either('decimal', *DECIMAL_MARKS)}"
        raise refusal(values, doubtful, f"could be {small} or {large}", remedy)

    def _mark_elsewhere(self) -> int | None:
        """The decimal mark of the table's numeric columns, if they show one and agree."""
        shown = set()
        for _, values in self._table.head(_ROWS_SAMPLED).select_dtypes(object).items():
            valid = np.isfinite(readings(values))
            if valid.any(axis=0).mean() > 0.5:
                shown |= set(np.flatnonzero((valid & ~valid[::-1]).any(axis=1)).tolist())
        return shown.pop() if len(shown) == 1 else None
