"""How the fits ended, and where the trials fell short of what the study asked for."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from vaxcube.core.results import Status
from vaxcube.design.parameters import looks_of
from vaxcube.study.loading import load_study
from vaxcube.summary.reading import other_sizes, read_by_slab, with_replicates
from vaxcube.text import count

#: A fit that ended at a boundary, or without complaint, and still gave no estimate.
NO_ESTIMATE = "no_estimate"
OUTCOMES = (*(status.label for status in Status), NO_ESTIMATE)


def outcomes(cube: xr.Dataset) -> xr.Dataset:
    """For each outcome, a count over the axes and estimators. Each fit is counted once."""
    cube = with_replicates(cube, ["status", "estimate"])
    sizes = other_sizes(cube["status"].variable)
    counts = np.zeros((len(OUTCOMES), *sizes.values()), np.int64)
    variables = {name: cube[name].variable for name in ("status", "estimate")}
    for slab, part in read_by_slab(variables, sizes, cube.sizes["replicate"]):
        fitted = (part["status"] == Status.OK) | (part["status"] == Status.BOUNDARY)
        codes = np.where(fitted & np.isnan(part["estimate"]), len(Status), part["status"])
        for code in range(len(OUTCOMES)):
            counts[code, ...][slab] = (codes == code).sum(axis=-1)
    return xr.Dataset({name: (list(sizes), n) for name, n in zip(OUTCOMES, counts, strict=True)})


def intervals(cube: xr.Dataset) -> xr.DataArray:
    """How many fits gave an interval. Some give one and no estimate, and some the reverse."""
    cube = with_replicates(cube, ["status", "lower", "upper"])
    fitted = cube["status"].isin([Status.OK, Status.BOUNDARY])
    given = fitted & cube["lower"].notnull() & cube["upper"].notnull()
    return given.sum("replicate", keep_attrs=False).compute(scheduler="synchronous")


def denominator(summary: xr.Dataset, share: str) -> xr.DataArray:
    """The denominator of `power` or `coverage`."""
    if share == "power":
        return summary["completed"]
    if "intervals" in summary:
        return summary["intervals"]
    # The error tells how many they were, unless it is 0.
    value, error = summary[share], summary[f"{share}_mcse"]
    told = (value * (1 - value) / error.where(error > 0) ** 2).round()
    return told.fillna(summary["completed"] - summary["failures"]).astype(int)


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
