"""The spread of estimates against the truth."""

import warnings
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from vaxcube.core.record import Floats
from vaxcube.errors import CubeError
from vaxcube.plots.blanks import explain_if_empty
from vaxcube.plots.colours import INK, Look
from vaxcube.plots.inputs import assign, cube_of, values_along
from vaxcube.plots.labels import axis_title, on_scale
from vaxcube.plots.scales import halting_levels
from vaxcube.plots.series import HALTING, dodges, halting_key, key_of, levels_in, series_of
from vaxcube.plots.sheet import Sheet, styled
from vaxcube.plots.ticks import mark_places
from vaxcube.plots.trials import blanks_among, captions, loaded, trials_along

PERCENTILES = (5, 25, 50, 75, 95)
MAX_BARS = 120
_GROUP = 0.8


@styled()
def percentiles(
    cube: xr.Dataset,
    *,
    x: str | None = None,
    hue: str | None = None,
    col: str | None = None,
    row: str | None = None,
) -> Figure:
    """The 5th, 25th, 50th, 75th and 95th percentiles of the estimates, beside the truth."""
    cube = cube_of(cube)
    roles = assign(cube, {"x": x, "hue": hue, "col": col, "row": row}, estimators="hue")
    series = series_of(cube, roles["hue"])
    across = cube[roles["x"]] if roles["x"] else None
    places = np.arange(1 if across is None else across.size)
    if (bars := places.size * len(series)) > MAX_BARS:
        raise CubeError(
            f"That takes {bars:,} bars a panel; the limit is {MAX_BARS}. "
            f"Select fewer values of {roles['x']}."
        )
    trials = loaded(cube, "estimate")
    width = float(np.clip(0.13 * bars + 0.15 * places.size, 2.3 if roles["col"] else 4.4, 11))
    sheet = Sheet(trials, roles, (width, 2.1 if roles["row"] else 2.7), sharey=True)
    blanks, halting = blanks_among(trials, "estimate"), halting_levels(trials)
    slot = _GROUP / len(series)
    thickness = min(0.6 * slot * 72 * width / places.size, 9)
    for ax, at, *_ in sheet:
        estimates = trials_along(trials, "estimate", at, roles["hue"], roles["x"])
        truths = values_along(trials, trials["truth"], at, roles["hue"], roles["x"])
        shifts = dodges(len(series), _GROUP)
        for look, shift, own, truth in zip(series.values(), shifts, estimates, truths, strict=True):
            middle = places + shift
            truth = np.where(np.isnan(own).all(axis=-1) | np.isinf(truth), np.nan, truth)
            ends = middle - slot / 2, middle + slot / 2
            ax.hlines(truth, *ends, INK, lw=1.1, label="truth", zorder=2.1)
            _draw_bars(ax, middle, own, look, thickness)
        for level in levels_in(halting, at):
            ax.axhline(level, **HALTING)
        explain_if_empty(ax, blanks, at)
        mark_places(ax.xaxis, across, width)
        ax.set_xlim(-0.55, places.size - 0.45)
        ax.grid(axis="y")
    sheet.label("" if across is None else axis_title(across), on_scale("Estimate", trials))
    sheet.explain({**key_of(series, joined=False), "Truth": Line2D([], [], color=INK, lw=1.1)})
    sheet.explain(halting_key(halting))
    note = "Thin bars span the 5th to 95th percentiles, thick bars the 25th to 75th; "
    note += "the white mark is the median."
    return sheet.finish("Estimates against the truth", *captions(trials, blanks, note))


def _draw_bars(ax: Axes, x: Floats, estimates: Floats, look: Look, thickness: float) -> None:
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # no estimates
        lowest, low, median, high, highest = np.nanpercentile(estimates, PERCENTILES, axis=-1)
    ax.vlines(x, lowest, highest, look.colour, lw=1.1, label="5th to 95th")
    ax.vlines(x, low, high, look.colour, lw=thickness, label="25th to 75th")
    size = float(np.clip(0.5 * thickness, 2, 4))
    style: Any = {
        "color": look.colour,
        "marker": look.marker,
        "ms": size,
        "mfc": "white",
        "mew": 0.3,
    }
    ax.plot(x, median, ls="", label="median", zorder=2.2, **style)
