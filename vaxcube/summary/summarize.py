"""Reducing a cube's replicates to performance measures."""

import re
from collections import defaultdict
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from vaxcube.core.measures import COUNTS, MEASURES, is_completed, measure, moments, proportion
from vaxcube.cube.variables import RESULTS, TRUTH_ARRAYS
from vaxcube.study.loading import load_study
from vaxcube.summary.empirical_power import against_null
from vaxcube.summary.reading import other_sizes, read_by_slab, with_mcse, with_replicates
from vaxcube.summary.truth import with_estimand


def summarize(
    cube: xr.Dataset,
    null: Mapping[str, Any] | None = None,
    alpha: float = 0.05,
    by: str = "p_value",
    *,
    estimand: str | None = None,
    estimand_time: float | str | None = None,
) -> xr.Dataset:
    """The performance measures of a cube, or of any slice of one, each with its `_mcse`.

    It reads a part at a time, so the cube may be far larger than memory. With `null`, the
    measures include `empirical_power`; `alpha` and `by` are that function's.
    """
    cube = with_estimand(with_replicates(cube, [*RESULTS, "truth"]), estimand, estimand_time)
    table = _measures(cube) | _halts_spread(cube) | _output_means(cube) | _stops(cube)
    if null is not None:
        table |= against_null(cube, null, alpha, by)
    coords = {name: c for name, c in cube.coords.items() if "replicate" not in c.dims}
    return xr.Dataset(table, coords, cube.attrs)


def _measures(cube: xr.Dataset) -> dict[str, xr.Variable]:
    sizes = other_sizes(cube["status"].variable)
    truth = cube["truth"].variable
    if "replicate" in truth.dims:  # `where` and `concat` spread it over the replicates
        truth = truth.max("replicate")
    truths = truth.set_dims(sizes).transpose(*sizes).to_numpy()
    meanings: dict[str, str] = {}
    for name, meaning in MEASURES.items():
        meanings |= {name: meaning, f"{name}_mcse": f"Monte Carlo standard error of {name}"}
    table = {name: np.full(truths.shape, np.nan) for name in meanings}
    table |= {name: np.zeros(truths.shape, np.int64) for name in COUNTS}
    results = {name: cube[name].variable for name in RESULTS}
    for slab, values in read_by_slab(results, sizes, cube.sizes["replicate"]):
        for name, part in measure(values, np.asarray(truths[slab])).items():
            table[name][slab] = part
    meanings |= COUNTS | {"truth": "true value"}
    return {
        name: xr.Variable(list(sizes), values, {"long_name": meanings[name]})
        for name, values in ({"truth": truths.copy()} | table).items()
    }


def _halts_spread(cube: xr.Dataset) -> dict[str, xr.Variable]:
    if "halting_efficacy" not in cube or not (cube["estimand"] == "combined").any():
        return {}
    sizes = other_sizes(cube["status"].variable)
    shares = np.full((2, *sizes.values()), np.nan)
    needed = {name: cube[name].variable for name in ("lower", "status", "halting_efficacy")}
    needed["is_combined"] = (cube["estimand"] == "combined").variable
    for slab, part in read_by_slab(needed, sizes, cube.sizes["replicate"]):
        judged = is_completed(part["status"]) & part["is_combined"]
        shares[(slice(None), *slab)] = proportion(part["lower"] > part["halting_efficacy"], judged)
    meaning = "share of trials whose lower limit is above the efficacy that halts spread"
    return with_mcse("halts_spread", meaning, sizes, shares)


def _output_means(cube: xr.Dataset) -> dict[str, xr.Variable]:
    """`mean_cases`, `mean_duration` and so on, for each variable that describes a whole trial."""
    facts = {
        str(name): array.variable
        for name, array in cube.data_vars.items()
        if "replicate" in array.dims
        and name not in (*RESULTS, *TRUTH_ARRAYS)
        and array.dtype.kind in "biuf"
    }
    if "enrolled" in facts:  # a flag has no NaN of its own to say that it is pending
        done = facts["enrolled"].notnull()
        facts |= {name: flag.where(done) for name, flag in facts.items() if flag.dtype.kind == "b"}
    if {"cases_vaccine", "cases_control"} <= facts.keys():
        cases = facts["cases_vaccine"] + facts["cases_control"]
        cases.attrs = {"long_name": "cases counted in both arms"}
        facts = {"cases": cases} | facts
    by_dims: dict[Hashable, dict[str, xr.Variable]] = defaultdict(dict)
    for name, variable in facts.items():
        by_dims[variable.dims][name] = variable
    table: dict[str, xr.Variable] = {}
    for alike in by_dims.values():
        table |= _means(alike, cube.sizes["replicate"])
    return table


def _stops(cube: xr.Dataset) -> dict[str, xr.Variable]:
    """`stop_at_look_1` and so on, if any cell has interim looks."""
    if "look" not in cube or (looks := _most_looks(cube)) < 2:
        return {}
    sizes = other_sizes(cube["look"].variable)
    shares = np.full((looks, 2, *sizes.values()), np.nan)
    for slab, part in read_by_slab({"look": cube["look"].variable}, sizes, cube.sizes["replicate"]):
        for place in range(looks):
            found = proportion(part["look"] == place + 1, ~np.isnan(part["look"]))
            shares[place][(slice(None), *slab)] = found
    table: dict[str, xr.Variable] = {}
    for look, pair in enumerate(shares, start=1):
        meaning = f"share of trials that stop at look {look}"
        table |= with_mcse(f"stop_at_look_{look}", meaning, sizes, pair)
    return table


def stop_names(summary: xr.Dataset) -> list[str]:
    return [str(name) for name in summary if re.fullmatch(r"stop_at_look_\d+", str(name))]


def _most_looks(cube: xr.Dataset) -> int:
    """From the study, so that a look at which no trial stopped is there too."""
    if "study" not in cube.attrs:
        return int(cube["look"].max().fillna(0))
    grid = load_study(cube).grid
    settings = (grid.fixed, *(point for axis in grid.axes for point in axis.points))
    return max(len(setting.get("looks", ())) for setting in settings)


def _means(facts: Mapping[str, xr.Variable], replicates: int) -> dict[str, xr.Variable]:
    sizes = other_sizes(next(iter(facts.values())))
    means = {name: np.full((2, *sizes.values()), np.nan) for name in facts}
    for slab, values in read_by_slab(facts, sizes, replicates):
        for name, part in values.items():
            found = moments(part.astype(float))
            means[name][(slice(None), *slab)] = found.mean, found.mcse
    table = {}
    for name, (mean, error) in means.items():
        attrs = dict(facts[name].attrs)
        attrs["long_name"] = f"mean of: {attrs.get('long_name', name)}"
        table[f"mean_{name}"] = xr.Variable(list(sizes), mean, attrs)
        attrs["long_name"] = f"Monte Carlo standard error of mean_{name}"
        table[f"mean_{name}_mcse"] = xr.Variable(list(sizes), error, attrs)
    return table
