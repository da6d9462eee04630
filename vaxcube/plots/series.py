"""Several series in a panel: their looks, their legend, and their places side by side."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.lines import Line2D

from vaxcube.core.record import Floats
from vaxcube.plots.colours import GREY, Look, looks
from vaxcube.plots.labels import setting_texts

#: A line that marks a target, behind the data.
GUIDE: dict[str, Any] = {"color": GREY, "linewidth": 0.8, "zorder": 1.5}
HALTING: dict[str, Any] = GUIDE | {"linestyle": ":", "linewidth": 1.2, "label": "Halts spread"}


def series_of(data: xr.Dataset, hue: str | None) -> dict[str, Look]:
    """Each series' name in the legend, and its look. A lone series has no name."""
    if hue is None:
        return {"": looks([""])[0]}
    return dict(zip(setting_texts(data[hue]), looks(data[hue].values.tolist()), strict=True))


def key_of(series: dict[str, Look], joined: bool = True) -> dict[str, Line2D]:
    return {
        name: Line2D(
            [], [], color=look.colour, marker=look.marker, ls=look.dashes if joined else ""
        )
        for name, look in series.items()
        if name
    }


def levels_in(levels: xr.DataArray, at: Mapping[str, int]) -> list[float]:
    """The different values that a target has in one panel."""
    found = np.unique(levels.isel(at, missing_dims="ignore"))
    return found[np.isfinite(found)].tolist()


def halting_key(levels: xr.DataArray) -> dict[str, Line2D]:
    label = "Combined efficacy that halts spread"
    return {label: Line2D([], [], **HALTING)} if levels.notnull().any() else {}


def dodges(many: int, width: float) -> Floats:
    """Offsets that share out `width` around a position."""
    return (np.arange(many) - (many - 1) / 2) * width / many
