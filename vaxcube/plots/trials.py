"""Reading single trials' results for one panel."""

from collections.abc import Mapping

import xarray as xr

from vaxcube.core.record import Floats
from vaxcube.core.results import Status
from vaxcube.errors import CubeError
from vaxcube.plots.blanks import Blanks, blank_notes, blanks_of
from vaxcube.plots.inputs import values_along
from vaxcube.plots.labels import slice_text
from vaxcube.summary.outcomes import outcomes
from vaxcube.text import count

MAX_ESTIMATES = 20_000_000


def loaded(cube: xr.Dataset, *names: str) -> xr.Dataset:
    """The named results in memory, NaN for a fit that failed or has not run."""
    if (size := cube["status"].size) > MAX_ESTIMATES:
        raise CubeError(
            f"The slice holds {size:,} estimates; the limit for this plot is {MAX_ESTIMATES:,}. "
            "Select fewer cells, or fewer replicates with .isel(replicate=slice(10_000))."
        )
    if missing := [name for name in names if name not in cube]:
        raise CubeError(f"The slice lacks {missing[0]}.")
    part = cube[list({*names, "estimate", "status", "truth"})].compute()
    fitted = part["status"].isin([Status.OK, Status.BOUNDARY])
    counts = outcomes(part)
    estimated = counts["ok"] + counts["boundary"]
    failures = counts["no_information"] + counts["not_converged"] + counts["no_estimate"]
    results = {name: part[name].where(fitted) for name in names}
    tallies = {
        "completed": estimated + failures,
        "failures": failures,
        "pending": counts["pending"],
    }
    return part.assign(results | tallies)


def blanks_among(trials: xr.Dataset, name: str) -> Blanks:
    return blanks_of(trials, trials[name].isnull().all("replicate"))


def trials_along(trials: xr.Dataset, name: str, at: Mapping[str, int], *dims: str | None) -> Floats:
    """One panel's results, with the replicates last."""
    return values_along(trials, trials[name], at, *dims, "replicate")


def captions(trials: xr.Dataset, blanks: Blanks, *notes: str) -> tuple[str, list[str]]:
    """The subtitle, and the notes with more for what is not shown."""
    failures = int(trials["failures"].sum())
    failed = [f"{count(failures, 'fit')} gave no estimate."] if failures else []
    return slice_text(trials), [*notes, *failed, *blank_notes(blanks)]
