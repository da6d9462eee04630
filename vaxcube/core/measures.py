"""Performance measures with their Monte Carlo errors (Morris, White and Crowther 2019).

Each function reduces the last axis, the replicates. NaN marks a replicate that does not count,
so that every measure has its own denominator.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vaxcube.core.record import Floats
from vaxcube.core.results import Status

#: Each has its Monte Carlo standard error beside it, as `<name>_mcse`.
MEASURES = {
    "mean": "mean estimate",
    "median": "median estimate",
    "bias": "mean estimate minus the true value",
    "relative_bias": "bias divided by the true value",
    "empirical_se": "standard deviation of the estimates",
    "model_se": "root mean square of the standard errors",
    "rmse": "root mean square error",
    "coverage": "proportion of confidence intervals that contain the true value",
    "power": "proportion of completed trials that reject the null hypothesis",
    "bias_eliminated_coverage": "proportion of confidence intervals that contain the mean estimate",
}
#: The measures that are binomial proportions.
PROPORTIONS = ("coverage", "power", "bias_eliminated_coverage")
#: The measures that change with the estimand.
TRUTH_DEPENDENT = ("bias", "relative_bias", "rmse", "coverage")
COUNTS = {
    "completed": "trials that have been run and to which the estimator applies",
    "failures": "completed trials with no estimate",
}


class Moments(NamedTuple):
    n: Floats
    mean: Floats
    sd: Floats

    @property
    def mcse(self) -> Floats:
        return self.sd / np.sqrt(self.n)


def moments(values: Floats) -> Moments:
    counted = ~np.isnan(values)
    n = counted.sum(axis=-1).astype(float)
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        mean = np.where(counted, values, 0.0).sum(axis=-1) / n
        squares = np.square(np.where(counted, values - mean[..., None], 0.0)).sum(axis=-1)
        return Moments(n, mean, np.sqrt(squares / np.where(n > 1, n - 1, np.nan)))


def is_completed(status: NDArray[Any]) -> NDArray[np.bool_]:
    """Flag the fits that were run and apply. The NaN that `Dataset.where` leaves is neither."""
    return (status > Status.PENDING) & (status != Status.NOT_APPLICABLE)


def measure(
    results: Mapping[str, NDArray[Any]], truth: Floats, truth_mcse: Floats | float = 0.0
) -> dict[str, NDArray[Any]]:
    """Compute every measure and count from the cube's result variables.

    A true value from reference trials has its own Monte Carlo error, `truth_mcse`. Those trials
    are independent of the replicates, so the two variances add, by the delta method.
    """
    status = results["status"]
    completed = is_completed(status)
    fitted = (status == Status.OK) | (status == Status.BOUNDARY)
    estimate = np.where(fitted, results["estimate"], np.nan)
    limits = [np.where(fitted, results[name], np.nan) for name in ("lower", "upper")]
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        pairs = {
            **_accuracy(estimate, truth, truth_mcse),
            "median": _median(estimate),
            "model_se": _root_mean(np.where(fitted, np.square(results["se"]), np.nan)),
            "coverage": _coverage(limits, truth, truth_mcse),
            "power": _power(results, fitted, completed),
        }
        pairs["bias_eliminated_coverage"] = _coverage(limits, pairs["mean"][0])
    table: dict[str, NDArray[Any]] = {}
    for name in MEASURES:
        table[name], table[f"{name}_mcse"] = pairs[name]
    table["completed"] = completed.sum(axis=-1)
    table["failures"] = (completed & np.isnan(estimate)).sum(axis=-1)
    return table


def _accuracy(
    estimate: Floats, truth: Floats, truth_mcse: Floats | float
) -> dict[str, tuple[Floats, Floats]]:
    of = moments(estimate)
    bias = of.mean - truth
    scale = np.where(truth == 0, np.nan, truth)
    rmse, rmse_mcse = _root_mean(np.square(estimate - truth[..., None]))

    def with_truth(mcse: Floats, slope: Floats) -> Floats:
        """Add the error of the true value, given the measure's derivative with respect to it."""
        return np.where(truth_mcse == 0, mcse, np.hypot(mcse, slope * truth_mcse))

    return {
        "mean": (of.mean, of.mcse),
        "bias": (bias, np.where(np.isnan(bias), np.nan, np.hypot(of.mcse, truth_mcse))),
        "relative_bias": (bias / scale, with_truth(of.mcse / np.abs(scale), of.mean / scale**2)),
        "empirical_se": (of.sd, of.sd / np.sqrt(2 * (of.n - 1))),
        "rmse": (rmse, with_truth(rmse_mcse, bias / rmse)),
    }


def _root_mean(squares: Floats) -> tuple[Floats, Floats]:
    of = moments(squares)
    root = np.sqrt(of.mean)
    return root, np.where(of.sd == 0, 0.0, of.mcse / (2 * root))


def _median(estimate: Floats) -> tuple[Floats, Floats]:
    """The error is read off the order statistics that bound a 95% interval for the median."""
    n = (~np.isnan(estimate)).sum(axis=-1)
    if estimate.shape[-1] == 0:
        return np.full(n.shape, np.nan), np.full(n.shape, np.nan)
    ordered = np.sort(estimate, axis=-1)  # NaN sorts last

    def at(rank: NDArray[Any]) -> Floats:
        place = np.clip(rank, 0, np.maximum(n - 1, 0)).astype(np.int64)
        return np.take_along_axis(ordered, place[..., None], axis=-1)[..., 0]

    low = np.maximum(np.round((n - 1) / 2 - 0.98 * np.sqrt(n)), 0)
    high = n - 1 - low
    error = (at(high) - at(low)) / (high - low) * np.sqrt(n) / 2
    return (at((n - 1) // 2) + at(n // 2)) / 2, np.where(n > 1, error, np.nan)


def proportion(hits: NDArray[np.bool_], among: NDArray[np.bool_]) -> tuple[Floats, Floats]:
    """Give the proportion of hits among the replicates that count, and its standard error."""
    n = among.sum(axis=-1)
    with np.errstate(invalid="ignore", divide="ignore"):
        found = (hits & among).sum(axis=-1) / n
        return found, np.sqrt(found * (1 - found) / n)


def _coverage(
    limits: list[Floats], target: Floats, target_mcse: Floats | float = 0.0
) -> tuple[Floats, Floats]:
    """An uncertain target adds half the change in coverage across one standard error each way."""
    lower, upper = limits
    judged = ~np.isnan(lower) & ~np.isnan(upper) & ~np.isnan(target[..., None])

    def at(value: Floats) -> tuple[Floats, Floats]:
        return proportion((lower <= value[..., None]) & (value[..., None] <= upper), judged)

    coverage, mcse = at(target)
    if np.any(target_mcse > 0):
        mcse = np.hypot(mcse, (at(target + target_mcse)[0] - at(target - target_mcse)[0]) / 2)
    return coverage, mcse


def _power(
    results: Mapping[str, NDArray[Any]], fitted: NDArray[np.bool_], completed: NDArray[np.bool_]
) -> tuple[Floats, Floats]:
    """The power is NaN, not 0, for an estimator that gives estimates but no test."""
    rejects = fitted & (results["reject"] == 1)
    tests = (rejects | (fitted & ~np.isnan(results["p_value"]))).any(axis=-1)
    return proportion(rejects, completed & (tests | ~fitted.any(axis=-1))[..., None])
