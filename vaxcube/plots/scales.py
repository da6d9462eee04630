"""What each measure is judged against, and the colour scale that follows from it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.colors import Colormap, Normalize

from vaxcube.errors import CubeError
from vaxcube.plots.labels import TYPE_1, is_proportion
from vaxcube.plots.style import INK, PALETTE, diverging, sequential
from vaxcube.summary.cells import parameter_values

#: The powers that protocols ask for, each with its colour and kind of line. Where the two
#: contours coincide, the dashes are drawn over the solid line.
POWER_LINES = {0.9: (INK, "solid"), 0.8: (PALETTE[1], "dashed")}
SIGNED = ("bias", "relative_bias")
COVERAGES = ("coverage", "bias_eliminated_coverage")
#: The scale of bias spans at least this many Monte Carlo errors, so that noise stays pale.
NOISE = 4
#: Standard errors on each side of a 95% Monte Carlo interval.
Z = 1.959964
#: Coverage this far below its nominal level, or further, has the darkest colour.
SHORTFALL = 0.25


class Scale(NamedTuple):
    colours: Colormap
    ends: tuple[float, float]
    #: The target, which is white; None if there is none.
    centre: float | None
    text: Callable[[float], str]

    @property
    def norm(self) -> Normalize:
        return Normalize(*self.ends)


def confidence(table: xr.Dataset) -> xr.DataArray:
    """The coverage that each cell's intervals promise; NaN if the study is not known."""
    return 1 - 2 * parameter_values(table, "alpha")


def halting_efficacies(table: xr.Dataset) -> xr.DataArray:
    """The efficacy that halts spread, for the estimators of the combined efficacy; else NaN."""
    number = parameter_values(table, "reproduction_number")
    return (1 - 1 / number).where(table.coords.get("estimand", "") == "combined")


def scale_of(table: xr.Dataset, measure: str, limits: tuple[float, float] | None) -> Scale:
    values = table[measure].values
    finite = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    low, high, centre = float(finite.min()), float(finite.max()), None
    if measure in SIGNED:
        errors = table.get(f"{measure}_mcse", xr.DataArray(0.0)).fillna(0)
        high = max(-low, high, NOISE * float(errors.median())) or 1.0
        low, centre = -high, 0.0
    elif measure in COVERAGES and (promised := np.unique(confidence(table))).size == 1:
        centre = None if np.isnan(promised[0]) else float(promised[0])
        low, high = (0.0 if centre is None else max(centre - SHORTFALL, 0.0)), 1.0
    elif measure == TYPE_1:
        low, high = 0.0, max(high, 0.1)
    elif is_proportion(measure):
        low, high = 0.0, 1.0
    if limits is not None:
        low, high = _checked(limits)
    text = (
        _percent
        if is_proportion(measure)
        else _decimals(finite, max(-low, high), measure in SIGNED)
    )
    high = high if high > low else low + 1
    colours = sequential() if centre is None else diverging(low - centre, high - centre)
    return Scale(colours, (low, high), centre, text)


def _checked(limits: tuple[float, float]) -> tuple[float, float]:
    are_two_numbers = np.shape(limits) == (2,) and np.asarray(limits).dtype.kind in "iuf"
    if not (are_two_numbers and -np.inf < limits[0] < limits[1] < np.inf):
        raise CubeError(f"limits must be a low and a high number, not {limits!r}.")
    return limits[0], limits[1]


def _percent(proportion: float) -> str:
    """Rounding never lifts a proportion onto a contour that it is short of, or to 100%."""
    if any(1e-9 < line - proportion < 0.005 + 1e-9 for line in (*POWER_LINES, 1)):
        return f"{np.floor(1000 * proportion + 1e-6) / 10:.1f}"
    return f"{100 * proportion:.{int(0 < proportion < 0.1)}f}"


def _decimals(values: np.ndarray, largest: float, signed: bool) -> Callable[[float], str]:
    decimals = int(np.clip(2 - np.floor(np.log10(largest or 1) + 0.7), 0, 3))
    decimals *= values.dtype.kind == "f"

    def text(value: float) -> str:
        sign = "+" if signed and round(value, decimals) else ""
        return f"{value:{sign}z.{decimals}f}".replace("-", "−")

    return text
