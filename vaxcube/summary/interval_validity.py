"""Deciding which estimators' confidence intervals hold, and in which part of a grid."""

import itertools
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from vaxcube.summary.hypotheses import FAMILY_WISE_ERROR, binomial_lower_tail, hypotheses
from vaxcube.summary.outcomes import denominator
from vaxcube.summary.ranking import TIE_MARGIN

#: Intervals may miss this many times as often as they should: on average, and in any one cell.
#: For 95% intervals, that is a coverage of 92.5% and 90%.
MEAN_TOLERANCE, CELL_TOLERANCE = 1.5, 2.0
#: With fewer intervals than this in a cell, a coverage that looks right shows little.
MIN_INTERVALS = 100
#: A region fixes at most this many axes, and holds at least this proportion of the cells.
_MAX_CONDITIONS, _MIN_PROPORTION = 2, 0.1


class Region(NamedTuple):
    """The cells with given labels on some axes, and the estimators whose intervals hold there."""

    where: dict[str, Any]
    estimators: list[str]
    #: The lowest and the highest coverage among them.
    coverage: tuple[float, float]


class _Verdicts(NamedTuple):
    """Over the axes that are fixed and the estimators. The other axes have length 1."""

    shown: NDArray[np.bool_]
    refuted: NDArray[np.bool_]


class Validity:
    """Tests of a summary's coverage in the cells where `cells` is true.

    Intervals are refuted if their coverage is significantly below either tolerance, with
    Bonferroni's correction for the single cells. They are shown to hold if they are not refuted,
    every cell has enough of them, and their mean coverage is within its tolerance.
    """

    def __init__(self, summary: xr.Dataset, cells: xr.DataArray, measure: str = "coverage") -> None:
        like = summary[measure].transpose(..., "estimator")
        self._axes = [str(dim) for dim in like.dims[:-1]]
        self._labels = [like[dim].values.tolist() for dim in like.dims]
        self._cells, self._coverage, self._trials, confidence = (
            array.broadcast_like(like).transpose(*like.dims).values
            for array in (
                cells,
                like,
                denominator(summary, measure),
                hypotheses(summary).confidence,
            )
        )
        self._least_mean = np.maximum(1 - MEAN_TOLERANCE * (1 - confidence), 0)
        least = np.maximum(1 - CELL_TOLERANCE * (1 - confidence), 0)
        self._p_values = binomial_lower_tail(self._coverage, self._trials, least)
        shown, refuted = (verdict.ravel() for verdict in self._judge(()))
        has_intervals = (
            (self._cells & ~np.isnan(self._coverage)).reshape(-1, shown.size).any(axis=0)
        )
        #: The names of the estimators with each verdict over all the cells.
        self.shown, self.refuted = self._names(shown), self._names(refuted)
        self.undecided = self._names(has_intervals & ~shown & ~refuted)

    def _names(self, chosen: NDArray[np.bool_]) -> list[str]:
        return list(itertools.compress(self._labels[-1], chosen))

    def _others(self, fixed: tuple[int, ...]) -> dict[str, Any]:
        """Give the arguments with which numpy reduces the axes that are not fixed."""
        return {"axis": tuple(set(range(len(self._axes))) - set(fixed)), "keepdims": True}

    def _judge(self, fixed: tuple[int, ...]) -> _Verdicts:
        known, over = self._cells & ~np.isnan(self._coverage), self._others(fixed)
        judged, least = known.sum(**over), self._least_mean

        def mean(values: NDArray[Any]) -> NDArray[Any]:
            return np.where(known, values, 0).sum(**over) / np.maximum(judged, 1)

        # Cells use common random numbers, so their errors are taken not to average out.
        error = mean(np.sqrt(least * (1 - least) / np.maximum(self._trials, 1)))
        shortfall = mean(least - self._coverage)
        refuted = (known & (self._p_values * judged < FAMILY_WISE_ERROR)).any(**over)
        refuted |= shortfall > TIE_MARGIN * error
        enough = (~self._cells | (known & (self._trials >= MIN_INTERVALS))).all(**over)
        return _Verdicts(enough & (judged > 0) & (shortfall <= 1e-9) & ~refuted, refuted)

    @property
    def whole(self) -> Region | None:
        """All the cells, if any estimator's intervals hold throughout."""
        return self.regions(1)[0] if self.shown else None

    def regions(self, most: int) -> list[Region]:
        """Find up to `most` regions in which intervals hold, each adding as many cells as it can.

        Of equal regions, the one with the fewest conditions is taken.
        """
        varying = [k for k, labels in enumerate(self._labels[:-1]) if len(labels) > 1]
        shown = {
            fixed: self._judge(fixed).shown
            for conditions in range(1 if self.shown else _MAX_CONDITIONS + 1)
            for fixed in itertools.combinations(varying, conditions)
        }
        left = self._cells[..., :1].copy()
        fewest, found = max(_MIN_PROPORTION * left.sum(), 1), list[Region]()
        while len(found) < most:
            gains = {
                fixed: left.sum(**self._others(fixed)) * holds.any(axis=-1, keepdims=True)
                for fixed, holds in shown.items()
            }
            fixed = max(gains, key=lambda each: gains[each].max())
            if gains[fixed].max() < fewest:
                break
            at = np.unravel_index(gains[fixed].argmax(), gains[fixed].shape)[:-1]
            part = tuple(place if k in fixed else slice(None) for k, place in enumerate(at))
            holds = shown[fixed][at]
            if fixed:  # one name is enough beside the conditions
                holds = np.arange(holds.size) == holds.argmax()
            coverage = self._coverage[part][self._cells[part] & holds]
            where = {self._axes[k]: self._labels[k][at[k]] for k in fixed}
            found.append(Region(where, self._names(holds), (coverage.min(), coverage.max())))
            left[part] = False
        return found
