"""What a report is made from: a cube's summary and counts, with every axis in place."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from vaxcube.errors import CubeError
from vaxcube.plots.inputs import sorted_axes
from vaxcube.plots.labels import value_texts
from vaxcube.study import Study
from vaxcube.study.loading import load_study
from vaxcube.summary.cells import is_event_driven, study_of
from vaxcube.summary.outcomes import intervals, outcomes
from vaxcube.summary.peak_and_average import Comparison, compare_with_peak_and_average
from vaxcube.summary.reading import other_sizes, with_replicates
from vaxcube.summary.summarize import summarize
from vaxcube.summary.truth import with_estimand
from vaxcube.text import fold, suggest

#: Cells × estimators. A page takes about 130 bytes for each.
MAX_RESULTS = 500_000


@dataclass(frozen=True)
class Contents:
    study: Study
    #: Both over the study's axes and then `estimator`, with numbers in rising order.
    summary: xr.Dataset
    counts: xr.Dataset
    #: Of the axes with several values, those that the planner chooses.
    designs: tuple[str, ...]
    #: What each estimator estimates, if efficacy changes over time and the estimand is the peak.
    comparison: Comparison | None
    #: Whether the true values are those by which the run judged its `target_mcse`.
    has_own_truth: bool

    @property
    def dims(self) -> tuple[str, ...]:
        return (*self.study.grid.names, "estimator")

    @property
    def scenarios(self) -> tuple[str, ...]:
        """The axes with several values that are not designs."""
        names = self.study.grid.names
        return tuple(n for n in names if self.summary.sizes[n] > 1 and n not in self.designs)

    @property
    def not_applicable(self) -> xr.DataArray:
        return (self.counts["not_applicable"] > 0) & (self.summary["completed"] == 0)

    @property
    def failure_rate(self) -> xr.DataArray:
        return self.summary["failures"] / self.summary["completed"].clip(1)

    @property
    def is_monitored(self) -> bool:
        """Whether any cell waits for a count of cases."""
        grid = self.study.grid
        settings = (grid.fixed, *(point for axis in grid.axes for point in axis.points))
        return any(map(is_event_driven, settings))

    @cached_property
    def labels(self) -> dict[str, list[str]]:
        return {dim: value_texts(self.summary[dim]) for dim in self.dims}

    def labels_at(self, place: int) -> dict[str, str]:
        """Give the labels at a flat index into the summary's `bias`."""
        index = np.unravel_index(place, self.summary["bias"].shape)
        return {dim: self.labels[dim][k] for dim, k in zip(self.dims, index, strict=True)}

    def where(self, place: int, axes: Sequence[str]) -> str:
        labels = self.labels_at(place)
        return ", ".join(f"{axis}:\u00a0{labels[axis]}" for axis in axes)


def contents_of(
    cube: xr.Dataset,
    designs: Sequence[str] | None,
    estimand: str | None = None,
    estimand_time: float | str | None = None,
) -> Contents:
    cube = with_replicates(cube, ["status"])
    as_run = load_study(cube)
    dims = [*as_run.grid.names, "estimator"]
    _check_shape(cube, dims)
    cube = with_estimand(cube, estimand, estimand_time)
    study, stored = load_study(cube), study_of(cube)
    assert stored
    planned = stored.design_axes if designs is None else _named_axes(study, designs)
    summary = summarize(cube).assign(intervals=intervals(cube))
    tables = (summary, outcomes(cube).assign_coords(summary.coords))
    summary, counts = (_with_dims(table, dims) for table in tables)
    return Contents(
        study,
        sorted_axes(summary),
        sorted_axes(counts),
        tuple(axis for axis in planned if summary.sizes[axis] > 1),
        compare_with_peak_and_average(cube, summary),
        has_own_truth=study == as_run and not summary["truth_mcse"].any(),
    )


def _check_shape(cube: xr.Dataset, dims: list[str]) -> None:
    sizes = other_sizes(cube["status"].variable)
    lost = [dim for dim in dims if dim not in cube.coords]
    if odd := [*lost, *(dim for dim in sizes if dim not in dims)]:
        raise CubeError(f"A report needs the study's own axes with their labels; see {odd[0]}.")
    if not cube["status"].size:
        raise CubeError("The slice is empty.")
    if (results := int(np.prod(list(sizes.values())))) > MAX_RESULTS:
        raise CubeError(
            f"The cube has {results:,} pairs of a cell and an estimator; the limit for a report "
            f"is {MAX_RESULTS:,}. Report on a part of it, with --where or .sel()."
        )


def _named_axes(study: Study, typed: Sequence[str]) -> list[str]:
    names, typed = study.grid.names, [typed] if isinstance(typed, str) else typed
    for name in typed:
        if fold(str(name)) not in map(fold, names):
            hint = suggest(name, names) if names else "It has none."
            raise CubeError(f"design: the cube has no axis {name}. {hint}")
    return [name for name in names if fold(name) in map(fold, typed)]


def _with_dims(table: xr.Dataset, dims: list[str]) -> xr.Dataset:
    """Restore each axis of which one value was selected, with length 1."""
    table = table.expand_dims([dim for dim in dims if dim not in table.dims])
    table = table.assign_coords(estimand=("estimator", table["estimand"].values.ravel()))
    return table.transpose(*dims)
