"""Power against a simulated null, for tests whose nominal level cannot be trusted."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from vaxcube.core.effects import EFFICACY_NAMES
from vaxcube.core.kinds import Fraction, Label, plain
from vaxcube.core.measures import is_completed, proportion
from vaxcube.core.record import Floats
from vaxcube.core.results import Status
from vaxcube.errors import CubeError
from vaxcube.study.grid import find_label
from vaxcube.summary.reading import other_sizes, read_by_slab, with_mcse, with_replicates
from vaxcube.text import fold, suggest

_ALPHA, _BY = Fraction(gt=0, lt=1), Label("p_value", "estimate")


def empirical_power(
    cube: xr.Dataset, null: Mapping[str, Any], alpha: float = 0.05, by: str = "p_value"
) -> xr.DataArray:
    """Compute power with the critical value taken from simulated null cells.

    The power is the proportion of p-values strictly below the `alpha` quantile of those in the
    matching null cell. Failed fits rank last.

    Parameters
    ----------
    cube : xarray.Dataset
        A cube, or a slice of one that includes the null cells.
    null : mapping
        The value of one or more axes at which the vaccine has no effect. A cell's null cell has
        those values, and the cell's own on the other axes.
    alpha : float, default 0.05
        The type I error that the critical value gives in the null cell.
    by : {"p_value", "estimate"}, default "p_value"
        With "estimate", the highest efficacy ranks first, or the log ratio furthest from 0.

    Returns
    -------
    xarray.DataArray
        The power of each cell and estimator. `summarize` also gives its Monte Carlo error.

    Raises
    ------
    CubeError
        If `null` names an axis that the slice lacks.

    Examples
    --------
    >>> import vaxcube
    >>> study = {"model": "cohort", "estimators": ["cox"], "grid": {"efficacy": [0, 0.8]}}
    >>> cube = vaxcube.run(study, workers=0, progress=False)
    >>> power = vaxcube.empirical_power(cube, null={"efficacy": 0})
    >>> power.sel(efficacy=0).item() <= 0.05, power.sel(efficacy=0.8).item()
    (True, 1.0)
    """
    cube = with_replicates(cube, ["status", "p_value", "estimate"])
    coords = {name: c for name, c in cube["status"].coords.items() if "replicate" not in c.dims}
    power = against_null(cube, null, alpha, by)["empirical_power"]
    return xr.DataArray(power, coords, name="empirical_power")


def against_null(
    cube: xr.Dataset, null: Mapping[str, Any], alpha: float, by: str
) -> dict[str, xr.Variable]:
    """Give the empirical power and its Monte Carlo error, which includes the critical value's."""
    alpha, by = _ALPHA.argument("alpha", alpha), _BY.argument("by", by)
    places, sizes = _null_places(cube, null), other_sizes(cube["status"].variable)
    criticals = _reduce(cube.isel(places), by, {}, 3, lambda ranks, _: _criticals(ranks, alpha))
    dims = [dim for dim in sizes if dim not in places]
    known = {str(k): xr.Variable(dims, values) for k, values in enumerate(criticals)}
    pair = _reduce(cube, by, known, 2, _power)
    return with_mcse("empirical_power", f"power against the null cells at {alpha:g}", sizes, pair)


def _null_places(cube: xr.Dataset, null: Mapping[str, Any]) -> dict[str, int]:
    axes = {
        fold(str(d)): str(d) for d in cube["status"].dims if d not in ("estimator", "replicate")
    }
    if not isinstance(null, Mapping) or not null:
        raise CubeError('null must name the cells with no effect, as in {"efficacy": 0}.')
    for name in null:
        if fold(str(name)) not in axes:
            hint = suggest(str(name), axes.values()) if axes else ""
            raise CubeError(f"null: the cube, as it is sliced, has no axis {name}. {hint}".strip())
    named = {axes[fold(str(name))]: plain(label) for name, label in null.items()}
    return {dim: find_label(dim, cube[dim].values.tolist(), label) for dim, label in named.items()}


def _reduce(
    cube: xr.Dataset,
    by: str,
    known: Mapping[str, xr.Variable],
    count: int,
    reduce: Callable[..., Any],
) -> Floats:
    """Reduce the ranks and `known` values of each cell and estimator to `count` numbers."""
    sizes = other_sizes(cube["status"].variable)
    is_signed = cube["estimand"].isin(EFFICACY_NAMES) if "estimand" in cube else xr.DataArray(True)
    needed = {"status": cube["status"].variable, by: cube[by].variable, **known}
    found = np.full((count, *sizes.values()), np.nan)
    needed["is_signed"] = is_signed.variable
    for slab, part in read_by_slab(needed, sizes, cube.sizes["replicate"]):
        found[(slice(None), *slab)] = reduce(_ranks(part, by), [part[name] for name in known])
    return found


def _ranks(part: Mapping[str, NDArray[Any]], by: str) -> Floats:
    """Score the strongest evidence lowest, a failed fit inf, and a trial that is left out NaN."""
    values, status = part[by], part["status"]
    if by == "estimate":
        values = -np.where(part["is_signed"], values, np.abs(values))
    fitted = (status == Status.OK) | (status == Status.BOUNDARY)
    ranked = fitted & ~np.isnan(values)
    is_ranked = (ranked.any(axis=-1) | ~(status == Status.OK).any(axis=-1))[..., None]
    return np.where(is_completed(status) & is_ranked, np.where(ranked, values, math.inf), np.nan)


def _criticals(ranks: Floats, alpha: float) -> Floats:
    """Give the critical value, then the values one standard error of its rank below and above.

    At most a proportion `alpha` of the null lies strictly below it, however few the replicates.
    """
    n = (~np.isnan(ranks)).sum(axis=-1, keepdims=True)
    rank, spread = np.floor(alpha * n + 1e-9), np.ceil(np.sqrt(n * alpha * (1 - alpha)) - 0.5)
    places = np.clip(rank + spread * [0, -1, 1], 0, np.maximum(n - 1, 0)).astype(np.int64)
    return np.moveaxis(np.take_along_axis(np.sort(ranks, axis=-1), places, axis=-1), -1, 0)


def _power(ranks: Floats, criticals: list[Floats]) -> tuple[Floats, Floats]:
    counted = ~np.isnan(ranks) & ~np.isnan(criticals[0])
    (power, error), (low, _), (high, _) = (
        proportion(ranks < value, counted) for value in criticals
    )
    return power, np.hypot(error, (high - low) / 2)
