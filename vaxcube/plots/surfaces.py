"""A measure over two axes, as a map of colours."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MultipleLocator
from numpy.typing import NDArray

from vaxcube.core.record import Floats
from vaxcube.plots.facets import FacetGrid, styled
from vaxcube.plots.flags import as_type_1_error, figure_title, flag_of, null_cells
from vaxcube.plots.inputs import (
    EITHER,
    NO_VALUE,
    NOT_APPLICABLE,
    PENDING,
    Data,
    assign_roles,
    blanks_of,
    dataset_of,
    is_numeric,
    summary_for,
    values_along,
)
from vaxcube.plots.labels import axis_title, is_proportion, scale_title, slice_text
from vaxcube.plots.scales import POWER_LINES, Scale, scale_of
from vaxcube.plots.style import FAINT, GREY, ink_on
from vaxcube.plots.ticks import categorical_ticks, percent

_MAX_WRITTEN = 11
_ARROWS = (("neither", "max"), ("min", "both"))
_BLANKS: dict[str, dict[str, Any]] = {
    PENDING: {"facecolor": "white", "hatch": "////"},
    NOT_APPLICABLE: {"facecolor": FAINT},
    EITHER: {"facecolor": FAINT},
    NO_VALUE: {"facecolor": "white", "hatch": "...."},
}


@styled()
def surface(
    data: Data,
    measure: str | None = None,
    *,
    x: str | None = None,
    y: str | None = None,
    col: str | None = None,
    row: str | None = None,
    limits: tuple[float, float] | None = None,
    estimand: str | None = None,
    estimand_time: float | str | None = None,
) -> Figure:
    """Draw a performance measure over two axes, as a heat map.

    Bias has a scale centred at zero, and power has its 80% and 90% contours.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataArray
        A cube, a summary, one variable of a summary, or a slice of any of them.
    measure : str, default "bias"
        Any variable of a summary.
    x, y, col, row : str, optional
        The axes that run across and up a panel, and across and down the panels.
        Axes that are not named fill the free places; nothing is averaged.
    limits : (float, float), optional
        The ends of the colour scale, which all panels share.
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
    >>> figure = vaxcube.plots.surface(cube, x="waning_half_life", estimand="average")
    >>> figure.get_suptitle(), figure.axes[0].get_ylabel()
    ('Bias', 'Efficacy')
    >>> figure.savefig("bias.png")
    """
    data, measure = dataset_of(data, measure, "bias", estimand, estimand_time)
    roles = assign_roles(data, {"x": x, "y": y, "col": col, "row": row}, estimators="col")
    table, measure = as_type_1_error(summary_for(data, measure), measure)
    flag = flag_of(table, measure)
    scale, nulls = scale_of(table, measure, limits), null_cells(table, measure)
    across, down = (table[dim] if dim else None for dim in (roles["x"], roles["y"]))
    columns, rows = (1 if side is None else side.size for side in (across, down))
    written = columns <= _MAX_WRITTEN and rows <= 2 * _MAX_WRITTEN
    size = (max(0.52 * columns, 1.7), max(0.3 * rows, 1.3)) if written else (2.7, 2.3)
    smooth = not written and all(map(_is_continuous, (across, down)))
    blanks = blanks_of(table, table[measure].isnull())
    facets = FacetGrid(table, roles, size)
    for ax, at, *_ in facets:
        values, is_null, is_flagged, *masks = (
            values_along(table, array, at, roles["y"], roles["x"])
            for array in (table[measure], nulls, flag.cells, *blanks.values())
        )
        _paint(ax, values, scale, written)
        for kind, mask in zip(blanks, masks, strict=True):
            _blank_out(ax, mask, kind)
        if written:
            marks = np.char.add(np.where(is_null, "†", ""), np.where(is_flagged, flag.symbol, ""))
            _write(ax, values, marks, scale)
        if measure.endswith("power"):
            _contours(ax, values, smooth)
        categorical_ticks(ax.xaxis, across, size[0])
        categorical_ticks(ax.yaxis, down, size[1])
        ax.yaxis.set_inverted(down is not None and not is_numeric(down))
    facets.label(*("" if side is None else axis_title(side) for side in (across, down)))
    _colour_bar(facets, table, measure, scale)
    if measure.endswith("power"):
        for power, (colour, dashes) in sorted(POWER_LINES.items()):
            facets.add_legend(
                {f"{power:.0%} power": Line2D([], [], color=colour, ls=dashes, lw=1.8)}
            )
    facets.add_legend({kind: Patch(edgecolor=GREY, lw=0.4, **_BLANKS[kind]) for kind in blanks})
    notes = _notes(table, measure, written, bool(nulls.any())) + flag.caption(written)
    return facets.finish(figure_title(table, measure), slice_text(table), notes)


def _is_continuous(side: xr.DataArray | None) -> bool:
    if side is None or side.size < 2 or not is_numeric(side):
        return False
    return bool(np.isfinite(side).all())


def _paint(ax: Axes, values: Floats, scale: Scale, written: bool) -> None:
    rows, columns = values.shape
    ax.pcolormesh(
        np.arange(columns + 1) - 0.5,
        np.arange(rows + 1) - 0.5,
        values,
        cmap=scale.colours,
        norm=scale.norm,
        edgecolors="white" if written else "none",
        linewidth=0.6,
        rasterized=not written,
    )
    ax.set(xlim=(-0.5, columns - 0.5), ylim=(-0.5, rows - 0.5))
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0 if written else 2.5)


def _blank_out(ax: Axes, mask: Floats, kind: str) -> None:
    corners = np.array([(-0.5, -0.5), (0.5, -0.5), (0.5, 0.5), (-0.5, 0.5)])
    squares = np.argwhere(mask.T)[:, None] + corners
    patches = PolyCollection(list(squares), edgecolor=GREY, lw=0, label=kind, **_BLANKS[kind])
    ax.add_collection(patches, autolim=False)


def _write(ax: Axes, values: Floats, marks: NDArray[np.str_], scale: Scale) -> None:
    for y, x in np.argwhere(~np.isnan(values)):
        ink = ink_on(scale.colours(scale.norm(values[y, x])))
        text = scale.text(values[y, x]) + marks[y, x]
        ax.text(x, y, text, ha="center", va="center", size=7.5, color=ink, in_layout=False)


def _contours(ax: Axes, values: Floats, smooth: bool) -> None:
    """Interpolated on a fine grid of numbers; otherwise the borders between cells."""
    for power, (colour, dashes) in POWER_LINES.items():
        if not ((values >= power).any() and (values < power).any()):
            continue
        lines: Any
        if smooth:
            lines = ax.contour(values, [power], colors=colour, linestyles=dashes, linewidths=1.8)
        else:
            lines = LineCollection(_borders(values, power), colors=colour, ls=dashes, lw=2)
            ax.add_collection(lines, autolim=False)
        lines.set_label(f"{power:.0%} power")


def _borders(values: Floats, level: float) -> list[Floats]:
    sides = np.where(np.isnan(values), np.nan, values >= level)
    upright = np.argwhere(abs(np.diff(sides, axis=1)).T == 1)[:, None] + [(0.5, -0.5), (0.5, 0.5)]
    flat = np.argwhere(abs(np.diff(sides, axis=0)).T == 1)[:, None] + [(-0.5, 0.5), (0.5, 0.5)]
    return [*upright, *flat]


def _colour_bar(facets: FacetGrid, table: xr.Dataset, measure: str, scale: Scale) -> None:
    values, (low, high) = table[measure], scale.ends
    height = facets.shape[0] * facets.size[1]
    bar = facets.figure.colorbar(
        ScalarMappable(scale.norm, scale.colours),
        ax=facets.axes,
        label=scale_title(table, measure),
        extend=_ARROWS[bool((values < low - 1e-9).any())][bool((values > high + 1e-9).any())],
        shrink=min(2.6 / height, 1),
        aspect=min(height, 2.6) / 0.13,
        pad=0.15 / (facets.shape[1] * facets.size[0]),
    )
    bar.outline.set_visible(False)
    if is_proportion(measure):
        bar.formatter = FuncFormatter(percent)
        if scale.centre is not None:
            bar.locator = MultipleLocator(0.05 if high - low < 0.4 else 0.2, scale.centre)


def _notes(table: xr.Dataset, measure: str, written: bool, has_nulls: bool) -> list[str]:
    notes = ["Numbers are percentages."] if written and is_proportion(measure) else []
    if 0 < (error := float(table.get(f"{measure}_mcse", xr.DataArray(0)).fillna(0).max())) < np.inf:
        size = f"{100 * error:.2g} points" if is_proportion(measure) else f"{error:.2g}"
        notes.append(f"Monte Carlo standard errors are at most {size}.")
    if has_nulls:
        where = "† Here" if written else "In some cells"
        notes.append(f"{where} the null hypothesis is true, so this is the type I error.")
    return notes
