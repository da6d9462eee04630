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

#: Each has a `<name>_mcse` beside it.
MEASURES = {
    "mean": "mean estimate",
    "median": "median estimate",
    "bias": "mean estimate minus the truth",
    "relative_bias": "bias as a share of the truth",
    "empirical_se": "standard deviation of the estimates",
    "model_se": "root mean square of the standard errors",
    "rmse": "root mean square error",
    "coverage": "share of intervals that hold the truth",
    "power": "share of completed trials that reject the null",
}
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
    """False too for the NaN that `Dataset.where` leaves."""
    return (status > Status.PENDING) & (status != Status.NOT_APPLICABLE)


def measure(results: Mapping[str, NDArray[Any]], truth: Floats) -> dict[str, NDArray[Any]]:
    """Every measure and count, from the cube's result variables."""
    status = results["status"]
    completed = is_completed(status)
    fitted = (status == Status.OK) | (status == Status.BOUNDARY)
    estimate = np.where(fitted, results["estimate"], np.nan)
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        pairs = {
            **_accuracy(estimate, truth),
            "median": _median(estimate),
            "model_se": _root_mean(np.where(fitted, np.square(results["se"]), np.nan)),
            "coverage": _coverage(results["lower"], results["upper"], fitted, truth),
            "power": _power(results, fitted, completed),
        }
    table: dict[str, NDArray[Any]] = {}
    for name in MEASURES:
        table[name], table[f"{name}_mcse"] = pairs[name]
    table["completed"] = completed.sum(axis=-1)
    table["failures"] = (completed & np.isnan(estimate)).sum(axis=-1)
    return table


def _accuracy(estimate: Floats, truth: Floats) -> dict[str, tuple[Floats, Floats]]:
    of = moments(estimate)
    bias = of.mean - truth
    scale = np.where(truth == 0, np.nan, truth)
    return {
        "mean": (of.mean, of.mcse),
        "bias": (bias, np.where(np.isnan(bias), np.nan, of.mcse)),
        "relative_bias": (bias / scale, of.mcse / np.abs(scale)),
        "empirical_se": (of.sd, of.sd / np.sqrt(2 * (of.n - 1))),
        "rmse": _root_mean(np.square(estimate - truth[..., None])),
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
    n = among.sum(axis=-1)
    with np.errstate(invalid="ignore", divide="ignore"):
        found = (hits & among).sum(axis=-1) / n
        return found, np.sqrt(found * (1 - found) / n)


def _coverage(
    lower: Floats, upper: Floats, fitted: NDArray[np.bool_], truth: Floats
) -> tuple[Floats, Floats]:
    target = truth[..., None]
    judged = fitted & ~np.isnan(lower) & ~np.isnan(upper) & ~np.isnan(target)
    return proportion((lower <= target) & (target <= upper), judged)


def _power(
    results: Mapping[str, NDArray[Any]], fitted: NDArray[np.bool_], completed: NDArray[np.bool_]
) -> tuple[Floats, Floats]:
    """NaN, not 0, for an estimator that fits but never tests."""
    rejects = fitted & (results["reject"] == 1)
    tests = (rejects | (fitted & ~np.isnan(results["p_value"]))).any(axis=-1)
    return proportion(rejects, completed & (tests | ~fitted.any(axis=-1))[..., None])
