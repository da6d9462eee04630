"""How the fits ended, and where the trials fell short of what the study asked for."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from vaxcube.core.results import Status
from vaxcube.summary.cells import is_event_driven, over_cells, study_of
from vaxcube.summary.reading import other_sizes, read_by_slab, with_replicates
from vaxcube.text import count

#: A bias is flagged if a larger proportion of its fits than this gave no estimate.
MAX_FAILURE_RATE = 0.05
#: The flag, and what it means.
FAILURE_FLAG = "!"
FAILURE_NOTE = (
    f"{FAILURE_FLAG} Over {MAX_FAILURE_RATE:.0%} of a cell's fits gave no estimate; "
    "its bias is that of the rest."
)
#: The outcome of a fit that ended normally or at a boundary, and still gave no estimate.
NO_ESTIMATE = "no_estimate"
OUTCOMES = (*(status.label for status in Status), NO_ESTIMATE)


def outcomes(cube: xr.Dataset) -> xr.Dataset:
    """Count the fits with each outcome, by cell and estimator. Each fit is counted once."""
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
    """Count the fits with a confidence interval, which need not be those with an estimate."""
    cube = with_replicates(cube, ["status", "lower", "upper"])
    fitted = cube["status"].isin([Status.OK, Status.BOUNDARY])
    given = fitted & cube["lower"].notnull() & cube["upper"].notnull()
    return given.sum("replicate", keep_attrs=False).compute(scheduler="synchronous")


def denominator(summary: xr.Dataset, measure: str) -> xr.DataArray:
    """Give the number of trials behind the power or a coverage."""
    if measure == "power":
        return summary["completed"]
    if "intervals" in summary:
        return summary["intervals"]
    # A binomial standard error implies the number, except at a proportion of 0 or 1. Any error of
    # the true value makes it an effective number, which is smaller.
    value, error = summary[measure], summary[f"{measure}_mcse"]
    implied = (value * (1 - value) / error.where(error > 0) ** 2).round()
    return implied.where(implied > 0, summary["completed"] - summary["failures"]).astype(int)


def has_many_failures(summary: xr.Dataset) -> xr.DataArray:
    """Flag the cells whose bias rests on a selected subset of the trials."""
    return summary["failures"] > MAX_FAILURE_RATE * summary["completed"]


def warnings_of(summary: xr.Dataset) -> Iterator[str]:
    """Yield a sentence for each way in which the trials fell short of the study."""
    if failures := int(summary["failures"].sum()):
        yield (
            f"{failures:,} of {int(summary['completed'].sum()):,} fits gave no estimate; "
            "`vaxcube status` gives the causes."
        )
    if pending := int(summary["truth_mcse"].isnull().any("estimator").sum()):
        yield f"In {count(pending, 'cell')} the true value awaits its reference trials."
    reached = summary.get("mean_target_reached", xr.DataArray(1.0))
    if missing := int((reached < 1).sum()):
        yield (
            f"In {count(missing, 'cell')} up to {1 - float(reached.min()):.1%} of trials "
            "missed their target of cases."
        )
    # An event-driven trial may stop before it has enrolled everyone.
    planned = over_cells(
        summary,
        lambda values: 0 if is_event_driven(values) else values["participants"],
        ("participants", "looks", "target_cases"),
    )
    if short := int((summary["mean_enrolled"] < planned.astype(float)).sum()):
        yield f"In {count(short, 'cell')} some trials ran short of people; see mean_enrolled."
    for name, target in (study.target_mcse if (study := study_of(summary)) else {}).items():
        if missed := int((summary[f"{name}_mcse"] > target).any("estimator").sum()):
            yield f"In {count(missed, 'cell')} the Monte Carlo error of {name} is above {target:g}."
