"""A summary boiled down to an answer: how each estimator fares at worst, and which wins where."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from vaxcube.summary.worst_cases import TIE, by_design, worst_cases

#: An axis with more values than this is too long for a side of a small table.
_MOST_ROWS, _MOST_COLUMNS = 5, 4


class Winners(NamedTuple):
    """The least biased estimator for each pair of values of two axes, over the other axes."""

    rows: str | None
    columns: str | None
    #: Indexed by the axes' labels: `estimator`, its `mean_abs_bias`, and `tied`.
    table: pd.DataFrame


class Designs(NamedTuple):
    """The tables have a row for each design, indexed by its labels."""

    #: The mean number of people tested, in the scenario that tests most.
    tested: pd.Series
    #: These two have a column for each estimator.
    lowest_power: pd.DataFrame
    above_its_level: pd.DataFrame
    #: Of those powers, the largest.
    mcse: float


def signed(bias: float) -> str:
    """To three decimals. What rounds to 0 has no sign."""
    return f"{bias:+z.3f}".replace("+0.000", "0.000")


def by_estimand(summary: xr.Dataset) -> dict[str, xr.Dataset]:
    """Estimators compete only with those that estimate the same thing."""
    estimands = summary["estimand"].values
    return {str(e): summary.isel(estimator=estimands == e) for e in dict.fromkeys(estimands)}


def ranking(summary: xr.Dataset) -> pd.DataFrame:
    """A row for each estimator, the least biased on average first.

    One that has a bias in fewer cells than it should, being `partial`, follows the others.
    """
    worst = worst_cases(summary)
    table = {
        "partial": worst["bias"].is_partial,
        "mean_abs_bias": worst["bias"].mean_badness,
        "worst_bias": worst["bias"].value,
        "worst_bias_mcse": worst["bias"].mcse,
        "lowest_coverage": worst["coverage"].value,
        "lowest_power": worst["power"].value,
        "highest_type_1": worst["type_1"].value,
    }
    ranked = pd.DataFrame(table, summary["estimator"].values)
    return ranked.sort_values(["partial", "mean_abs_bias"], kind="stable")


def power_by_design(summary: xr.Dataset, axes: list[str]) -> Designs:
    """What each design on these axes buys at worst, and the people that it tests for that."""
    worst, names = worst_cases(summary, axes), summary["estimator"].values
    index = pd.MultiIndex.from_product([summary[axis].values for axis in axes])
    tested = by_design(summary["mean_tested"].broadcast_like(summary["bias"]), axes)
    most, power, faulty = (
        pd.DataFrame(values.reshape(-1, len(names)), index, names)
        for values in (np.fmax.reduce(tested, 1), worst["power"].value, worst["type_1"].faults > 0)
    )
    return Designs(most.iloc[:, 0], power, faulty, float(np.fmax.reduce(worst["power"].mcse)))


def _size_of_bias(summary: xr.Dataset) -> xr.DataArray:
    size = abs(summary["bias"])
    return size.where(size < np.inf)


def axes_by_influence(summary: xr.Dataset) -> list[str]:
    """The axes with several values, first the one that does most to decide the winner."""
    size = _size_of_bias(summary)
    if summary.sizes["estimator"] > 1:
        size = size - size.mean("estimator")
    axes = [str(dim) for dim, n in size.sizes.items() if dim != "estimator" and n > 1]
    influence = {axis: float(((size - size.mean(axis)) ** 2).mean().fillna(0)) for axis in axes}
    return sorted(axes, key=lambda axis: -influence[axis])


def winners(summary: xr.Dataset, axes: list[str]) -> Winners:
    """Over the first two of `axes`, thinned to fit a small table."""
    columns, rows = [*axes, None, None][:2]
    for axis, most in ((columns, _MOST_COLUMNS), (rows, _MOST_ROWS)):
        if axis and summary.sizes[axis] > most:
            shown = np.linspace(0, summary.sizes[axis] - 1, most).round().astype(int)
            summary = summary.isel({axis: shown})
    kept = [axis for axis in (rows, columns) if axis]
    others = [dim for dim in summary["bias"].dims if dim not in (*kept, "estimator")]
    size = _size_of_bias(summary)
    # A mean over fewer cells than another's is no match for it.
    cells = size.notnull().sum(others)
    size = size.mean(others).where(cells == cells.max("estimator")).transpose(*kept, "estimator")
    # Cells share random numbers, so their errors are taken not to average out.
    error = summary["bias_mcse"].mean(others).transpose(*kept, "estimator")
    names = summary["estimator"].values
    found = [
        _winner(names, sizes, errors)
        for sizes, errors in zip(
            *(a.values.reshape(-1, len(names)) for a in (size, error)), strict=True
        )
    ]
    index = pd.MultiIndex.from_product([summary[a].values if a else [""] for a in (rows, columns)])
    return Winners(
        rows, columns, pd.DataFrame(found, index, ["estimator", "mean_abs_bias", "tied"])
    )


def _winner(names: np.ndarray, sizes: np.ndarray, errors: np.ndarray) -> tuple[str, float, bool]:
    order = np.argsort(sizes, kind="stable")  # NaN sorts last
    best = order[0]
    if np.isnan(sizes[best]):
        return "", np.nan, False
    tied = len(order) > 1 and bool(sizes[order[1]] - sizes[best] <= TIE * errors[best])
    return str(names[best]), float(sizes[best]), tied
