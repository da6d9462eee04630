"""Every trial's interval, ranked by how far it is from the truth (Morris et al. 2019)."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from vaxcube.core.measures import share
from vaxcube.core.record import Floats
from vaxcube.plots.blanks import explain_if_empty
from vaxcube.plots.colours import INK, PALETTE
from vaxcube.plots.inputs import assign, cube_of, values_along
from vaxcube.plots.labels import on_scale
from vaxcube.plots.scales import confidence
from vaxcube.plots.series import GUIDE
from vaxcube.plots.sheet import Sheet, styled
from vaxcube.plots.ticks import percent
from vaxcube.plots.trials import blanks_among, captions, loaded, trials_along

_COLOURS = {"Holds the truth": PALETTE[5], "Misses it": PALETTE[1]}
_MOST_DRAWN = 500
_SHOWN = ("estimate", "lower", "upper")
_SIZE = (2.3, 2.3)


@styled()
def intervals(cube: xr.Dataset, *, col: str | None = None, row: str | None = None) -> Figure:
    """A zip plot: why coverage falls short, be it bias or intervals that are too narrow."""
    cube = cube_of(cube)
    roles = assign(cube, {"col": col, "row": row}, estimators="col")
    trials = loaded(cube, *_SHOWN)
    trials = trials.assign({name: trials[name] - _finite(trials["truth"]) for name in _SHOWN})
    blanks = blanks_among(trials, "lower")
    sheet, promised = Sheet(trials, roles, _SIZE, sharex=True, sharey=True), confidence(trials)
    left, right = _limits(trials[["lower", "upper"]].to_dataarray().values)
    for ax, at, *_ in sheet:
        _zip_up(ax, np.array([trials_along(trials, name, at) for name in _SHOWN]), right - left)
        explain_if_empty(ax, blanks, at)
        ax.axvline(0, color=INK, lw=0.8)
        ax.axhline(float(values_along(trials, promised, at)), ls="--", **GUIDE | {"zorder": 3})
        ax.set(xlim=(left, right), ylim=(0, 1))
        ax.yaxis.set_major_formatter(percent)
        ax.locator_params(axis="x", nbins=5)
    sheet.label(on_scale("Interval − truth", trials), "Trials, nearest the truth first")
    sheet.explain({name: Line2D([], [], color=c, lw=3) for name, c in _COLOURS.items()})
    notes = ["Misses should start at the dashed line, the nominal level."]
    notes.append("Coverage is given with its Monte Carlo standard error.")
    if trials.sizes["replicate"] > _MOST_DRAWN:
        notes.append(f"Each panel draws {_MOST_DRAWN} intervals, evenly spaced in rank.")
    return sheet.finish("Confidence intervals", *captions(trials, blanks, *notes))


def _finite(truth: xr.DataArray) -> xr.DataArray:
    return truth.where(np.isfinite(truth))


def _limits(ends: Floats) -> tuple[float, float]:
    """Around the truth and all but the wildest ends. Intervals for efficacy reach far down only."""
    low, high = np.percentile(np.append(ends[np.isfinite(ends)], 0), [0.5, 99.5])
    low, high = min(low, 0), max(high, 0)
    margin = 0.08 * (high - low) or 1.0
    return low - margin, high + margin


def _zip_up(ax: Axes, errors: Floats, reach: float) -> None:
    estimate, lower, upper = errors[:, ~np.isnan(errors[1:]).any(axis=0)]
    if not estimate.size:
        return
    misses = (lower > 0) | (upper < 0)
    with np.errstate(invalid="ignore", divide="ignore"):
        # The error in units of the side of the interval that faces the truth; past 1 it misses.
        distance = estimate / (estimate - np.where(estimate > 0, lower, upper))
    order = np.lexsort((distance, misses))
    drawn = order[np.linspace(0, order.size - 1, min(order.size, _MOST_DRAWN)).round().astype(int)]
    heights = (np.arange(drawn.size) + 0.5) / drawn.size
    colours = np.array(list(_COLOURS.values()))[misses[drawn].astype(int)].tolist()
    left, right = (np.clip(end[drawn], -2 * reach, 2 * reach) for end in (lower, upper))
    ax.hlines(heights, left, right, colors=colours, lw=min(80 * _SIZE[1] / drawn.size, 4))
    covered, error = share(~misses, np.ones(misses.size, bool))
    box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.85, "pad": 2}
    text = f"Coverage {covered:.1%} " + (f"± {100 * error:.1f}" if error else f"of {misses.size:,}")
    ax.text(0.5, 0.04, text, transform=ax.transAxes, ha="center", bbox=box, zorder=4)
