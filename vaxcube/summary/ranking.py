"""Ranking estimators and designs by their performance across scenarios."""

import itertools
import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import stdtr

from vaxcube.core.record import Floats, Ints
from vaxcube.summary.hypotheses import FAMILY_WISE_ERROR, binomial_lower_tail, hypotheses
from vaxcube.summary.outcomes import denominator, has_many_failures

#: Two results cannot be told apart if they differ by at most this many standard errors.
TIE_MARGIN = 2.0
#: A lowest coverage under this no longer separates estimators, so their mean coverage ranks them.
COVERAGE_FLOOR = 0.05

#: A cell's label on each axis.
Scenario = Mapping[str, Any]


class Worst(NamedTuple):
    """The worst case of one measure for each design and estimator, the latter changing fastest."""

    value: Floats
    mcse: Floats
    #: The number of trials that the value rests on.
    trials: Floats
    #: How far the value is from its target, so that higher is worse. NaN if there is no value.
    loss: Floats
    #: Where it is found, as a flat index into the summary's `bias`.
    place: Ints
    #: The means of the measure, its Monte Carlo error and its loss over the scenarios.
    mean: Floats
    mean_mcse: Floats
    mean_loss: Floats
    #: Whether the worst case is so bad that only the mean can rank it.
    is_at_floor: NDArray[np.bool_]
    #: How many scenarios have the measure, and how many should.
    judged: Ints
    wanted: Ints
    #: How many scenarios miss their target significantly, with Bonferroni's correction.
    faults: Ints
    #: How many of the judged scenarios had many fits with no estimate.
    with_many_failures: Ints

    @property
    def is_partial(self) -> NDArray[np.bool_]:
        return self.judged < self.wanted

    @property
    def order(self) -> Ints:
        """The rows from best to worst. One that lacks scenarios follows all that do not."""
        loss = np.where(self.is_at_floor, np.inf, self.loss)
        return np.lexsort((self.mean_loss, loss, self.is_partial, self.judged == 0))

    def tied_with(self, first: int, rest: Ints) -> Ints:
        """Select those of `rest` that are as good as `first`, within Monte Carlo error."""
        by_mean = self.is_at_floor[first]
        loss, mcse = (self.mean_loss, self.mean_mcse) if by_mean else (self.loss, self.mcse)
        margin = TIE_MARGIN * np.nan_to_num(np.hypot(mcse[first], mcse[rest]))
        close = loss[rest] - loss[first] <= margin
        return rest[close & (self.is_partial[rest] == self.is_partial[first])]


class Winner(NamedTuple):
    """The least biased estimator in a group of cells."""

    #: Its name, then those of any that are as good within Monte Carlo error. Empty if none has
    #: a bias.
    estimators: tuple[str, ...]
    mean_abs_bias: float
    has_many_failures: bool


def signed(bias: float) -> str:
    """Format a bias to three decimals. One that rounds to 0 has no sign."""
    return f"{bias:+z.3f}".replace("+0.000", "0.000")


def by_effect(summary: xr.Dataset) -> dict[str, xr.Dataset]:
    """Split a summary, since estimators compete only with those of the same effect."""
    effects = summary["estimand"].values
    return {str(e): summary.isel(estimator=effects == e) for e in dict.fromkeys(effects)}


def by_design(array: xr.DataArray, designs: Sequence[str] = ()) -> NDArray[Any]:
    """Reshape to a row for each design and estimator, and a column for each scenario."""
    kept = [*designs, "estimator"]
    ordered = array.transpose(*kept, *sorted(set(array.dims) - set(kept), key=str))
    return ordered.values.reshape(math.prod(ordered.shape[: len(kept)]), -1)


def mean_of_known(rows: Floats) -> Floats:
    """Average each row's values that are not NaN. A row without any gives NaN."""
    known = (~np.isnan(rows)).sum(axis=1)
    return np.nansum(rows, axis=1) / np.where(known, known, np.nan)


def scenario_at(summary: xr.Dataset, place: int) -> Scenario:
    """Give the labels at a flat index into `bias`, on the axes that have several values."""
    bias = summary["bias"]
    return {
        str(dim): summary[dim].values.tolist()[position]
        for dim, position in zip(bias.dims, np.unravel_index(place, bias.shape), strict=True)
        if dim != "estimator" and bias.sizes[dim] > 1
    }


def worst_cases(summary: xr.Dataset, designs: Sequence[str] = ()) -> dict[str, Worst]:
    """Find the worst `bias`, `coverage`, `power` and `type_1` over all axes but the `designs`."""
    bias, tests = summary["bias"], hypotheses(summary)
    rows = partial(by_design, designs=designs)
    places = rows(bias.copy(data=np.arange(bias.size).reshape(bias.shape)))
    completed, failing = rows(summary["completed"]), rows(has_many_failures(summary))
    estimates = completed - rows(summary["failures"])
    trials = {"bias": estimates, "power": completed}
    trials["coverage"] = rows(denominator(summary, "coverage"))
    size_of_bias = np.nan_to_num(abs(rows(bias)))

    def worst(name: str, losses: xr.DataArray, among: xr.DataArray, p_values: Floats) -> Worst:
        loss = rows(losses.where(among))
        known = ~np.isnan(loss)
        judged = known.sum(axis=1)
        # Of scenarios with the same loss, such as a coverage of 0, the most biased is named.
        last = np.lexsort((size_of_bias, np.where(known, loss, -np.inf)))[:, -1]
        at = np.arange(len(loss)), last
        values, errors = rows(summary[name]), rows(summary[f"{name}_mcse"])
        value, mcse, behind, highest = (
            np.where(judged, each[at], np.nan) for each in (values, errors, trials[name], loss)
        )
        mean, mean_mcse, mean_loss = (
            mean_of_known(np.where(known, each, np.nan)) for each in (values, errors, loss)
        )
        return Worst(
            *(value, mcse, behind, highest, places[at], mean, mean_mcse, mean_loss),
            is_at_floor=(value < COVERAGE_FLOOR) & (name == "coverage"),
            judged=judged,
            wanted=rows(among).sum(axis=1),
            faults=(known & (p_values * judged[:, None] < FAMILY_WISE_ERROR)).sum(axis=1),
            with_many_failures=(known & failing).sum(axis=1),
        )

    # No estimate can be near a log ratio that is infinite.
    finite, coverage, power = abs(summary["truth"]) < np.inf, summary["coverage"], summary["power"]
    with np.errstate(invalid="ignore", divide="ignore"):
        p_bias = 2 * stdtr(estimates - 1, -abs(rows(bias)) / rows(summary["bias_mcse"]))
    p_coverage = binomial_lower_tail(rows(coverage), trials["coverage"], rows(tests.confidence))
    p_level = binomial_lower_tail(1 - rows(power), completed, 1 - rows(tests.level))
    return {
        "bias": worst("bias", abs(bias), finite, p_bias),
        "coverage": worst("coverage", tests.confidence - coverage, finite, p_coverage),
        "power": worst("power", -power, tests.alternative_holds, np.ones(places.shape)),
        "type_1": worst("power", power - tests.level, tests.null_holds, p_level),
    }


def _size_of_bias(summary: xr.Dataset) -> xr.DataArray:
    size = abs(summary["bias"])
    return size.where(size < np.inf)


def axes_by_influence(summary: xr.Dataset) -> list[str]:
    """List the axes with several values, first the one that does most to decide the winner."""
    size = _size_of_bias(summary)
    if summary.sizes["estimator"] > 1:
        size = size - size.mean("estimator")
    axes = [str(dim) for dim, n in size.sizes.items() if dim != "estimator" and n > 1]
    influence = {axis: float(((size - size.mean(axis)) ** 2).mean().fillna(0)) for axis in axes}
    return sorted(axes, key=lambda axis: -influence[axis])


def winners(summary: xr.Dataset, axes: Sequence[str]) -> dict[tuple[Any, ...], Winner]:
    """Find the least biased estimator for each combination of labels on these axes."""
    others = [dim for dim in summary["bias"].dims if dim not in (*axes, "estimator")]
    size = _size_of_bias(summary)
    # A mean over fewer cells than another estimator has cannot be compared with it.
    cells = size.notnull().sum(others)
    arrays = (
        size.mean(others).where(cells == cells.max("estimator")),
        # Cells use common random numbers, so their errors are taken not to average out.
        summary["bias_mcse"].mean(others),
        (has_many_failures(summary) & size.notnull()).any(others),
    )
    names = summary["estimator"].values
    tables = (by_design(array, axes).reshape(-1, len(names)) for array in arrays)
    labels = itertools.product(*(summary[axis].values.tolist() for axis in axes))
    return {key: _winner(names, *row) for key, *row in zip(labels, *tables, strict=True)}


def _winner(
    names: NDArray[Any], sizes: Floats, errors: Floats, failing: NDArray[np.bool_]
) -> Winner:
    order = np.argsort(sizes, kind="stable")  # NaN sorts last
    best = order[0]
    tied = order[sizes[order] - sizes[best] <= TIE_MARGIN * np.nan_to_num(errors[best])]
    return Winner(tuple(names[tied].tolist()), float(sizes[best]), bool(failing[tied].any()))
