"""What each estimator estimates where waning or a lag separates average from peak efficacy."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr

from vaxcube.core.effects import EFFICACY
from vaxcube.core.parameters import CellError
from vaxcube.core.record import Floats
from vaxcube.design.parameters import Cell, TimedCell
from vaxcube.estimators.splines import SPLINES
from vaxcube.study.estimands import AT_TIME, AVERAGE, PEAK, Estimand
from vaxcube.summary.cells import efficacy_label, over_cells, study_of
from vaxcube.summary.interval_validity import Region, Validity
from vaxcube.summary.outcomes import has_many_failures
from vaxcube.summary.ranking import TIE_MARGIN, by_design, mean_of_known
from vaxcube.summary.summarize import performance_measures
from vaxcube.text import count, show_label

#: Peak and average efficacy count as equal if they are no further apart than this.
NEGLIGIBLE = 0.001
#: An estimator is near an estimand if its mean absolute bias is at most this fraction of the gap
#: from the peak to the average.
_NEAR = 0.25
_NOUNS = {PEAK: "the peak", AVERAGE: "the average", AT_TIME: "efficacy at evaluation_time"}
NEEDS_WINDOW = (
    "Efficacy changes over time, so even a sound estimator may miss the peak. To judge against "
    "the average, add --estimand average and --estimand-time."
)


class Target(NamedTuple):
    """How one estimator does against one estimand."""

    mean_abs_bias: float
    coverage: float


class EstimatorRow(NamedTuple):
    """One estimator's means over the cells in which efficacy changes."""

    estimator: str
    estimate: float
    #: Where that lies, such as "near average" or "below both". Empty if noise hides it.
    location: str
    targets: Mapping[str, Target]
    bias_eliminated_coverage: float
    has_many_failures: bool


class Finding(NamedTuple):
    text: str
    items: tuple[str, ...] = ()


@dataclass(frozen=True)
class Comparison:
    """The estimators of efficacy, judged against the peak and against the average."""

    #: Over the axes, whether the average differs from the peak.
    differs: xr.DataArray
    #: The estimators' summary against each estimand. The average is left out if a cell has no
    #: window for it, and `at_time` unless an estimator aims at it.
    against: Mapping[Estimand, xr.Dataset]

    @property
    def has_average(self) -> bool:
        return AVERAGE in self.against

    def _mean(self, array: xr.DataArray) -> Floats:
        """Average each estimator's values over the cells that differ."""
        return mean_of_known(by_design(array.where(self.differs)))

    @property
    def heading(self) -> list[str]:
        """Phrases that give the number of cells, and each estimand's mean true value in them."""
        truths = [
            f"{estimand.name} {self._mean(table['truth'])[0]:.3f}"
            + efficacy_label(table, estimand).removeprefix(estimand.title)
            for estimand, table in self.against.items()
        ]
        cells = count(int(self.differs.sum()), "cell")
        return [f"Efficacy changes in {cells}:", *(f"{t}," for t in truths[:-1]), f"{truths[-1]}."]

    @cached_property
    def rows(self) -> list[EstimatorRow]:
        """A row for each estimator that has estimates, the nearest to any estimand first."""
        peak = self.against[PEAK]
        estimate, error, own_coverage = (
            self._mean(peak[name]) for name in ("mean", "mean_mcse", "bias_eliminated_coverage")
        )
        biases = {e.name: self._mean(abs(table["bias"])) for e, table in self.against.items()}
        coverages = {e.name: self._mean(table["coverage"]) for e, table in self.against.items()}
        truths = [self.against[e]["truth"].where(peak["mean"].notnull()) for e in (PEAK, AVERAGE)]
        gap = self._mean(abs(truths[0] - truths[1]))
        low, high = np.sort([self._mean(truth) for truth in truths], axis=0)
        failing = by_design(has_many_failures(peak) & peak["bias"].notnull() & self.differs)

        def location(k: int) -> str:
            nearest = min(biases, key=lambda name: biases[name][k])
            if not gap[k] > TIE_MARGIN * error[k]:
                return ""
            if biases[nearest][k] <= max(_NEAR * gap[k], TIE_MARGIN * error[k]):
                return f"near {nearest}"
            if low[k] <= estimate[k] <= high[k]:
                return "in between"
            return "below both" if estimate[k] < low[k] else "above both"

        return [
            EstimatorRow(
                str(peak["estimator"].values[k]),
                estimate[k],
                location(k),
                {name: Target(biases[name][k], coverages[name][k]) for name in biases},
                own_coverage[k],
                bool(failing[k].any()),
            )
            for k in np.argsort(np.min(list(biases.values()), axis=0), kind="stable")
            if not np.isnan(estimate[k])
        ]

    @cached_property
    def findings(self) -> list[Finding]:
        """Say whether the confidence intervals are right, for what and where."""
        advice = "To judge against the average, add --estimand average."
        advice += " For hare and heft, use at_time." * (AT_TIME in self.against)
        return [*self._width(), *self._valid_intervals(), Finding(advice)]

    def _width(self) -> list[Finding]:
        own = Validity(self.against[PEAK], self.differs, "bias_eliminated_coverage")
        if own.refuted:
            return [Finding(f"The intervals of {_and(own.refuted)} miss even their own mean.")]
        if own.shown and not own.undecided:
            covers = "Each estimator's intervals cover its own mean"
            return [Finding(f"{covers}, so undercoverage is due to bias.")]
        return []

    def _valid_intervals(self) -> list[Finding]:
        checks = {e: Validity(table, self.differs) for e, table in self.against.items()}
        if whole := [_describe(_NOUNS[e], [c.whole]) for e, c in checks.items() if c.whole]:
            return [Finding("In all of these cells, intervals hold for", tuple(whole))]
        if any(check.undecided for check in checks.values()):
            return [Finding("More replicates are needed to tell what the intervals cover.")]
        if not any(check.refuted for check in checks.values()):
            return []
        found = {_NOUNS[e]: check.regions(1) for e, check in checks.items()}
        found["constant efficacy"] = Validity(self.against[PEAK], ~self.differs).regions(2)
        items = tuple(_describe(noun, regions) for noun, regions in found.items() if regions)
        targets = "the peak or the average" if len(checks) == 2 else "any of the three"
        text = f"None covers {targets}" + " in all of these cells" * (self.differs.sum().item() > 1)
        return [Finding(f"{text}." + " Intervals hold for" * bool(items), items)]


def _and(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _describe(noun: str, regions: list[Region]) -> str:
    parts = []
    for region in regions:
        where = " and ".join(f"{axis}={show_label(label)}" for axis, label in region.where.items())
        parts.append(f"{region.estimators[0]} if {where}" if where else _and(region.estimators))
    ends = " to ".join(dict.fromkeys(f"{end:.0%}" for end in regions[0].coverage))
    return f"{noun}: {'; '.join(parts)}" + f" (coverage {ends})" * (len(regions) == 1)


def _has_window(cell: Cell) -> bool:
    try:
        AVERAGE.check(cell, lambda: math.nan)
    except CellError:
        return False
    return True


def compare_with_peak_and_average(cube: xr.Dataset, summary: xr.Dataset) -> Comparison | None:
    """Judge a cube against both, if its estimand is the peak and they differ in any cell.

    `summary` is the cube's own. It may have an axis of length 1 where the cube has a scalar, but
    the axes that they share must be in the same order.
    """
    study, is_efficacy = study_of(cube), summary["estimand"].values == EFFICACY.name
    if not (study and study.estimand == PEAK and is_efficacy.any()):
        return None
    if not ((model := study.model) and isinstance(study.cell(study.grid.fixed), TimedCell)):
        return None
    summary = summary.isel(estimator=is_efficacy)
    if "estimator" in cube.dims:
        cube = cube.isel(estimator=is_efficacy)

    def true_values(estimand: Estimand) -> xr.DataArray:
        return over_cells(cube, lambda v: estimand.truth(model, study.cell(v))).astype(float)

    def judged(truth: xr.DataArray) -> xr.Dataset:
        measures = performance_measures(cube.assign(truth=truth, truth_mcse=0.0))
        return summary.assign({n: v.set_dims(summary["bias"].sizes) for n, v in measures.items()})

    # Without a window, the average over `follow_up` still tells whether protection changes.
    average = true_values(AVERAGE)
    differs = abs(summary["truth"].isel(estimator=0, drop=True) - average) > NEGLIGIBLE
    if not (differs & summary["mean"].notnull()).any():
        return None
    against: dict[Estimand, xr.Dataset] = {PEAK: summary}
    if over_cells(cube, lambda v: _has_window(study.cell(v)), unknown=False).astype(bool).all():
        against[AVERAGE] = judged(average)
        if summary["estimator"].isin([each.name for each in SPLINES]).any():
            against[AT_TIME] = judged(true_values(AT_TIME))
    return Comparison(differs, against)
