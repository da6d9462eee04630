"""The style of every figure. Its colours are safe for the common forms of colour blindness."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.colors import Colormap, ListedColormap, to_hex
from matplotlib.lines import Line2D

from vaxcube.core.record import Floats
from vaxcube.plots.labels import setting_texts

INK, GREY, FAINT = "#1f2429", "#5c6670", "#e3e6e9"
#: Okabe and Ito (2008), less the yellow, which is too pale for a line.
PALETTE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_SHADES = 129
_MARKERS = "osD^vP"
_DASHES = ("-", "--", "-.")
STYLE: Any = {
    "text.parse_math": False,
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "axes.formatter.useoffset": False,
    "figure.autolayout": False,
    "figure.facecolor": "white",
    "axes.facecolor": "white",
    "font.size": 8,
    "axes.titlesize": 8.5,
    "axes.labelsize": 8.5,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "legend.fontsize": 8,
    "axes.grid": False,
    "axes.axisbelow": True,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.linewidth": 0.5,
    "hatch.linewidth": 0.5,
    "lines.linewidth": 1.3,
    "lines.markersize": 3.8,
    "grid.color": FAINT,
    **dict.fromkeys(("axes.edgecolor", "xtick.color", "ytick.color"), GREY),
    **dict.fromkeys(("text.color", "axes.labelcolor", "xtick.labelcolor", "ytick.labelcolor"), INK),
}
#: A line that marks a target, behind the data.
GUIDE: dict[str, Any] = {"color": GREY, "linewidth": 0.8, "zorder": 1.5}
HALTING: dict[str, Any] = GUIDE | {"linestyle": ":", "linewidth": 1.2, "label": "Halts spread"}


class SeriesStyle(NamedTuple):
    """A series differs in shape as well as colour, so that it survives printing in grey."""

    colour: str
    marker: str
    dashes: Any


def series_styles(labels: Sequence[Any]) -> list[SeriesStyle]:
    """Shades of one scale for many numbers, and otherwise distinct colours."""
    many = len(labels)
    if many > 4 and all(type(label) in (int, float) for label in labels):
        shades = colormaps["viridis"](np.linspace(0, 0.85, many))
        return [
            SeriesStyle(to_hex(c), _MARKERS[k % len(_MARKERS)], "-") for k, c in enumerate(shades)
        ]
    size = len(PALETTE)
    return [
        SeriesStyle(
            PALETTE[k % size], _MARKERS[k % len(_MARKERS)], _DASHES[k // size % len(_DASHES)]
        )
        for k in range(many)
    ]


def diverging(below: float, above: float) -> Colormap:
    """From `below` a target, in red, to `above` it, in blue. Equal distances look equally dark."""
    distances = np.linspace(below, above, _SHADES) / max(abs(below), abs(above))
    return ListedColormap(colormaps["RdBu"](0.5 + 0.45 * distances))


def sequential() -> Colormap:
    """From pale to a blue that a black line still shows on."""
    return ListedColormap(colormaps["YlGnBu"](np.linspace(0, 0.62, _SHADES)))


def ink_on(colour: Sequence[float]) -> str:
    red, green, blue = colour[:3]
    return INK if 0.299 * red + 0.587 * green + 0.114 * blue > 0.45 else "white"


def series_of(data: xr.Dataset, hue: str | None) -> dict[str, SeriesStyle]:
    """Each series' name in the legend, and its style. A lone series has no name."""
    if hue is None:
        return {"": series_styles([""])[0]}
    return dict(
        zip(setting_texts(data[hue]), series_styles(data[hue].values.tolist()), strict=True)
    )


def legend_entries(series: dict[str, SeriesStyle], joined: bool = True) -> dict[str, Line2D]:
    return {
        name: Line2D(
            [], [], color=style.colour, marker=style.marker, ls=style.dashes if joined else ""
        )
        for name, style in series.items()
        if name
    }


def values_in_panel(levels: xr.DataArray, at: Mapping[str, int]) -> list[float]:
    """The different values that a target has in one panel."""
    found = np.unique(levels.isel(at, missing_dims="ignore"))
    return found[np.isfinite(found)].tolist()


def halting_legend(levels: xr.DataArray) -> dict[str, Line2D]:
    label = "Combined efficacy that halts spread"
    return {label: Line2D([], [], **HALTING)} if levels.notnull().any() else {}


def offsets(many: int, width: float) -> Floats:
    """Spread offsets evenly over `width`, centred on a position."""
    return (np.arange(many) - (many - 1) / 2) * width / many
