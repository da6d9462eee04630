"""Everything about a study's cube except its results: dimensions, labels and attributes."""

import json
import math
import platform
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vaxcube.core.effects import EFFICACY
from vaxcube.cube.layout import Layout, choose_layout
from vaxcube.cube.metadata import FORMAT_VERSION
from vaxcube.cube.variables import (
    REFERENCE_ATTRS,
    RESULTS,
    TRUTH_ATTRS,
    Variable,
    output_variable,
    unit_attrs,
)
from vaxcube.study import Study
from vaxcube.study.grid import Axis
from vaxcube.study.validation import validate
from vaxcube.version import __version__

#: A cell gets as many reference trials as replicates, within these limits.
_FEWEST_REFERENCE_TRIALS, _MOST_REFERENCE_TRIALS = 500, 10_000
_LIBRARIES = ("numpy", "numba", "scipy", "pandas", "lifelines", "statsmodels", "xarray", "zarr")


class Known(NamedTuple):
    """An array that is stored whole: a coordinate, or a true value."""

    dims: tuple[str, ...]
    values: NDArray[Any]
    attrs: Mapping[str, Any]


@dataclass(frozen=True)
class CubeSchema:
    study: Study
    layout: Layout
    known: Mapping[str, Known]
    outputs: Mapping[str, Variable]
    attrs: Mapping[str, Any]
    #: Rough seconds of one core for a trial.
    cost: float
    #: Cells that between them use every estimator.
    examples: list[tuple[int, ...]]

    @property
    def trials(self) -> int:
        return math.prod(self.layout.shape)

    @property
    def reference_trials(self) -> int:
        """The number of reference trials in each cell that needs them."""
        return reference_trials_for(self.study.replicates)

    @property
    def awaits_reference(self) -> NDArray[np.bool_]:
        """Over the axes: the cells whose true value is still to come from reference trials."""
        return np.asarray(np.isnan(self.known["truth_mcse"].values).any(axis=-1))

    @property
    def estimates_efficacy(self) -> NDArray[np.bool_]:
        return self.known["estimand"].values == EFFICACY.name

    @property
    def variables(self) -> dict[str, Variable]:
        return {**RESULTS, **self.outputs}

    def dims(self, name: str) -> tuple[str, ...]:
        last = ("replicate",) if name in self.outputs else ("estimator", "replicate")
        return (*self.study.grid.names, *last)

    def shape(self, name: str, extent: tuple[int, ...] | None = None) -> tuple[int, ...]:
        """Return a variable's shape over an extent of cells and replicates, by default all."""
        *cells, replicates = extent or self.layout.shape
        estimators = () if name in self.outputs else (len(self.study.estimator_names),)
        return (*cells, *estimators, replicates)


def build_schema(study: Study) -> CubeSchema:
    """Check every cell of the study and lay out its cube."""
    found = validate(study)
    cost = max(found.mean_cost, found.highest_cost / 4)
    names, estimators = study.grid.names, study.estimators
    known = {axis.name: _coordinate(study, axis) for axis in study.grid.axes} | {
        "estimator": Known(("estimator",), np.array(study.estimator_names), {}),
        "estimand": Known(("estimator",), np.array([e.effect.name for e in estimators]), {}),
        "replicate": Known(("replicate",), np.arange(study.replicates), {}),
    }
    pending = found.needs_reference[..., None] & [e.effect == EFFICACY for e in estimators]
    for name, values in {
        "truth": found.truth,
        "truth_mcse": np.where(pending, np.nan, 0.0),
    }.items():
        known[name] = Known((*names, "estimator"), values, TRUTH_ATTRS[name])
    if pending.any():
        known |= blank_reference_arrays(study)
    versions = {"vaxcube": __version__, "python": platform.python_version()}
    revisions = {"model": study.model.revision} | {e.name: e.revision for e in estimators}
    return CubeSchema(
        study=study,
        layout=choose_layout(
            study.grid.shape, study.replicates, len(estimators), cost, bool(study.target_mcse)
        ),
        known=known,
        outputs={output.name: output_variable(output) for output in study.model.outputs},
        attrs={
            "format_version": FORMAT_VERSION,
            "study": json.dumps(study.resolved()),
            "versions": json.dumps([versions | {name: version(name) for name in _LIBRARIES}]),
            "revisions": json.dumps(revisions),
        },
        cost=found.mean_cost,
        examples=found.examples,
    )


def reference_trials_for(replicates: int) -> int:
    return min(max(replicates, _FEWEST_REFERENCE_TRIALS), _MOST_REFERENCE_TRIALS)


def blank_reference_arrays(study: Study) -> dict[str, Known]:
    names, shape = study.grid.names, study.grid.shape
    return {n: Known(names, np.full(shape, np.nan), attrs) for n, attrs in REFERENCE_ATTRS.items()}


def _coordinate(study: Study, axis: Axis) -> Known:
    attrs = {}
    if not axis.bundled:
        parameter = study.model.parameters[axis.name]
        attrs = {"description": parameter.meaning} | unit_attrs(parameter.kind.unit)
    return Known((axis.name,), np.array(axis.labels), attrs)
