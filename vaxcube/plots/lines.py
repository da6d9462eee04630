"""A measure along one axis, with its Monte Carlo error."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from vaxcube.core.record import Floats
from vaxcube.plots.facets import FacetGrid, styled
from vaxcube.plots.inputs import (
    Data,
    assign_roles,
    blank_notes,
    blanks_of,
    dataset_of,
    explain_if_empty,
    is_numeric,
    summary_for,
    values_along,
)
from vaxcube.plots.labels import axis_title, is_proportion, measure_title, scale_title, slice_text
from vaxcube.plots.scales import POWER_LINES, SIGNED, Z, confidence, null_cells
from vaxcube.plots.style import (
    FAINT,
    GREY,
    GUIDE,
    SeriesStyle,
    legend_entries,
    offsets,
    series_of,
    values_in_panel,
)
from vaxcube.plots.ticks import categorical_ticks, numeric_ticks, percent
from vaxcube.summary.outcomes import denominator

_MAX_MARKERS = 15


class _Points(NamedTuple):
    """One series."""

    value: Floats
    low: Floats
    high: Floats
    is_null: Any


@styled()
def curves(
    data: Data,
    measure: str | None = None,
    *,
    x: str | None = None,
    hue: str | None = None,
    col: str | None = None,
    row: str | None = None,
) -> Figure:
    """A measure (by default `power`) along `x`: a curve for each `hue`, in a 95% Monte Carlo band.

    Names, and inf, are not joined by a line: they get points with bars.
    """
    data, measure = dataset_of(data, measure, "power")
    roles = assign_roles(data, {"x": x, "hue": hue, "col": col, "row": row}, estimators="hue")
    table = summary_for(data, measure)
    series, arrays = series_of(table, roles["hue"]), _with_band(table, measure)
    across = table[roles["x"]] if roles["x"] else None
    joined = across is not None and is_numeric(across)
    places = np.arange(1.0 if across is None else across.size)
    size = _panel_size(roles, 0 if joined else places.size * max(0.1 * len(series), 0.3))
    facets, blanks = (
        FacetGrid(table, roles, size, sharey=True),
        blanks_of(table, arrays[0].isnull()),
    )
    for ax, at, *_ in facets:
        if across is not None and joined:
            places = numeric_ticks(ax, across, size[0])
        else:
            categorical_ticks(ax.xaxis, across, size[0])
            ax.set_xlim(-0.5, places.size - 0.5)
        parts = (values_along(table, array, at, roles["hue"], roles["x"]) for array in arrays)
        shifts = offsets(len(series), 0 if joined else min(0.15 * len(series), 0.7))
        for (name, style), shift, *points in zip(series.items(), shifts, *parts, strict=True):
            linked = np.isfinite(across.values) if across is not None and joined else places < 0
            _draw_series(ax, places + shift, _Points(*points), linked, style, name)
        _draw_targets(ax, table, at, measure)
        explain_if_empty(ax, blanks, at)
        ax.grid(axis="y")
    _scale(facets.axes[0], measure)
    facets.label("" if across is None else axis_title(across), scale_title(table, measure))
    facets.add_legend(legend_entries(series, joined))
    if arrays[-1].any():
        hollow = Line2D([], [], color=GREY, marker="o", mfc="white", ls="")
        facets.add_legend({"Null true: type I error": hollow})
    notes = _notes(table, measure, "Bands" if joined else "Bars") + blank_notes(blanks)
    return facets.finish(measure_title(table[measure]), slice_text(table), notes)


@styled()
def coverage(
    data: Data,
    *,
    y: str | None = None,
    hue: str | None = None,
    col: str | None = None,
    row: str | None = None,
) -> Figure:
    """Coverage for each value of `y`, with its 95% Monte Carlo interval, against the nominal."""
    data, measure = dataset_of(data, "coverage", "coverage")
    roles = assign_roles(data, {"y": y, "hue": hue, "col": col, "row": row}, estimators="hue")
    table = summary_for(data, measure)
    series, arrays = series_of(table, roles["hue"]), _with_band(table, measure)
    down = table[roles["y"]] if roles["y"] else None
    places = np.arange(1 if down is None else down.size)
    height = float(np.clip(places.size * max(0.1 * len(series) + 0.1, 0.3), 1.2, 8))
    facets = FacetGrid(table, roles, (_panel_size(roles, 0)[0], height), sharex=True)
    blanks = blanks_of(table, arrays[0].isnull())
    for ax, at, *_ in facets:
        parts = (values_along(table, array, at, roles["hue"], roles["y"]) for array in arrays[:3])
        rows = zip(series.items(), offsets(len(series), 0.75), *parts, strict=True)
        for (name, style), shift, value, low, high in rows:
            ax.hlines(places + shift, low, high, color=style.colour, lw=1.1)
            ax.plot(
                value, places + shift, color=style.colour, marker=style.marker, ls="", label=name
            )
        for level in _levels(table, at, measure):
            ax.axvline(level, ls="--", **GUIDE)
        for stripe in places[::2]:
            ax.axhspan(stripe - 0.5, stripe + 0.5, color=FAINT, alpha=0.4, lw=0, zorder=0)
        explain_if_empty(ax, blanks, at)
        categorical_ticks(ax.yaxis, down, height)
        ax.set_ylim(places.size - 0.5, -0.5)
        ax.xaxis.set_major_formatter(percent)
        ax.locator_params(axis="x", nbins=4, steps=[1, 2, 2.5, 5, 10])
    lowest = float(np.fmin(arrays[1].min(), 0.9 * confidence(table).fillna(1).min()))
    facets.axes[0].set_xlim(lowest - 0.04 * (1 - lowest), 1 + 0.04 * (1 - lowest))
    facets.label("Coverage", "" if down is None else axis_title(down))
    facets.add_legend(legend_entries(series, joined=False))
    notes = _notes(table, measure, "Bars") + blank_notes(blanks)
    return facets.finish(measure_title(table[measure]), slice_text(table), notes)


def _panel_size(roles: dict[str, str | None], needed: float) -> tuple[float, float]:
    width, height = (2.4, 1.9) if roles["col"] else (4.4, 1.9 if roles["row"] else 2.8)
    return float(np.clip(needed, width, 10)), height


def _with_band(table: xr.Dataset, measure: str) -> tuple[xr.DataArray, ...]:
    """The fields of `_Points`, over the whole table."""
    value = middle = table[measure]
    margin: Any = Z * table.get(f"{measure}_mcse", np.nan)
    if measure in ("power", "coverage") and {"completed", "failures", f"{measure}_mcse"} <= {
        *table
    }:
        # Wilson's (1927) interval, which does not shrink to nothing at 0% and 100%.
        pull = Z**2 / denominator(table, measure).clip(1)
        middle, margin = (value + pull / 2) / (1 + pull), np.hypot(margin, pull / 2) / (1 + pull)
    ends = (0, 1) if is_proportion(measure) else (-np.inf, np.inf)
    low, high = ((middle + sign * margin).clip(*ends) for sign in (-1, 1))
    return value, low, high, null_cells(table, measure)


def _draw_series(
    ax: Axes, x: Floats, points: _Points, linked: Any, style: SeriesStyle, name: str
) -> None:
    value, low, high, is_null = points
    joined = np.where(linked, value, np.nan)
    gaps = np.isnan(np.pad(joined, 1, constant_values=np.nan))
    alone = gaps[1:-1] | (gaps[:-2] & gaps[2:])
    ax.plot(x, joined, color=style.colour, ls=style.dashes, label=name)
    ax.fill_between(x, low, high, where=~alone, color=style.colour, alpha=0.18, lw=0)
    ax.vlines(x[alone], low[alone], high[alone], color=style.colour, lw=1.1)
    marked = alone | (x.size <= _MAX_MARKERS)
    for shown, face in ((marked & ~is_null, style.colour), (is_null, "white")):
        ax.plot(x[shown], value[shown], color=style.colour, marker=style.marker, mfc=face, ls="")


def _levels(table: xr.Dataset, at: dict[str, int], measure: str) -> list[float]:
    if measure == "coverage":
        return values_in_panel(confidence(table), at)
    return list(POWER_LINES) if measure.endswith("power") else [0.0] * (measure in SIGNED)


def _draw_targets(ax: Axes, table: xr.Dataset, at: dict[str, int], measure: str) -> None:
    for level in _levels(table, at, measure):
        ax.axhline(level, ls="--" if level else "-", **GUIDE)


def _scale(ax: Axes, measure: str) -> None:
    if is_proportion(measure):
        ax.yaxis.set_major_formatter(percent)
    if measure.endswith("power"):
        ax.set_ylim(-0.03, 1.03)


def _notes(table: xr.Dataset, measure: str, marks: str) -> list[str]:
    notes = [f"{marks} are 95% Monte Carlo intervals."] if f"{measure}_mcse" in table else []
    if measure.endswith("power"):
        notes.append("Dashed lines mark 80% and 90%.")
    if measure == "coverage" and _levels(table, {}, measure):
        notes.append("The dashed line is the nominal level.")
    return notes
