"""Where a cube's trials or fits were not what the study asked for."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from vaxcube.design.parameters import looks_of
from vaxcube.study.loading import load_study
from vaxcube.text import count


def warnings_of(summary: xr.Dataset) -> Iterator[str]:
    """A sentence for each kind of shortfall, given a summary that has kept its axes."""
    study = load_study(summary)
    if failures := int(summary["failures"].sum()):
        yield (
            f"{failures:,} of {int(summary['completed'].sum()):,} fits gave no estimate; "
            "`vaxcube status` gives the causes."
        )
    reached = summary.get("mean_target_reached", xr.DataArray(1.0))
    if missing := int((reached < 1).sum()):
        yield (
            f"In {count(missing, 'cell')} up to {1 - float(reached.min()):.1%} of trials "
            "missed their target of cases."
        )
    # A trial with a target may stop before it has enrolled everyone.
    asked = [0 if looks_of(cell) else cell.participants for _, cell in study.cells()]
    labels = {axis.name: list(axis.labels) for axis in study.grid.axes}
    wanted = xr.DataArray(np.reshape(asked, study.grid.shape), labels, study.grid.names)
    if short := int((summary["mean_enrolled"] < wanted).sum()):
        yield f"In {count(short, 'cell')} some trials ran short of people; see mean_enrolled."
    for name, target in study.target_mcse.items():
        if missed := int((summary[f"{name}_mcse"] > target).any("estimator").sum()):
            yield f"In {count(missed, 'cell')} the Monte Carlo error of {name} is above {target:g}."
