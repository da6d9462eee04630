"""The Kaplan-Meier curves of one trial, with the numbers at risk."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from vaxcube.analysis.description import ARMS, Description, describe_trial
from vaxcube.errors import DataError
from vaxcube.io.reading import Data
from vaxcube.plots.facets import FacetGrid, styled
from vaxcube.plots.style import GREY, PALETTE

_ARM_STYLES = dict(zip(ARMS, zip(PALETTE, ("-", "--"), strict=False), strict=True))
_MAX_STEPS = 4000
#: Points below the axis: of the heading of the numbers at risk, and between their lines.
_BELOW, _LINE = 38, 11


@styled()
def kaplan_meier(data: Data | Description, *, survival: bool = False, **options: Any) -> Figure:
    """Draw one trial's Kaplan-Meier curves, with the numbers at risk.

    Parameters
    ----------
    data : path, pandas.DataFrame, Trial or Description
        What `describe_trial` takes, or what it returns.
    survival : bool, default False
        Whether to draw the proportion without an event, and not the cumulative incidence.
    **options
        The options of `describe_trial`.

    Returns
    -------
    matplotlib.figure.Figure

    Raises
    ------
    DataError
        If the data cannot be read as a trial.

    Examples
    --------
    >>> import vaxcube
    >>> trial = vaxcube.simulate("cohort", seed=1)
    >>> vaxcube.plots.kaplan_meier(trial).axes[0].get_ylabel()
    'Cumulative incidence'
    """
    if isinstance(data, Description) and options:
        raise DataError("A trial that is already described takes no options but survival=.")
    trial = data if isinstance(data, Description) else describe_trial(data, **options)
    facets = FacetGrid(xr.Dataset(), {}, (4.8, 2.9))
    ax = facets.axes[0]
    for arm, (colour, dashes) in _ARM_STYLES.items():
        curve = _thinned(pd.DataFrame(trial.curves.xs(arm)))[["survival", "lower", "upper"]]
        proportion, low, high = (curve if survival else 1 - curve).to_numpy().T
        (line,) = ax.step(curve.index, proportion, where="post", color=colour, ls=dashes, label=arm)
        ax.fill_between(curve.index, low, high, step="post", color=colour, alpha=0.18, lw=0)
        label, people, cases = trial.arms.loc[arm].iloc[:3]
        name = arm.capitalize() + ("" if label in (arm, str(ARMS[arm])) else f" ({label})")
        facets.add_legend({f"{name}: {cases:,} of {people:,}": line})
    ax.set_xticks(trial.round_times())
    ax.set_xlim(left=0)
    ax.set_ylim(max(ax.get_ylim()[0], 0), min(ax.get_ylim()[1], 1))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.grid(axis="y")
    unit = f" ({trial.unit})" if trial.unit else ""
    facets.label(
        f"Time since entry{unit}", "Without an event" if survival else "Cumulative incidence"
    )
    _numbers_at_risk(ax, trial)
    note = f"Bands are pointwise {100 * trial.confidence:.6g}% confidence intervals."
    return facets.finish("Kaplan-Meier curves", notes=[note])


def _thinned(curve: pd.DataFrame) -> pd.DataFrame:
    """No more steps than can be seen."""
    places = np.linspace(0, len(curve) - 1, min(len(curve), _MAX_STEPS))
    return curve.iloc[places.round().astype(int)]


def _numbers_at_risk(ax: Axes, trial: Description) -> None:
    def write(text: str, time: float, line: int, left: float = 0, **style: Any) -> None:
        offset = (-left, -_BELOW - line * _LINE)
        ha = "right" if left else "center"
        ax.annotate(
            text, (time, 0), offset, ("data", "axes fraction"), "offset points", ha=ha, **style
        )

    table = trial.at()
    left = 8 + 2.6 * len(f"{table['at_risk'].max():,}")
    write("At risk", 0, 0, left, color=GREY)
    for line, (arm, (colour, _)) in enumerate(_ARM_STYLES.items(), start=1):
        write(arm.capitalize(), 0, line, left, color=colour)
        for time, people in table["at_risk"].loc[arm].items():
            write(f"{people:,}", time, line)
