"""A measure along one axis, with its Monte Carlo error."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from vaxcube.core.measures import PROPORTIONS
from vaxcube.core.record import Floats
from vaxcube.plots.facets import FacetGrid, styled
from vaxcube.plots.flags import as_type_1_error, figure_title, flag_of, null_cells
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
from vaxcube.plots.labels import TYPE_1, axis_title, is_proportion, scale_title, slice_text
from vaxcube.plots.scales import COVERAGES, POWER_LINES, SIGNED, Z, confidence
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
from vaxcube.summary.hypotheses import hypotheses
from vaxcube.summary.outcomes import denominator

_MAX_MARKERS = 15
_FLAG: dict[str, Any] = {"textcoords": "offset points", "weight": "bold", "in_layout": False}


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
    estimand: str | None = None,
    estimand_time: float | str | None = None,
) -> Figure:
    """Draw a performance measure along one axis, with 95% Monte Carlo intervals.

    Names and infinity are not joined by a line: they get points with error bars.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataArray
        A cube, a summary, one variable of a summary, or a slice of any of them.
    measure : str, default "power"
        Any variable of a summary.
    x, hue, col, row : str, optional
        The axes that run across a panel, over the curves, and across and down the panels.
        Axes that are not named fill the free places; nothing is averaged.
    estimand : {"peak", "at_time", "average", "cumulative"}, optional
        What estimators of vaccine efficacy are judged against. The default is the study's, and
        any other needs the cube.
    estimand_time : float or str, optional
        The end of the window of `average` and `cumulative`, in years or as in ``"6 months"``.

    Returns
    -------
    matplotlib.figure.Figure

    Raises
    ------
    CubeError
        If the slice has more axes than the plot has places, or lacks a name that is given.

    Examples
    --------
    >>> import vaxcube
    >>> grid = {"efficacy": [0, 0.3, 0.6]}
    >>> study = {"model": "cohort", "replicates": 20, "estimators": ["cox"], "grid": grid}
    >>> cube = vaxcube.run(study, workers=0, progress=False)
    >>> vaxcube.plots.curves(cube).get_suptitle()
    'Power and type I error'
    >>> vaxcube.plots.curves(cube, "rmse").savefig("rmse.pdf")
    """
    data, measure = dataset_of(data, measure, "power", estimand, estimand_time)
    roles = assign_roles(data, {"x": x, "hue": hue, "col": col, "row": row}, estimators="hue")
    table, measure = as_type_1_error(summary_for(data, measure), measure)
    flag = flag_of(table, measure)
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
        flags = values_along(table, flag.cells, at, roles["hue"], roles["x"])
        rows = zip(series.items(), shifts, flags, *parts, strict=True)
        for (name, style), shift, is_flagged, *points in rows:
            linked = np.isfinite(across.values) if across is not None and joined else places < 0
            _draw_series(ax, places + shift, _Points(*points), linked, style, name)
            for point in np.column_stack([places + shift, points[0]])[is_flagged]:
                ax.annotate(flag.symbol, point, (3, 3), color=style.colour, **_FLAG)
        _draw_targets(ax, table, at, measure)
        explain_if_empty(ax, blanks, at)
        ax.grid(axis="y")
    _scale(facets.axes[0], measure)
    facets.label("" if across is None else axis_title(across), scale_title(table, measure))
    facets.add_legend(legend_entries(series, joined))
    if arrays[-1].any():
        hollow = Line2D([], [], color=GREY, marker="o", mfc="white", ls="")
        facets.add_legend({"Null true: type I error": hollow})
    notes = _notes(table, measure, "Bands" if joined else "Bars") + flag.caption(True)
    notes += blank_notes(blanks)
    return facets.finish(figure_title(table, measure), slice_text(table), notes)


@styled()
def coverage(
    data: Data,
    *,
    y: str | None = None,
    hue: str | None = None,
    col: str | None = None,
    row: str | None = None,
    estimand: str | None = None,
    estimand_time: float | str | None = None,
) -> Figure:
    """Draw the coverage of confidence intervals against its nominal level.

    Each point has its 95% Monte Carlo interval.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataArray
        A cube, a summary, one variable of a summary, or a slice of any of them.
    y, hue, col, row : str, optional
        The axes that run down a panel, over the colours, and across and down the panels.
        Axes that are not named fill the free places; nothing is averaged.
    estimand : {"peak", "at_time", "average", "cumulative"}, optional
        What estimators of vaccine efficacy are judged against. The default is the study's, and
        any other needs the cube.
    estimand_time : float or str, optional
        The end of the window of `average` and `cumulative`, in years or as in ``"6 months"``.

    Returns
    -------
    matplotlib.figure.Figure

    Raises
    ------
    CubeError
        If the slice has more axes than the plot has places, or lacks a name that is given.

    Examples
    --------
    >>> import vaxcube
    >>> grid = {"efficacy": [0.3, 0.6], "waning_half_life": [1, 5]}
    >>> study = {"model": "cohort", "replicates": 20, "estimators": ["cox"], "grid": grid}
    >>> cube = vaxcube.run(study, workers=0, progress=False)
    >>> figure = vaxcube.plots.coverage(cube, y="waning_half_life", estimand="average")
    >>> figure.axes[0].get_xlabel()
    'Coverage'
    """
    data, measure = dataset_of(data, "coverage", "coverage", estimand, estimand_time)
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
    return facets.finish(figure_title(table, measure), slice_text(table), notes)


def _panel_size(roles: dict[str, str | None], needed: float) -> tuple[float, float]:
    width, height = (2.4, 1.9) if roles["col"] else (4.4, 1.9 if roles["row"] else 2.8)
    return float(np.clip(needed, width, 10)), height


def _with_band(table: xr.Dataset, measure: str) -> tuple[xr.DataArray, ...]:
    """The fields of `_Points`, over the whole table."""
    value = middle = table[measure]
    margin: Any = Z * table.get(f"{measure}_mcse", np.nan)
    binomial = "power" if measure == TYPE_1 else measure
    if binomial in PROPORTIONS and {"completed", "failures", f"{measure}_mcse"} <= {*table}:
        # Wilson's (1927) interval, which does not shrink to nothing at 0% and 100%.
        pull = Z**2 / denominator(table, binomial).clip(1)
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
    if measure in COVERAGES:
        return values_in_panel(confidence(table), at)
    if measure == TYPE_1:
        return values_in_panel(hypotheses(table).level, at)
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
    if measure in (*COVERAGES, TYPE_1) and _levels(table, {}, measure):
        notes.append("The dashed line is the nominal level.")
    return notes
