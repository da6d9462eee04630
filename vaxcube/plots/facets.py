"""A figure of panels with its title, legend and notes. It leaves pyplot and rcParams alone."""

import io
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.text import Text
from matplotlib.transforms import ScaledTranslation

from vaxcube.plots.inputs import Roles
from vaxcube.plots.labels import setting_texts, wrapped
from vaxcube.plots.style import GREY, STYLE

#: Inches, for text of the usual size.
LETTER, LINE = 0.066, 0.15
_MARGIN, _NARROWEST = 0.1, 5.2
#: Font hinting makes a line up to this much longer when it is saved at another resolution.
_HINTING = 1.08


def styled() -> Any:
    """A decorator: the style holds while a plot is built, and is then taken back."""
    return mpl.rc_context(STYLE)


def _fit(text: Text, width: float) -> float:
    """Break its lines to fit a figure of this width, and give its height; both in inches."""
    words, dpi = text.get_text(), text.figure.dpi
    letters = len(words)
    while (excess := _HINTING * text.get_window_extent().width / dpi / (width - 2 * _MARGIN)) > 1:
        if (letters := min(int(letters / excess), letters - 1)) < 20:
            break
        text.set_text(wrapped(words, letters, most=12))
    text.set_text(text.get_text().replace("\u00a0", " "))
    return text.get_window_extent().height / dpi


class StandaloneFigure(Figure):
    """A figure that pyplot does not keep alive, and that a notebook or a window still shows."""

    def show(self, warn: bool = True) -> None:
        """Open a window, as `pyplot.show` does."""
        from matplotlib import pyplot

        if self.canvas.manager is None:
            pyplot.figure(FigureClass=lambda **_: self)  # type: ignore[arg-type]
        pyplot.show()

    def _repr_png_(self) -> bytes:
        self.savefig(picture := io.BytesIO(), format="png")
        return picture.getvalue()


class Panel(NamedTuple):
    ax: Axes
    #: The positions along the faceted axes, for `isel`.
    at: dict[str, int]
    is_left: bool
    is_bottom: bool


class FacetGrid:
    """Panels of about `size` inches, one for each value of the axes in `row` and `col`."""

    def __init__(
        self, data: xr.Dataset, roles: Roles, size: tuple[float, float], **shared: Any
    ) -> None:
        self.figure = StandaloneFigure(dpi=130, layout="constrained")
        self.size = size
        row, col = roles.get("row"), roles.get("col")
        rows, columns = (data.sizes[dim] if dim else 1 for dim in (row, col))
        panels = rows * columns
        if not row:
            columns = math.ceil(panels / math.ceil(panels / max(int(10.5 / size[0]), 1)))
        self.shape = math.ceil(panels / columns), columns
        axes = self.figure.subplots(*self.shape, squeeze=False, **shared).ravel()
        for spare in axes[panels:]:
            spare.remove()
        self.panels = []
        for k, ax in enumerate(axes[:panels]):
            places = ((row, k // columns), (col, k % columns if row else k))
            at = {dim: place for dim, place in places if dim}
            self.panels.append(Panel(ax, at, k % columns == 0, k + columns >= panels))
        self._name_panels(data, row, col)
        self._legend: list[tuple[Artist, str]] = []

    def __iter__(self) -> Iterator[Panel]:
        return iter(self.panels)

    @property
    def axes(self) -> list[Axes]:
        return [panel.ax for panel in self]

    def _name_panels(self, data: xr.Dataset, row: str | None, col: str | None) -> None:
        names = {dim: setting_texts(data[dim]) for dim in (row, col) if dim}
        width, height = self.size
        for k, (ax, at, *_) in enumerate(self):
            if col and (not row or at[row] == 0):
                ax.set_title(wrapped(names[col][at[col]], width / 0.074), weight="bold")
            if row and (k + 1) % self.shape[1] == 0:
                ax.annotate(
                    wrapped(names[row][at[row]], height / 0.074),
                    (1, 0.5),
                    (7, 0),
                    xycoords="axes fraction",
                    textcoords="offset points",
                    rotation=-90,
                    va="center",
                    ma="center",
                    size=8.5,
                    weight="bold",
                )

    def label(self, x: str, y: str) -> None:
        """Only the outer panels carry titles and values on their axes."""
        for ax, _, is_left, is_bottom in self:
            ax.tick_params(labelleft=is_left, labelbottom=is_bottom)
            ax.set_xlabel(wrapped(x, self.size[0] / LETTER) if is_bottom else "")
            ax.set_ylabel(wrapped(y, self.size[1] / LETTER) if is_left else "")

    def add_legend(self, entries: Mapping[str, Artist]) -> None:
        """Add to the legend."""
        self._legend += [(artist, text) for text, artist in entries.items()]

    def finish(self, title: str, subtitle: str = "", notes: Sequence[str] = ()) -> Figure:
        """Grow the figure until each panel has its size and the words fit around them."""
        width, body = self._body()
        self.figure.set_size_inches(width, body)
        heading = self.figure.suptitle(title, x=0, y=1, ha="left", size=11, weight="bold")
        heading.set(in_layout=False, transform=self._moved(-_MARGIN))
        top = _MARGIN + _fit(heading, width) + 0.07
        under = self.figure.text(0, 1, subtitle, va="top", color=GREY, transform=self._moved(-top))
        top += _fit(under, width) + 0.08
        note = self.figure.text(0, 0, " ".join(notes), va="bottom", color=GREY)
        note.set_transform(self._moved(_MARGIN))
        bottom = _MARGIN + _fit(note, width) + 0.03
        bottom += self._draw_legend(width, bottom)
        height = top + body + bottom
        self.figure.set_size_inches(width, height)
        rect = (0.05 / width, bottom / height, 1 - 0.1 / width, body / height)
        self.figure.set_layout_engine(ConstrainedLayoutEngine(rect=rect, w_pad=0.05, h_pad=0.05))
        return self.figure

    def _body(self) -> tuple[float, float]:
        """The panels' size, plus the room that their labels take."""
        (rows, columns), (width, height) = self.shape, self.size
        self.figure.set_size_inches(columns * width, rows * height)
        corners = {self.axes[k] for k in (0, columns - 1, (rows - 1) * columns)}
        boxes = [((ax.get_tightbbox() or ax.bbox).extents, ax.bbox.extents) for ax in corners]
        beyond = np.max([np.subtract(*pair) * [-1, -1, 1, 1] for pair in boxes], axis=0)
        left, below, right, above = beyond / self.figure.dpi
        bars = 0.9 * (len(self.figure.axes) - len(self.panels))
        across = columns * (width + 0.14) + left + right + bars
        return max(across, _NARROWEST), rows * (height + 0.14) + below + above

    def _moved(self, inches_up: float) -> Any:
        """Figure coordinates, moved in from the left edge and up by a fixed length."""
        shift = ScaledTranslation(_MARGIN, inches_up, self.figure.dpi_scale_trans)
        return self.figure.transFigure + shift

    def _draw_legend(self, width: float, inches_up: float) -> float:
        """Its height."""
        if not self._legend:
            return 0.0
        handles, texts = zip(*self._legend, strict=True)
        texts = tuple(wrapped(text, 56) for text in texts)
        lengths = [0.55 + 0.9 * LETTER * max(map(len, text.splitlines())) for text in texts]
        fitting = len(texts) if sum(lengths) < width else max(int(width / max(lengths)), 1)
        legend = self.figure.legend(
            handles,
            ["label"] * len(handles),
            loc="lower left",
            bbox_to_anchor=(0, 0),
            bbox_transform=self._moved(inches_up + 0.04),
            ncols=math.ceil(len(texts) / math.ceil(len(texts) / fitting)),
            frameon=False,
            borderpad=0,
            borderaxespad=0,
            columnspacing=1.5,
            handletextpad=0.5,
        )
        # A legend drops a label that starts with an underscore, so the texts are set afterwards.
        for shown, text in zip(legend.get_texts(), texts, strict=True):
            shown.set_text(text)
        return legend.get_window_extent().height / self.figure.dpi + 0.1
