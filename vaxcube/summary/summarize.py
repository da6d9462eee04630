"""Reducing a cube's replicates to performance measures."""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from vaxcube.core.measures import (
    COUNTS,
    MEASURES,
    TRUTH_DEPENDENT,
    is_completed,
    measure,
    moments,
    proportion,
)
from vaxcube.cube.variables import RESULTS, TRUTH_ARRAYS, TRUTH_ATTRS
from vaxcube.summary.cells import efficacy_label, study_of
from vaxcube.summary.empirical_power import against_null
from vaxcube.summary.reading import (
    other_sizes,
    read_by_slab,
    with_mcse,
    with_replicates,
    without_replicated_truth,
)
from vaxcube.summary.truth import with_estimand

#: The attribute that names the estimand on each variable that depends on it.
EFFICACY_ESTIMAND = "efficacy_estimand"
#: Programs may read the columns of `summary --csv` by position, so these follow all the others.
_LAST = ("truth_mcse", "bias_eliminated_coverage", "bias_eliminated_coverage_mcse")


def summarize(
    cube: xr.Dataset,
    null: Mapping[str, Any] | None = None,
    alpha: float = 0.05,
    by: str = "p_value",
    *,
    estimand: str | None = None,
    estimand_time: float | str | None = None,
) -> xr.Dataset:
    """Compute the performance measures of a cube, each with its Monte Carlo standard error.

    The cube is read a part at a time, so it may be far larger than memory. Nothing is simulated.

    Parameters
    ----------
    cube : xarray.Dataset
        A cube from `run` or `open_cube`, or any slice of one.
    null : mapping, optional
        Axis values at which the vaccine has no effect, such as ``{"efficacy": 0}``. With it, the
        measures include `empirical_power`.
    alpha : float, default 0.05
        The level of the empirical power. It is used only with `null`.
    by : {"p_value", "estimate"}, default "p_value"
        The statistic by which the empirical power ranks trials.
    estimand : {"peak", "at_time", "average", "cumulative"}, optional
        What estimators of vaccine efficacy are judged against. The default is the study's.
    estimand_time : float or str, optional
        The end of the window of `average` and `cumulative`, in years or as in ``"6 months"``.

    Returns
    -------
    xarray.Dataset
        `truth`, `bias`, `coverage`, `bias_eliminated_coverage`, `power` and the other measures
        over the cube's axes and estimators, each with its error as ``<name>_mcse``. Where the
        null hypothesis holds, `power` is the type I error.

    Raises
    ------
    CubeError
        If `cube` is not a cube, or the estimand needs reference trials that it lacks.
    StudyError
        If the study does not define the estimand.

    Examples
    --------
    Under waning, the Cox model's confidence intervals miss peak efficacy and cover the average.

    >>> import vaxcube
    >>> waning = {"efficacy": 0.6, "waning_half_life": 2, "incidence": 0.1}
    >>> study = {"model": "cohort", "estimators": ["cox"], "parameters": waning}
    >>> cube = vaxcube.run(study, workers=0, progress=False)
    >>> peak = vaxcube.summarize(cube)
    >>> peak["truth"].item(), peak["coverage"].item() < 0.2
    (0.6, True)
    >>> average = vaxcube.summarize(cube, estimand="average")
    >>> round(average["truth"].item(), 3), average["coverage"].item() > 0.85
    (0.433, True)
    """
    cube = with_estimand(with_replicates(cube, [*RESULTS, "truth"]), estimand, estimand_time)
    table = performance_measures(cube) | _halts_spread(cube) | _output_means(cube) | _stops(cube)
    if null is not None:
        table |= against_null(cube, null, alpha, by)
    table |= {name: table.pop(name) for name in _LAST}
    # A variable that is taken out of the summary still says what it was judged against.
    label = efficacy_label(cube)
    for name in ("truth", *TRUTH_DEPENDENT, "power"):
        table[name].attrs[EFFICACY_ESTIMAND] = label
    coords = {name: c for name, c in cube.coords.items() if "replicate" not in c.dims}
    return xr.Dataset(table, coords, cube.attrs)


def performance_measures(cube: xr.Dataset) -> dict[str, xr.Variable]:
    """Compute the true value, the measures and the counts of each cell and estimator."""
    cube = without_replicated_truth(with_replicates(cube, [*RESULTS, "truth"]))
    sizes = other_sizes(cube["status"].variable)
    # The true values of a cube without `truth_mcse` are all exact.
    truth, truth_mcse = (
        array.variable.set_dims(sizes).transpose(*sizes).to_numpy().astype(float)
        for array in (cube["truth"], cube.get("truth_mcse", xr.DataArray(0.0)))
    )
    meanings: dict[str, str] = {}
    for name, meaning in MEASURES.items():
        meanings |= {name: meaning, f"{name}_mcse": f"Monte Carlo standard error of {name}"}
    table = {"truth": truth, "truth_mcse": truth_mcse}
    table |= {name: np.full(truth.shape, np.nan) for name in meanings}
    table |= {name: np.zeros(truth.shape, np.int64) for name in COUNTS}
    results = {name: cube[name].variable for name in RESULTS}
    for slab, values in read_by_slab(results, sizes, cube.sizes["replicate"]):
        found = measure(values, np.asarray(truth[slab]), np.asarray(truth_mcse[slab]))
        for name, part in found.items():
            table[name][slab] = part
    meanings |= COUNTS | {name: attrs["long_name"] for name, attrs in TRUTH_ATTRS.items()}
    return {
        name: xr.Variable(list(sizes), values, {"long_name": meanings[name]})
        for name, values in table.items()
    }


def _halts_spread(cube: xr.Dataset) -> dict[str, xr.Variable]:
    if "halting_efficacy" not in cube or not (cube["estimand"] == "combined").any():
        return {}
    sizes = other_sizes(cube["status"].variable)
    proportions = np.full((2, *sizes.values()), np.nan)
    needed = {name: cube[name].variable for name in ("lower", "status", "halting_efficacy")}
    needed["is_combined"] = (cube["estimand"] == "combined").variable
    for slab, part in read_by_slab(needed, sizes, cube.sizes["replicate"]):
        judged = is_completed(part["status"]) & part["is_combined"]
        proportions[(slice(None), *slab)] = proportion(
            part["lower"] > part["halting_efficacy"], judged
        )
    meaning = "proportion of trials whose lower limit is above the efficacy that halts spread"
    return with_mcse("halts_spread", meaning, sizes, proportions)


def _output_means(cube: xr.Dataset) -> dict[str, xr.Variable]:
    """Average each trial-level output, giving `mean_cases`, `mean_duration` and so on."""
    outputs = {
        str(name): array.variable
        for name, array in cube.data_vars.items()
        if "replicate" in array.dims
        and name not in (*RESULTS, *TRUTH_ARRAYS)
        and array.dtype.kind in "biuf"
    }
    if "enrolled" in outputs:  # a flag has no NaN of its own to say that it is pending
        done = outputs["enrolled"].notnull()
        outputs |= {
            name: flag.where(done) for name, flag in outputs.items() if flag.dtype.kind == "b"
        }
    if {"cases_vaccine", "cases_control"} <= outputs.keys():
        cases = outputs["cases_vaccine"] + outputs["cases_control"]
        cases.attrs = {"long_name": "cases counted in both arms"}
        outputs = {"cases": cases} | outputs
    by_dims: dict[Hashable, dict[str, xr.Variable]] = defaultdict(dict)
    for name, variable in outputs.items():
        by_dims[variable.dims][name] = variable
    table: dict[str, xr.Variable] = {}
    for alike in by_dims.values():
        table |= _means(alike, cube.sizes["replicate"])
    return table


def _stops(cube: xr.Dataset) -> dict[str, xr.Variable]:
    """Give the probability of stopping at each look, if any cell has interim analyses."""
    if "look" not in cube or (looks := _most_looks(cube)) < 2:
        return {}
    sizes = other_sizes(cube["look"].variable)
    proportions = np.full((looks, 2, *sizes.values()), np.nan)
    for slab, part in read_by_slab({"look": cube["look"].variable}, sizes, cube.sizes["replicate"]):
        for place in range(looks):
            found = proportion(part["look"] == place + 1, ~np.isnan(part["look"]))
            proportions[place][(slice(None), *slab)] = found
    table: dict[str, xr.Variable] = {}
    for look, pair in enumerate(proportions, start=1):
        meaning = f"proportion of trials that stop at look {look}"
        table |= with_mcse(f"stop_at_look_{look}", meaning, sizes, pair)
    return table


def stop_names(names: Iterable[Hashable]) -> list[str]:
    """Pick the stopping probabilities from the names of a summary's variables."""
    return [str(name) for name in names if re.fullmatch(r"stop_at_look_\d+", str(name))]


def _most_looks(cube: xr.Dataset) -> int:
    """Count the study's looks, which include any at which no trial stopped."""
    if (study := study_of(cube)) is None:
        return int(cube["look"].max().fillna(0))
    return max(len(setting.get("looks", ())) for setting in study.settings)


def _means(outputs: Mapping[str, xr.Variable], replicates: int) -> dict[str, xr.Variable]:
    sizes = other_sizes(next(iter(outputs.values())))
    means = {name: np.full((2, *sizes.values()), np.nan) for name in outputs}
    for slab, values in read_by_slab(outputs, sizes, replicates):
        for name, part in values.items():
            found = moments(part.astype(float))
            means[name][(slice(None), *slab)] = found.mean, found.mcse
    table = {}
    for name, (mean, error) in means.items():
        attrs = dict(outputs[name].attrs)
        attrs["long_name"] = f"mean of: {attrs.get('long_name', name)}"
        table[f"mean_{name}"] = xr.Variable(list(sizes), mean, attrs)
        attrs["long_name"] = f"Monte Carlo standard error of mean_{name}"
        table[f"mean_{name}_mcse"] = xr.Variable(list(sizes), error, attrs)
    return table
