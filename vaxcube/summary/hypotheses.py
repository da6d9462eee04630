"""Where a rejection rate is power, and where it is a type I error."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import bdtr

from vaxcube.core.effects import EFFICACY_NAMES
from vaxcube.core.record import Floats, Ints
from vaxcube.study.hypotheses import GLOBAL_TESTS, distance_from_global_null
from vaxcube.summary.cells import over_cells, parameter_values, study_of

#: The probability that a sound estimator is flagged in any of its scenarios.
FAMILY_WISE_ERROR = 0.05
#: The flag on a test that rejects a true null hypothesis too often, and what it means.
LEVEL_FLAG = "‡"
LEVEL_NOTE = f"{LEVEL_FLAG} Its type I error exceeds its level by more than Monte Carlo error."
#: A true value that is computed from several parameters may miss the null by rounding.
_ROUNDING = 1e-9
#: A true value from reference trials counts as null within this many of its standard errors.
_NULL_MARGIN = 3.0


class Hypotheses(NamedTuple):
    """Arrays shaped like `truth`. Where the true value or the null is unknown, neither holds."""

    null_holds: xr.DataArray
    alternative_holds: xr.DataArray
    #: The nominal type I error of the test.
    level: xr.DataArray
    #: The nominal coverage of the confidence interval.
    confidence: xr.DataArray


def hypotheses(data: xr.Dataset) -> Hypotheses:
    """Classify each cell and estimator of a cube or a summary as null or alternative."""
    truth, one_sided = data["truth"], data["estimand"].isin(EFFICACY_NAMES)
    alpha = parameter_values(data, "alpha") + xr.zeros_like(truth)
    effect = (truth - parameter_values(data, "null_efficacy")).where(one_sided, abs(truth))
    effect = effect - _NULL_MARGIN * data.get("truth_mcse", 0.0)
    if tests := GLOBAL_TESTS.intersection(np.ravel(data.coords.get("estimator", [])).tolist()):
        is_ordinary = ~data["estimator"].isin(list(tests)) | truth.isnull()
        effect = effect.where(is_ordinary, _distances_from_global_null(data))
    level = alpha.where(one_sided, 2 * alpha)
    found = (effect <= _ROUNDING, effect > _ROUNDING, level, 1 - 2 * alpha)
    return Hypotheses(*(each.transpose(*truth.dims) for each in found))


def _distances_from_global_null(data: xr.Dataset) -> xr.DataArray:
    if not (study := study_of(data)) or not study.model:
        return xr.DataArray(np.nan)
    return over_cells(data, lambda v: distance_from_global_null(study.cell(v))).astype(float)


def binomial_lower_tail(observed: Floats, trials: Ints, expected: Floats) -> Floats:
    """Give the probability of a proportion as low as that observed, or lower."""
    return bdtr(np.round(observed * trials), trials, expected)


def exceeds_level(summary: xr.Dataset) -> xr.DataArray:
    """Flag the type I errors that are above their level by more than Monte Carlo error explains.

    The test is exact, with Bonferroni's correction for the estimator's number of null cells.
    """
    tests, rate = hypotheses(summary), summary["power"]
    is_null = tests.null_holds & rate.notnull()
    p_value = xr.apply_ufunc(binomial_lower_tail, 1 - rate, summary["completed"], 1 - tests.level)
    null_cells = is_null.sum([dim for dim in is_null.dims if dim != "estimator"])
    return is_null & (p_value * null_cells < FAMILY_WISE_ERROR)
