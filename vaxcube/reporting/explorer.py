"""The data behind a report's surfaces, for its script to draw."""

import base64
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import Colormap, to_hex

from vaxcube.core.measures import PROPORTIONS
from vaxcube.plots.flags import flag_of
from vaxcube.plots.inputs import is_numeric
from vaxcube.plots.labels import axis_title, estimand_name, is_proportion, measure_title, words
from vaxcube.plots.scales import COVERAGES, NOISE, POWER_LINES, SHORTFALL, SIGNED, Z
from vaxcube.plots.style import PALETTE, diverging, sequential
from vaxcube.reporting.contents import Contents
from vaxcube.summary.hypotheses import hypotheses

_FIRST = ("bias", "power", "coverage")
_OF_MONITORING = ("mean_look", "mean_target_reached")
_SHADES = 65


def explorer_data(contents: Contents) -> dict[str, Any]:
    summary, tests = contents.summary, hypotheses(contents.summary)
    names = [str(name) for name in summary.data_vars if not str(name).endswith("_mcse")]
    skipped = _FIRST + (() if contents.is_monitored else _OF_MONITORING)
    names = [name for name in names if name not in skipped and summary[name].notnull().any()]
    nominal = np.unique(tests.confidence)
    return {
        "dims": [_dim(summary[dim], contents.labels[dim]) for dim in contents.dims],
        "estimands": [words(estimand_name(summary, e)) for e in summary["estimand"].values],
        "measures": [_measure(summary, name) for name in (*_FIRST, *names)],
        "nullHolds": _packed(tests.null_holds, "u1"),
        "notApplicable": _packed(contents.not_applicable, "u1"),
        "confidence": float(nominal[0]) if nominal.size == 1 and nominal[0] > 0 else None,
        "noise": NOISE,
        "shortfall": SHORTFALL,
        "z": Z,
        "powerLines": [(power, *style) for power, style in POWER_LINES.items()],
        "diverging": _shades(diverging(-1, 1)),
        "sequential": _shades(sequential()),
        "palette": PALETTE,
    }


def _dim(coordinate: xr.DataArray, labels: list[str]) -> dict[str, Any]:
    numbers = coordinate.values.tolist() if is_numeric(coordinate) else []
    return {
        "name": coordinate.name,
        "title": axis_title(coordinate),
        "labels": labels,
        "numbers": [number for number in numbers if number < np.inf],
    }


def _measure(summary: xr.Dataset, name: str) -> dict[str, Any]:
    error, flag = summary.get(f"{name}_mcse"), flag_of(summary, name)
    if name == "truth" and not summary["truth_mcse"].any():
        error = None
    return {
        "name": name,
        "title": measure_title(summary[name]),
        "isProportion": is_proportion(name),
        "isBinomial": name in PROPORTIONS,
        "isCoverage": name in COVERAGES,
        "isSigned": name in SIGNED,
        "isOfPeople": name.startswith(("mean_cases", "mean_enrolled", "mean_tested")),
        "isCount": summary[name].dtype.kind == "i",
        "values": _packed(summary[name], "<f4"),
        "errors": None if error is None else _packed(error, "<f4"),
        "flagged": _packed(flag.cells, "u1") if flag.cells.any() else None,
        "flag": flag.symbol,
        "flagNote": flag.note,
    }


def _packed(array: xr.DataArray, dtype: str) -> str:
    with np.errstate(over="ignore"):
        return base64.b64encode(array.values.astype(dtype).tobytes()).decode()


def _shades(colours: Colormap) -> list[str]:
    return [to_hex(colour) for colour in colours(np.linspace(0, 1, _SHADES))]
