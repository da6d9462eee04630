"""Each estimator and design at its worst over the scenarios that nature may choose."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import bdtr, stdtr

from vaxcube.core.record import Floats, Ints
from vaxcube.summary.cells import hypotheses
from vaxcube.summary.outcomes import trials_behind

#: The chance that a sound estimator is found at fault in any scenario.
FALSE_ALARM = 0.05
#: Worst cases this many errors of their difference apart, or less, cannot be told apart.
TIE = 2.0


class Worst(NamedTuple):
    """One measure, with an entry for each design and estimator; the estimator changes fastest."""

    value: Floats
    mcse: Floats
    #: The trials that it rests on.
    trials: Floats
    #: What makes it the worst: higher is worse. NaN if no scenario has the measure.
    badness: Floats
    mean_badness: Floats
    #: Where it is found, as a flat index into the summary's `bias`.
    place: Ints
    #: How many scenarios have the measure, and how many should.
    judged: Ints
    wanted: Ints
    #: How many scenarios miss their target by more than the worst of that many would by chance.
    faults: Ints

    @property
    def is_partial(self) -> NDArray[np.bool_]:
        return self.judged < self.wanted

    @property
    def order(self) -> Ints:
        """Best first. A worst case that leaves scenarios out comes after all that do not."""
        return np.lexsort((self.mean_badness, self.badness, self.is_partial, self.judged == 0))

    def tied_with(self, first: int, rest: Ints) -> Ints:
        """Those of `rest` that are as good as `first`, within Monte Carlo error."""
        margin = TIE * np.nan_to_num(np.hypot(self.mcse[first], self.mcse[rest]))
        close = self.badness[rest] - self.badness[first] <= margin
        return rest[close & (self.is_partial[rest] == self.is_partial[first])]


def by_design(array: xr.DataArray, designs: Sequence[str]) -> NDArray[Any]:
    """A row for each design and estimator, and a column for each scenario."""
    kept = [*designs, "estimator"]
    ordered = array.transpose(*kept, *sorted(set(array.dims) - set(kept), key=str))
    return ordered.values.reshape(math.prod(ordered.shape[: len(kept)]), -1)


def worst_cases(summary: xr.Dataset, designs: Sequence[str] = ()) -> dict[str, Worst]:
    """`bias`, `coverage`, `power` and `type_1`, over all the axes that are not `designs`."""
    bias, tests = summary["bias"], hypotheses(summary)
    rows = partial(by_design, designs=designs)
    places = rows(bias.copy(data=np.arange(bias.size).reshape(bias.shape)))
    completed = rows(summary["completed"])
    estimates = completed - rows(summary["failures"])
    trials = {"bias": estimates, "power": completed}
    trials["coverage"] = rows(trials_behind(summary, "coverage"))

    def worst(name: str, badness: xr.DataArray, among: xr.DataArray, chance: Floats) -> Worst:
        bad = rows(badness.where(among))
        known = ~np.isnan(bad)
        judged = known.sum(axis=1)
        at = np.arange(len(bad)), np.where(known, bad, -np.inf).argmax(axis=1)
        arrays = (rows(summary[name]), rows(summary[f"{name}_mcse"]), trials[name], bad)
        value, mcse, behind, most = (np.where(judged, a[at], np.nan) for a in arrays)
        mean = np.nansum(bad, axis=1) / np.where(judged, judged, np.nan)
        faults = (known & (chance * judged[:, None] < FALSE_ALARM)).sum(axis=1)
        wanted = rows(among).sum(axis=1)
        return Worst(value, mcse, behind, most, mean, places[at], judged, wanted, faults)

    # No estimate can be near a log ratio that is infinite.
    finite, coverage, power = abs(summary["truth"]) < np.inf, summary["coverage"], summary["power"]
    with np.errstate(invalid="ignore", divide="ignore"):
        so_biased = 2 * stdtr(estimates - 1, -abs(rows(bias)) / rows(summary["bias_mcse"]))
    so_few = _chance_of_so_few(rows(coverage), trials["coverage"], rows(tests.confidence))
    so_many = _chance_of_so_few(1 - rows(power), completed, 1 - rows(tests.level))
    return {
        "bias": worst("bias", abs(bias), finite, so_biased),
        "coverage": worst("coverage", tests.confidence - coverage, finite, so_few),
        "power": worst("power", -power, tests.alternative_holds, np.ones(places.shape)),
        "type_1": worst("power", power - tests.level, tests.null_holds, so_many),
    }


def _chance_of_so_few(share: Floats, trials: Ints, expected: Floats) -> Floats:
    return bdtr(np.round(share * trials), trials, expected)
