"""How the fits of each cell and estimator ended."""

import numpy as np
import xarray as xr

from vaxcube.core.results import Status
from vaxcube.summary.reading import other_sizes, read_by_slab, with_replicates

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


def trials_behind(summary: xr.Dataset, share: str) -> xr.DataArray:
    """The denominator of `power` or `coverage`."""
    if share == "power":
        return summary["completed"]
    if "intervals" in summary:
        return summary["intervals"]
    # The error tells how many they were, unless it is 0.
    value, error = summary[share], summary[f"{share}_mcse"]
    told = (value * (1 - value) / error.where(error > 0) ** 2).round()
    return told.fillna(summary["completed"] - summary["failures"]).astype(int)
