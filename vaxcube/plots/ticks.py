"""Placing a grid's values along the side of a panel."""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import MaxNLocator, NullLocator

from vaxcube.core.record import Floats
from vaxcube.plots.facets import LETTER, LINE
from vaxcube.plots.inputs import is_numeric
from vaxcube.plots.labels import value_text, value_texts, wrapped


def percent(proportion: float, _position: float) -> str:
    """A formatter of ticks, without needless decimals."""
    return f"{round(100 * proportion, 9):zg}%".replace("-", "−")


def categorical_ticks(axis: Axis, coordinate: xr.DataArray | None, inches: float) -> None:
    """Label the positions 0, 1, 2 and so on: as many as fit in `inches`, and any inf."""
    if coordinate is None:
        axis.set_ticks([])
        return
    texts, across = value_texts(coordinate), axis is axis.axes.xaxis
    room, slanted = inches / len(texts), False
    if is_numeric(coordinate):
        needed = LETTER * (max(map(len, texts)) + 1.5) if across else 1.3 * LINE
    else:
        fitted = [wrapped(text, room / LETTER - 1, most=99) for text in texts]
        whole = all(len(word) <= room / LETTER - 1 for text in texts for word in text.split())
        slanted = across and not (whole and all(text.count("\n") < 3 for text in fitted))
        lines = 2 if slanted else 3
        lines = min(lines, max(int(room / (1.7 * LINE if slanted else 0.85 * LINE)), 1))
        texts = fitted if across and not slanted else [wrapped(t, 32, lines) for t in texts]
        needed = LINE
    step = _round_step(math.ceil(needed / room))
    choices = [list(range(start, len(texts), step)) for start in range(min(step, len(texts)))]
    choices = choices[::-1] if is_numeric(coordinate) else choices[:1]
    places = min(choices, key=lambda at: _digits([texts[k] for k in at]))
    if texts[-1] == "∞":
        places = [k for k in places if k <= len(texts) - 1 - step] + [len(texts) - 1]
    slant: Any = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if slanted else {}
    axis.set_ticks(places, [texts[k] for k in places], parse_math=False, **slant)


def _digits(texts: list[str]) -> float:
    """The rounder the numbers, the fewer."""
    return sum(len(text.replace(".", "").strip("−0")) for text in texts) / len(texts)


def _round_step(least: int) -> int:
    steps = (digit * 10**power for power in range(9) for digit in (1, 2, 5))
    return least if least < 5 else next(step for step in steps if step >= least)


def numeric_ticks(ax: Axes, coordinate: xr.DataArray, inches: float) -> Floats:
    """Where each value lies on a true scale across the panel; inf lies beyond a break."""
    values = coordinate.values.astype(float)
    finite = values[np.isfinite(values)]
    low, high = (finite[0], finite[-1]) if finite.size else (0.0, 0.0)
    is_log = low > 0 and high >= 20 * low and np.median(finite) < high / 4
    scale: Any = (np.log, np.exp) if is_log else (np.asarray, np.asarray)
    there, back = scale
    span = there(high) - there(low) or 1.0
    places = np.where(np.isfinite(values), values, back(there(high) + 0.25 * span))
    if is_log:
        ax.set_xscale("log")
        ax.xaxis.set_minor_locator(NullLocator())
    ticks = finite
    if finite.size > 8 and not is_log:
        ticks = np.round(MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, high), 12) + 0.0
        ticks = ticks[(low <= ticks) & (ticks <= high)]
    texts = [value_text(tick) for tick in ticks.tolist()]
    gap = LETTER * (max(map(len, texts), default=0) + 1) / (0.7 * inches) * span
    shown: dict[float, str] = {}
    for tick, text in zip(ticks, texts, strict=True):
        if not shown or there(tick) - there(max(shown)) >= gap:
            shown[tick] = text
    if finite.size < values.size:
        shown[places[-1]] = "∞"
        _break_at(ax, back(there(high) + 0.125 * span))
    ax.set_xticks(list(shown), list(shown.values()))
    ax.set_xlim(back(there(places[0]) - 0.07 * span), back(there(places[-1]) + 0.07 * span))
    return places


def _break_at(ax: Axes, x: float) -> None:
    box = {"facecolor": "white", "edgecolor": "none", "pad": 0}
    ax.text(x, 0, "//", transform=ax.get_xaxis_transform(), ha="center", va="center", bbox=box)
