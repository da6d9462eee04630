"""Plots of the estimates and confidence intervals of individual replicates."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from vaxcube.core.effects import EFFICACY_NAMES
from vaxcube.core.measures import proportion
from vaxcube.core.record import Floats
from vaxcube.errors import CubeError
from vaxcube.plots.facets import FacetGrid, styled
from vaxcube.plots.inputs import (
    assign_roles,
    blanks_among,
    captions,
    cube_of,
    explain_if_empty,
    load_replicates,
    trials_along,
    values_along,
)
from vaxcube.plots.labels import axis_title, on_scale, setting_texts
from vaxcube.plots.scales import confidence, halting_efficacies
from vaxcube.plots.style import (
    GREY,
    GUIDE,
    HALTING,
    INK,
    PALETTE,
    SeriesStyle,
    halting_legend,
    legend_entries,
    offsets,
    series_of,
    series_styles,
    values_in_panel,
)
from vaxcube.plots.ticks import categorical_ticks, percent
from vaxcube.study.grid import find_label
from vaxcube.summary.hypotheses import hypotheses
from vaxcube.text import count, suggest

PERCENTILES = (5, 25, 50, 75, 95)
MAX_BARS = 120
_GROUP = 0.8
_TRUTH: dict[str, Any] = {"marker": "^", "ms": 6, "mec": INK, "mew": 0.5, "ls": "", "zorder": 4}
_COLOURS = {"Holds the truth": PALETTE[5], "Misses it": PALETTE[1]}
_MAX_DRAWN = 500
_SHOWN = ("estimate", "lower", "upper")
_SIZE = (2.3, 2.3)


@styled()
def percentiles(
    cube: xr.Dataset,
    *,
    x: str | None = None,
    hue: str | None = None,
    col: str | None = None,
    row: str | None = None,
    estimand: str | None = None,
    estimand_time: float | str | None = None,
) -> Figure:
    """Draw the 5th, 25th, 50th, 75th and 95th percentiles of the estimates, beside the truth.

    Parameters
    ----------
    cube : xarray.Dataset
        A cube or a slice of one. A summary lacks the single trials.
    x, hue, col, row : str, optional
        The axes that run across a panel, over the colours, and across and down the panels.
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
    >>> vaxcube.plots.percentiles(cube, x="efficacy", estimand="average").get_suptitle()
    'Estimates against the truth'
    """
    cube = cube_of(cube, estimand, estimand_time)
    roles = assign_roles(cube, {"x": x, "hue": hue, "col": col, "row": row}, estimators="hue")
    series = series_of(cube, roles["hue"])
    across = cube[roles["x"]] if roles["x"] else None
    places = np.arange(1 if across is None else across.size)
    if (bars := places.size * len(series)) > MAX_BARS:
        raise CubeError(
            f"That takes {bars:,} bars a panel; the limit is {MAX_BARS}. "
            f"Select fewer values of {roles['x']}."
        )
    trials = load_replicates(cube, "estimate")
    width = float(np.clip(0.13 * bars + 0.15 * places.size, 2.3 if roles["col"] else 4.4, 11))
    facets = FacetGrid(trials, roles, (width, 2.1 if roles["row"] else 2.7), sharey=True)
    blanks, halting = blanks_among(trials, "estimate"), halting_efficacies(trials)
    slot = _GROUP / len(series)
    thickness = min(0.6 * slot * 72 * width / places.size, 9)
    for ax, at, *_ in facets:
        estimates = trials_along(trials, "estimate", at, roles["hue"], roles["x"])
        truths = values_along(trials, trials["truth"], at, roles["hue"], roles["x"])
        shifts = offsets(len(series), _GROUP)
        for style, shift, own, truth in zip(
            series.values(), shifts, estimates, truths, strict=True
        ):
            middle = places + shift
            truth = np.where(np.isnan(own).all(axis=-1) | np.isinf(truth), np.nan, truth)
            ends = middle - slot / 2, middle + slot / 2
            ax.hlines(truth, *ends, INK, lw=1.1, label="truth", zorder=2.1)
            _draw_bars(ax, middle, own, style, thickness)
        for level in values_in_panel(halting, at):
            ax.axhline(level, **HALTING)
        explain_if_empty(ax, blanks, at)
        categorical_ticks(ax.xaxis, across, width)
        ax.set_xlim(-0.55, places.size - 0.45)
        ax.grid(axis="y")
    facets.label("" if across is None else axis_title(across), on_scale("Estimate", trials))
    facets.add_legend(
        {**legend_entries(series, joined=False), "Truth": Line2D([], [], color=INK, lw=1.1)}
    )
    facets.add_legend(halting_legend(halting))
    note = "Thin bars span the 5th to 95th percentiles, thick bars the 25th to 75th; "
    note += "the white mark is the median."
    return facets.finish("Estimates against the truth", *captions(trials, blanks, note))


def _draw_bars(
    ax: Axes, x: Floats, estimates: Floats, style: SeriesStyle, thickness: float
) -> None:
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # no estimates
        lowest, low, median, high, highest = np.nanpercentile(estimates, PERCENTILES, axis=-1)
    ax.vlines(x, lowest, highest, style.colour, lw=1.1, label="5th to 95th")
    ax.vlines(x, low, high, style.colour, lw=thickness, label="25th to 75th")
    size = float(np.clip(0.5 * thickness, 2, 4))
    marker: Any = {
        "color": style.colour,
        "marker": style.marker,
        "ms": size,
        "mfc": "white",
        "mew": 0.3,
    }
    ax.plot(x, median, ls="", label="median", zorder=2.2, **marker)


@styled()
def distributions(
    cube: xr.Dataset,
    null: Mapping[str, Any] | None = None,
    *,
    col: str | None = None,
    row: str | None = None,
    estimand: str | None = None,
    estimand_time: float | str | None = None,
) -> Figure:
    """Draw histograms of the estimates under the null hypothesis and under each alternative.

    Parameters
    ----------
    cube : xarray.Dataset
        A cube or a slice of one. A summary lacks the single trials.
    null : mapping, optional
        An axis and its null value, such as ``{"efficacy": 0}``. The axis's other values are the
        alternatives. The default is the one value at which the null hypothesis always holds.
    col, row : str, optional
        The axes that run across and down the panels.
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
        If the null is not given and cannot be found, or the slice has too many axes.

    Examples
    --------
    >>> import vaxcube
    >>> grid = {"efficacy": [0, 0.6]}
    >>> study = {"model": "cohort", "replicates": 20, "estimators": ["cox"], "grid": grid}
    >>> cube = vaxcube.run(study, workers=0, progress=False)
    >>> vaxcube.plots.distributions(cube, null={"efficacy": 0}).get_suptitle()
    'Null and alternative'
    """
    cube = cube_of(cube, estimand, estimand_time)
    hue, place = _null_of(cube, null)
    roles = assign_roles(cube, {"hue": hue, "col": col, "row": row}, estimators="col")
    trials = load_replicates(cube, "estimate")
    names = setting_texts(trials[hue])
    names[place] += " (null)"
    colours = [
        style.colour for style in series_styles(np.delete(trials[hue].values, place).tolist())
    ]
    colours.insert(place, GREY)
    size = (2.5, 1.7) if roles["col"] else (4.6, 1.7 if roles["row"] else 2.6)
    facets, levels = (
        FacetGrid(trials, roles, size, sharex=True, sharey=True),
        hypotheses(trials).level,
    )
    edges = _edges(trials["estimate"].values, trials.sizes["replicate"])
    blanks, halting = blanks_among(trials, "estimate"), halting_efficacies(trials)
    for ax, at, *_ in facets:
        estimates = trials_along(trials, "estimate", at, hue)
        truths = values_along(trials, trials["truth"], at, hue)
        for name, colour, own, truth in zip(names, colours, estimates, truths, strict=True):
            if (own := own[~np.isnan(own)]).size:
                density = np.histogram(own, edges)[0] / (own.size * np.diff(edges))
                ax.stairs(density, edges, fill=True, label=name, **_filled(colour))
                ax.plot(
                    truth, 0, color=colour, clip_on=not edges[0] <= truth <= edges[-1], **_TRUTH
                )
        level = float(values_along(trials, levels, at | {hue: place}))
        effect = str(values_along(trials, trials["estimand"], at | {hue: place}))
        _mark_critical(ax, estimates[place], level, effect in EFFICACY_NAMES)
        for level in values_in_panel(halting, at):
            ax.axvline(level, **HALTING)
        explain_if_empty(ax, blanks, at)
        ax.set_xlim(edges[0], edges[-1] + 0.02 * np.ptp(edges))  # a critical value may be at 1
    facets.axes[0].set_ylim(bottom=0)
    facets.label(on_scale("Estimate", trials), "Density")
    facets.add_legend({name: Patch(**_filled(c)) for name, c in zip(names, colours, strict=True)})
    facets.add_legend({"Truth": Line2D([], [], color=GREY, **_TRUTH), **halting_legend(halting)})
    facets.add_legend({"Critical value": Line2D([], [], color=INK, ls="--", lw=1)})
    tails = " or ".join(f"{100 * level:g}%" for level in values_in_panel(levels, {hue: place}))
    notes = [f"{tails} of null estimates lie beyond the critical values."] if tails else []
    if outside := int(((trials["estimate"] < edges[0]) | (trials["estimate"] > edges[-1])).sum()):
        notes.append(f"Off the scale: {count(outside, 'estimate')}.")
    return facets.finish("Null and alternative", *captions(trials, blanks, *notes))


def _null_of(cube: xr.Dataset, null: Mapping[str, Any] | None) -> tuple[str, int]:
    """The axis, and the null's position on it."""
    axes = [str(dim) for dim in cube.dims if dim not in ("estimator", "replicate")]
    example = 'as in null={"efficacy": 0}'
    if null is None:
        holds = hypotheses(cube).null_holds
        always = {axis: holds.all(set(holds.dims) - {axis}).values for axis in axes}
        found = [(a, int(at.argmax())) for a, at in always.items() if at.sum() == 1 < at.size]
        if len(found) != 1:
            raise CubeError(f"Say which value of which axis is the null, {example}.")
        return found[0]
    if not isinstance(null, Mapping) or len(null) != 1:
        raise CubeError(f"null must name one axis and its null value, {example}.")
    ((axis, value),) = null.items()
    if axis not in axes:
        raise CubeError(f"null: the slice has no axis {axis}. {suggest(axis, axes)}")
    return axis, find_label(axis, cube[axis].values.tolist(), value)


def _edges(estimates: Floats, replicates: int) -> Floats:
    """Bins for all but the wildest estimates."""
    finite = estimates[np.isfinite(estimates)]
    low, high = np.percentile(finite, [0.5, 99.5]) if finite.size else (0.0, 1.0)
    margin = 0.1 * (high - low) or 0.5
    end = min(high + margin, 1.0) if finite.max(initial=0) <= 1 else high + margin  # as efficacy is
    return np.linspace(low - margin, end, int(np.clip(2.5 * replicates**0.5, 15, 70)))


def _filled(colour: str) -> dict[str, Any]:
    return {"facecolor": to_rgba(colour, 0.3), "edgecolor": colour, "linewidth": 1}


def _mark_critical(ax: Axes, null: Floats, level: float, one_sided: bool) -> None:
    if (null := null[np.isfinite(null)]).size and np.isfinite(level):
        for critical in np.quantile(null, [1 - level] if one_sided else [level / 2, 1 - level / 2]):
            ax.axvline(critical, color=INK, ls="--", lw=1, label="critical value")


@styled()
def intervals(
    cube: xr.Dataset,
    *,
    col: str | None = None,
    row: str | None = None,
    estimand: str | None = None,
    estimand_time: float | str | None = None,
) -> Figure:
    """Draw each trial's confidence interval, ranked by its distance from the truth.

    This is the zip plot of Morris, White and Crowther (2019). It shows whether coverage falls
    short through bias or through intervals that are too narrow.

    Parameters
    ----------
    cube : xarray.Dataset
        A cube or a slice of one. A summary lacks the single trials.
    col, row : str, optional
        The axes that run across and down the panels.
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
    >>> grid = {"waning_half_life": [1, 5]}
    >>> study = {"model": "cohort", "replicates": 20, "estimators": ["cox"], "grid": grid}
    >>> cube = vaxcube.run(study, workers=0, progress=False)
    >>> figure = vaxcube.plots.intervals(cube, estimand="average")
    >>> [panel.get_title() for panel in figure.axes]
    ['Waning half-life: 1 year', 'Waning half-life: 5 years']
    """
    cube = cube_of(cube, estimand, estimand_time)
    roles = assign_roles(cube, {"col": col, "row": row}, estimators="col")
    trials = load_replicates(cube, *_SHOWN)
    trials = trials.assign({name: trials[name] - _finite(trials["truth"]) for name in _SHOWN})
    blanks = blanks_among(trials, "lower")
    facets, promised = FacetGrid(trials, roles, _SIZE, sharex=True, sharey=True), confidence(trials)
    left, right = _limits(trials[["lower", "upper"]].to_dataarray().values)
    for ax, at, *_ in facets:
        _draw_intervals(
            ax, np.array([trials_along(trials, name, at) for name in _SHOWN]), right - left
        )
        explain_if_empty(ax, blanks, at)
        ax.axvline(0, color=INK, lw=0.8)
        ax.axhline(float(values_along(trials, promised, at)), ls="--", **GUIDE | {"zorder": 3})
        ax.set(xlim=(left, right), ylim=(0, 1))
        ax.yaxis.set_major_formatter(percent)
        ax.locator_params(axis="x", nbins=5)
    facets.label(on_scale("Interval − truth", trials), "Trials, nearest the truth first")
    facets.add_legend({name: Line2D([], [], color=c, lw=3) for name, c in _COLOURS.items()})
    notes = ["Misses should start at the dashed line, the nominal level."]
    notes.append("Coverage is given with its Monte Carlo standard error.")
    if trials.sizes["replicate"] > _MAX_DRAWN:
        notes.append(f"Each panel draws {_MAX_DRAWN} intervals, evenly spaced in rank.")
    return facets.finish("Confidence intervals", *captions(trials, blanks, *notes))


def _finite(truth: xr.DataArray) -> xr.DataArray:
    return truth.where(np.isfinite(truth))


def _limits(ends: Floats) -> tuple[float, float]:
    """Around the truth and all but the wildest ends. Intervals for efficacy reach far down only."""
    low, high = np.percentile(np.append(ends[np.isfinite(ends)], 0), [0.5, 99.5])
    low, high = min(low, 0), max(high, 0)
    margin = 0.08 * (high - low) or 1.0
    return low - margin, high + margin


def _draw_intervals(ax: Axes, errors: Floats, span: float) -> None:
    estimate, lower, upper = errors[:, ~np.isnan(errors[1:]).any(axis=0)]
    if not estimate.size:
        return
    misses = (lower > 0) | (upper < 0)
    with np.errstate(invalid="ignore", divide="ignore"):
        # The error in units of the side of the interval that faces the truth; past 1 it misses.
        distance = estimate / (estimate - np.where(estimate > 0, lower, upper))
    order = np.lexsort((distance, misses))
    drawn = order[np.linspace(0, order.size - 1, min(order.size, _MAX_DRAWN)).round().astype(int)]
    heights = (np.arange(drawn.size) + 0.5) / drawn.size
    colours = np.array(list(_COLOURS.values()))[misses[drawn].astype(int)].tolist()
    left, right = (np.clip(end[drawn], -2 * span, 2 * span) for end in (lower, upper))
    ax.hlines(heights, left, right, colors=colours, lw=min(80 * _SIZE[1] / drawn.size, 4))
    covered, error = proportion(~misses, np.ones(misses.size, bool))
    box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.85, "pad": 2}
    text = f"Coverage {covered:.1%} " + (f"± {100 * error:.1f}" if error else f"of {misses.size:,}")
    ax.text(0.5, 0.04, text, transform=ax.transAxes, ha="center", bbox=box, zorder=4)
