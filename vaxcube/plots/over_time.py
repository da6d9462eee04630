"""Curves in time: an epidemic, and how efficacy appears."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from vaxcube.core.trial import Trial
from vaxcube.errors import CubeError, DataError
from vaxcube.pipeline.simulate import simulate
from vaxcube.plots.facets import FacetGrid, styled
from vaxcube.plots.inputs import MAX_SERIES, assign_roles, sorted_axes
from vaxcube.plots.labels import joined_by_dots, slice_text
from vaxcube.plots.style import GREY, GUIDE, SeriesStyle, series_of, series_styles
from vaxcube.plots.ticks import percent
from vaxcube.text import count

_COURSE = {
    "incidence": "Incidence in the cohort's group (per person-year)",
    "prevalence": "Prevalence in the cohort's group",
    "population_prevalence": "Prevalence in the population",
}
_EFFICACIES = {
    "per_exposure_efficacy": "Per exposure",
    "hazard_efficacy": "From hazards",
    "attack_rate_efficacy": "From attack rates",
}
_MAX_EPIDEMICS = 5
_DURING: dict[str, Any] = {"linewidth": 2.2, "solid_capstyle": "butt"}


@styled()
def epidemic(source: Trial | xr.Dataset, *, hue: str | None = None) -> Figure:
    """Draw incidence and prevalence from the start of an epidemic to the end of its trial.

    Parameters
    ----------
    source : Trial or xarray.Dataset
        A trial from ``simulate("epidemic")``, or a slice of a cube or summary with at most one
        axis left. The first five replicates of each of its cells are simulated again.
    hue : str, optional
        The axis that runs over the colours.

    Returns
    -------
    matplotlib.figure.Figure

    Raises
    ------
    CubeError
        If `source` is not of the epidemic model, or has more than one axis.

    Examples
    --------
    >>> import vaxcube
    >>> trial = vaxcube.simulate("epidemic", seed=1)
    >>> figure = vaxcube.plots.epidemic(trial)
    >>> figure.axes[2].get_title()
    'Prevalence in the population'
    """
    series, trials, subtitle = _epidemics(source, hue)
    kinds = xr.Dataset(coords={"kind": list(_COURSE)})
    facets = FacetGrid(kinds, {"col": "kind"}, (2.6, 2.2), sharex=True)
    for ax, (column, title) in zip(facets.axes, _COURSE.items(), strict=True):
        for style, own in zip(series.values(), trials, strict=True):
            for trial in own:
                _draw_epidemic(ax, trial, column, style, alpha=1 if len(own) == 1 else 0.6)
        ax.set_title(title.replace(" (", "\n("), weight="bold")
        ax.set(xlabel="Years since the epidemic began", xlim=(0, None), ylim=(0, None))
        ax.grid(axis="y")
        if column != "incidence":
            ax.yaxis.set_major_formatter(percent)
    facets.add_legend({name: Line2D([], [], color=k.colour) for name, k in series.items() if name})
    phases: dict[str, Any] = {"Outside the trial": {"linewidth": 0.8}, "During the trial": _DURING}
    facets.add_legend({name: Line2D([], [], color=GREY, **style) for name, style in phases.items()})
    note = "Incidence is the mean force of infection on the group's susceptibles."
    return facets.finish("The epidemic and its trial", subtitle, [note])


def _epidemics(
    source: Any, hue: str | None
) -> tuple[dict[str, SeriesStyle], list[list[Trial]], str]:
    if isinstance(source, Trial):
        group = str(source.parameters.get("cohort")).replace("_", " ")
        subtitle = joined_by_dots(
            f"Cohort: {group}", f"Seed {source.seed}, replicate {source.replicate}"
        )
        return series_of(xr.Dataset(), None), [[_in_epidemic(source)]], subtitle
    if not isinstance(source, xr.Dataset):
        raise CubeError(f"Pass a simulated trial or a cube, not {type(source).__name__}.")
    cells = sorted_axes(source.drop_dims("estimator", errors="ignore"))
    cells = cells.drop_vars(["estimator", "estimand", "completed"], errors="ignore")
    hue = assign_roles(cells, {"hue": hue}, estimators="hue")["hue"]
    replicates = np.ravel(cells.coords.get("replicate", range(_MAX_EPIDEMICS)))[:_MAX_EPIDEMICS]
    parts = [cells.isel({hue: k}) for k in range(cells.sizes[hue])] if hue else [cells]
    trials = [[_in_epidemic(simulate(part, replicate=k)) for k in replicates] for part in parts]
    shown = f"{count(replicates.size, 'epidemic')} a cell"
    return series_of(cells, hue), trials, slice_text(cells, shown)


def _in_epidemic(trial: Trial) -> Trial:
    if "epidemic" not in trial.tables:
        raise CubeError("Only a trial of the epidemic model has an epidemic to plot.")
    return trial


def _draw_epidemic(ax: Axes, trial: Trial, column: str, style: SeriesStyle, alpha: float) -> None:
    course, start = trial.epidemic, trial.facts["start_time"]
    during = course[course["time"].between(start, start + trial.facts["duration"])]
    ax.plot(course["time"], course[column], color=style.colour, lw=0.8, alpha=alpha, label=column)
    ax.plot(during["time"], during[column], color=style.colour, alpha=alpha, **_DURING)


@styled()
def efficacy_over_time(
    tables: pd.DataFrame | Mapping[str, pd.DataFrame], *, time_unit: str = "years"
) -> Figure:
    """Draw vaccine efficacy against the time since entry.

    Parameters
    ----------
    tables : pandas.DataFrame or mapping of str to pandas.DataFrame
        One table, or several by name. A table is a closed form from `vaxcube.efficacy_over_time`,
        or a curve estimated from a trial: `estimate`, `lower` and `upper`, indexed by time.
    time_unit : str, default "years"
        The unit that the horizontal axis names.

    Returns
    -------
    matplotlib.figure.Figure

    Raises
    ------
    DataError
        If a table is neither of those, or there are more than 12.

    Examples
    --------
    >>> import vaxcube
    >>> table = vaxcube.efficacy_over_time([0, 1, 2, 3], waning_half_life=2)
    >>> figure = vaxcube.plots.efficacy_over_time(table)
    >>> [text.get_text() for text in figure.legends[0].get_texts()]
    ['Per exposure', 'From hazards', 'From attack rates']
    """
    named = tables if isinstance(tables, Mapping) else {"": tables}
    if not 0 < len(named) <= MAX_SERIES:
        raise DataError(f"Pass 1 to {MAX_SERIES} tables, not {len(named)}.")
    lines = [line for name, table in named.items() for line in _lines_of(str(name), table)]
    facets = FacetGrid(xr.Dataset(), {}, (4.8, 2.9))
    ax, colours = (
        facets.axes[0],
        series_styles([name for name, *_ in lines] if len(named) == 1 else [*map(str, named)]),
    )
    for k, (name, owner, table, column) in enumerate(lines):
        colour = colours[k if len(named) == 1 else [*map(str, named)].index(owner)].colour
        dashes = dict(zip(_EFFICACIES, ("-", "--", ":"), strict=True)).get(column, "-")
        facets.add_legend({name: ax.plot(table[column], color=colour, ls=dashes, label=name)[0]})
        if column == "estimate":
            ax.fill_between(
                table.index, table["lower"], table["upper"], color=colour, alpha=0.18, lw=0
            )
    if any(column == "estimate" for *_, column in lines):
        facets.add_legend({"Pointwise confidence interval": Patch(color=GREY, alpha=0.25, lw=0)})
    ax.axhline(0, **GUIDE)
    # An interval can reach far below zero where cases are few.
    lowest = min(np.nan_to_num(table[column].min()) for *_, table, column in lines)
    ax.set_ylim(max(ax.get_ylim()[0], min(lowest - 0.05, -1)), 1.02)
    ax.margins(x=0)
    ax.yaxis.set_major_formatter(percent)
    ax.grid(axis="y")
    facets.label(f"Time since entry ({time_unit})", "Efficacy")
    return facets.finish("Efficacy over time")


def _lines_of(name: str, table: Any) -> list[tuple[str, str, pd.DataFrame, str]]:
    """For each curve: its label, its table's name, the table and the column."""
    columns = set(table.columns) if isinstance(table, pd.DataFrame) else set()
    if {"estimate", "lower", "upper"} <= columns and pd.api.types.is_numeric_dtype(table.index):
        return [(name or "Estimate", name, table.sort_index(), "estimate")]
    if not columns & _EFFICACIES.keys():
        raise DataError(
            f"{name or 'That'} is not efficacy over time: a table indexed by time, from "
            "vaxcube.efficacy_over_time or with the columns estimate, lower and upper."
        )
    return [
        (f"{name}: {words.lower()}" if name else words, name, table.sort_index(), column)
        for column, words in _EFFICACIES.items()
        if column in columns
    ]
