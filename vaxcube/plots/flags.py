"""The marks on a value that should not be read as it stands."""

from typing import NamedTuple

import xarray as xr

from vaxcube.plots.labels import TYPE_1, measure_title
from vaxcube.plots.scales import SIGNED
from vaxcube.summary.hypotheses import LEVEL_FLAG, LEVEL_NOTE, exceeds_level, hypotheses
from vaxcube.summary.outcomes import FAILURE_FLAG, FAILURE_NOTE, has_many_failures
from vaxcube.text import count


class Flag(NamedTuple):
    symbol: str
    cells: xr.DataArray
    note: str

    def caption(self, is_drawn: bool) -> list[str]:
        """Explain the symbol, or count the flagged results if the figure has no room for it."""
        if not (flagged := int(self.cells.sum())):
            return []
        meaning = self.note.removeprefix(self.symbol)
        return [self.note if is_drawn else f"Flagged in {count(flagged, 'result')}:{meaning}"]


def null_cells(table: xr.Dataset, measure: str) -> xr.DataArray:
    """Find where `power` is a type I error."""
    if measure == "power" and "truth" in table and "estimand" in table.coords:
        return hypotheses(table).null_holds & table[measure].notnull()
    return xr.DataArray(False)


def as_type_1_error(table: xr.Dataset, measure: str) -> tuple[xr.Dataset, str]:
    """Draw `power` as the type I error if the null hypothesis holds wherever it has a value."""
    if not 0 < null_cells(table, measure).sum() == table[measure].count():
        return table, measure
    ends = [end for end in ("", "_mcse") if f"power{end}" in table]
    return table.assign({TYPE_1 + end: table[f"power{end}"] for end in ends}), TYPE_1


def figure_title(table: xr.Dataset, measure: str) -> str:
    return measure_title(table[measure]) + " and type I error" * bool(
        null_cells(table, measure).any()
    )


def flag_of(table: xr.Dataset, measure: str) -> Flag:
    """Flag a bias that rests on many failed fits, or a type I error above its level."""
    if measure in SIGNED and {"failures", "completed"} <= {*table}:
        return Flag(FAILURE_FLAG, has_many_failures(table) & table[measure].notnull(), FAILURE_NOTE)
    is_known = {"truth", "completed"} <= {*table} and "estimand" in table.coords
    if measure in ("power", TYPE_1) and is_known:
        return Flag(LEVEL_FLAG, exceeds_level(table), LEVEL_NOTE)
    return Flag("", xr.DataArray(False), "")
