"""Ranking estimators and designs by their performance across scenarios."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy.special import bdtr, stdtr

from vaxcube.core.record import Floats, Ints
from vaxcube.summary.cells import hypotheses
from vaxcube.summary.outcomes import denominator

#: The chance that a sound estimator is found at fault in any scenario.
FAMILY_WISE_ERROR = 0.05
#: Worst cases this many errors of their difference apart, or less, cannot be told apart.
TIE_MARGIN = 2.0
#: An axis with more values than this is too long for a side of a small table.
_MAX_ROWS, _MAX_COLUMNS = 5, 4


class Worst(NamedTuple):
    """One measure, with an entry for each design and estimator; the estimator changes fastest."""

    value: Floats
    mcse: Floats
    #: The trials that it rests on.
    trials: Floats
    #: What makes it the worst: higher is worse. NaN if no scenario has the measure.
    loss: Floats
    mean_loss: Floats
    #: Where it is found, as a flat index into the summary's `bias`.
    place: Ints
    #: How many scenarios have the measure, and how many should.
    judged: Ints
    wanted: Ints
    #: How many scenarios miss their target by more than the worst of that many would by chance.
    faults: Ints

    @property
    def is_partial(self) -> NDArray[np.bool_]:
        return self.judged < self.wanted

    @property
    def order(self) -> Ints:
        """Best first. A worst case that leaves scenarios out comes after all that do not."""
        return np.lexsort((self.mean_loss, self.loss, self.is_partial, self.judged == 0))

    def tied_with(self, first: int, rest: Ints) -> Ints:
        """Those of `rest` that are as good as `first`, within Monte Carlo error."""
        margin = TIE_MARGIN * np.nan_to_num(np.hypot(self.mcse[first], self.mcse[rest]))
        close = self.loss[rest] - self.loss[first] <= margin
        return rest[close & (self.is_partial[rest] == self.is_partial[first])]


def by_design(array: xr.DataArray, designs: Sequence[str]) -> NDArray[Any]:
    """A row for each design and estimator, and a column for each scenario."""
    kept = [*designs, "estimator"]
    ordered = array.transpose(*kept, *sorted(set(array.dims) - set(kept), key=str))
    return ordered.values.reshape(math.prod(ordered.shape[: len(kept)]), -1)


def worst_cases(summary: xr.Dataset, designs: Sequence[str] = ()) -> dict[str, Worst]:
    """`bias`, `coverage`, `power` and `type_1`, over all the axes that are not `designs`."""
    bias, tests = summary["bias"], hypotheses(summary)
    rows = partial(by_design, designs=designs)
    places = rows(bias.copy(data=np.arange(bias.size).reshape(bias.shape)))
    completed = rows(summary["completed"])
    estimates = completed - rows(summary["failures"])
    trials = {"bias": estimates, "power": completed}
    trials["coverage"] = rows(denominator(summary, "coverage"))

    def worst(name: str, loss: xr.DataArray, among: xr.DataArray, chance: Floats) -> Worst:
        bad = rows(loss.where(among))
        known = ~np.isnan(bad)
        judged = known.sum(axis=1)
        at = np.arange(len(bad)), np.where(known, bad, -np.inf).argmax(axis=1)
        arrays = (rows(summary[name]), rows(summary[f"{name}_mcse"]), trials[name], bad)
        value, mcse, behind, most = (np.where(judged, a[at], np.nan) for a in arrays)
        mean = np.nansum(bad, axis=1) / np.where(judged, judged, np.nan)
        faults = (known & (chance * judged[:, None] < FAMILY_WISE_ERROR)).sum(axis=1)
        wanted = rows(among).sum(axis=1)
        return Worst(value, mcse, behind, most, mean, places[at], judged, wanted, faults)

    # No estimate can be near a log ratio that is infinite.
    finite, coverage, power = abs(summary["truth"]) < np.inf, summary["coverage"], summary["power"]
    with np.errstate(invalid="ignore", divide="ignore"):
        so_biased = 2 * stdtr(estimates - 1, -abs(rows(bias)) / rows(summary["bias_mcse"]))
    so_few = _lower_tail(rows(coverage), trials["coverage"], rows(tests.confidence))
    so_many = _lower_tail(1 - rows(power), completed, 1 - rows(tests.level))
    return {
        "bias": worst("bias", abs(bias), finite, so_biased),
        "coverage": worst("coverage", tests.confidence - coverage, finite, so_few),
        "power": worst("power", -power, tests.alternative_holds, np.ones(places.shape)),
        "type_1": worst("power", power - tests.level, tests.null_holds, so_many),
    }


def _lower_tail(share: Floats, trials: Ints, expected: Floats) -> Floats:
    return bdtr(np.round(share * trials), trials, expected)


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
        "mean_abs_bias": worst["bias"].mean_loss,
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
    for axis, most in ((columns, _MAX_COLUMNS), (rows, _MAX_ROWS)):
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
    tied = len(order) > 1 and bool(sizes[order[1]] - sizes[best] <= TIE_MARGIN * errors[best])
    return str(names[best]), float(sizes[best]), tied
