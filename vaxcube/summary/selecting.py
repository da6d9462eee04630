"""`--where KEY=VALUE`: slicing a cube from the command line."""

from collections.abc import Iterable

import xarray as xr

from vaxcube.errors import StudyError
from vaxcube.study.grid import find_label
from vaxcube.study.overrides import split_setting
from vaxcube.text import fold, show, suggest


def select(cube: xr.Dataset, conditions: Iterable[str]) -> xr.Dataset:
    """Keep the named values of each named axis. An axis named twice keeps both."""
    return cube.isel(places_of(cube, conditions, "--where"))


def places_of(cube: xr.Dataset, conditions: Iterable[str], option: str) -> dict[str, list[int]]:
    dims = {fold(str(dim)): str(dim) for dim in cube["status"].dims}
    kept: dict[str, list[int]] = {}
    for condition in conditions:
        key, value = split_setting(condition, option)
        if fold(key) not in dims:
            hint = suggest(key, dims.values())
            raise StudyError(f"{option} {condition}: the cube has no axis {key}. {hint}")
        dim = dims[fold(key)]
        labels = cube[dim].values.tolist()
        if (literal := condition.partition("=")[2].strip()) in labels:
            value = literal
        values = value if isinstance(value, list) and show(value) not in labels else [value]
        kept.setdefault(dim, []).extend(find_label(dim, labels, each) for each in values)
    return {dim: sorted(set(places)) for dim, places in kept.items()}
