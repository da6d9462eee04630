"""The distribution of estimates when the null is true, and when it is not."""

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
from vaxcube.core.record import Floats
from vaxcube.errors import CubeError
from vaxcube.plots.blanks import explain_if_empty
from vaxcube.plots.colours import GREY, INK, looks
from vaxcube.plots.inputs import assign, cube_of, values_along
from vaxcube.plots.labels import on_scale, setting_texts
from vaxcube.plots.scales import halting_levels
from vaxcube.plots.series import HALTING, halting_key, levels_in
from vaxcube.plots.sheet import Sheet, styled
from vaxcube.plots.trials import blanks_among, captions, loaded, trials_along
from vaxcube.study.grid import find_label
from vaxcube.summary.cells import hypotheses
from vaxcube.text import count, suggest

_TRUTH: dict[str, Any] = {"marker": "^", "ms": 6, "mec": INK, "mew": 0.5, "ls": "", "zorder": 4}


@styled()
def distributions(
    cube: xr.Dataset,
    null: Mapping[str, Any] | None = None,
    *,
    col: str | None = None,
    row: str | None = None,
) -> Figure:
    """Histograms of the estimates under the null and under each alternative.

    `null` names an axis and its null value, such as `{"efficacy": 0}`; the axis's other values
    are the alternatives. Without it, the one value at which the null is always true is taken.
    """
    cube = cube_of(cube)
    hue, place = _null_of(cube, null)
    roles = assign(cube, {"hue": hue, "col": col, "row": row}, estimators="col")
    trials = loaded(cube, "estimate")
    names = setting_texts(trials[hue])
    names[place] += " (null)"
    colours = [look.colour for look in looks(np.delete(trials[hue].values, place).tolist())]
    colours.insert(place, GREY)
    size = (2.5, 1.7) if roles["col"] else (4.6, 1.7 if roles["row"] else 2.6)
    sheet, levels = Sheet(trials, roles, size, sharex=True, sharey=True), hypotheses(trials).level
    edges = _edges(trials["estimate"].values, trials.sizes["replicate"])
    blanks, halting = blanks_among(trials, "estimate"), halting_levels(trials)
    for ax, at, *_ in sheet:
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
        estimand = str(values_along(trials, trials["estimand"], at | {hue: place}))
        _mark_critical(ax, estimates[place], level, estimand in EFFICACY_NAMES)
        for level in levels_in(halting, at):
            ax.axvline(level, **HALTING)
        explain_if_empty(ax, blanks, at)
        ax.set_xlim(edges[0], edges[-1] + 0.02 * np.ptp(edges))  # a critical value may be at 1
    sheet.axes[0].set_ylim(bottom=0)
    sheet.label(on_scale("Estimate", trials), "Density")
    sheet.explain({name: Patch(**_filled(c)) for name, c in zip(names, colours, strict=True)})
    sheet.explain({"Truth": Line2D([], [], color=GREY, **_TRUTH), **halting_key(halting)})
    sheet.explain({"Critical value": Line2D([], [], color=INK, ls="--", lw=1)})
    shares = " or ".join(f"{100 * level:g}%" for level in levels_in(levels, {hue: place}))
    notes = [f"{shares} of null estimates lie beyond the critical values."] if shares else []
    if outside := int(((trials["estimate"] < edges[0]) | (trials["estimate"] > edges[-1])).sum()):
        notes.append(f"Off the scale: {count(outside, 'estimate')}.")
    return sheet.finish("Null and alternative", *captions(trials, blanks, *notes))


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
