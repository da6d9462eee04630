"""Whether the ratio of vaccine to control differs between levels: marks, or carriers and others."""

import math
from collections.abc import Callable, Collection

import numpy as np
from scipy.special import chdtrc

from vaxcube.core.record import Floats
from vaxcube.core.results import NO_INFORMATION, NOT_CONVERGED, Result, Settings, Status
from vaxcube.estimators.regression.fit import Fitted
from vaxcube.estimators.sieve.exact import Tally, global_p_value, with_an_empty_cell

#: A log ratio and its variance; NaN if the fit failed.
Effect = tuple[float, float]

#: A variance this large belongs to a log ratio on its way to infinity.
_DIVERGED = 1e5


def effect_of(fitted: Fitted | None, weights: Floats | None = None) -> Effect:
    """The first coefficient, or a weighted sum of the first few."""
    if fitted is None:
        return math.nan, math.nan
    if weights is None:
        return float(fitted.coefficients[0]), float(fitted.covariance[0, 0])
    used = slice(weights.size)
    variance = weights @ fitted.covariance[used, used] @ weights
    return float(weights @ fitted.coefficients[used]), float(variance)


def two_sided(log_ratio: float, variance: float, settings: Settings) -> Result:
    if not 0 < variance < _DIVERGED:
        return NOT_CONVERGED
    se = math.sqrt(variance)
    p_value, margin = math.erfc(abs(log_ratio) / (se * math.sqrt(2))), settings.z * se
    reject = p_value < 2 * settings.alpha
    return Result(log_ratio, se, log_ratio - margin, log_ratio + margin, p_value, reject)


def across_levels(tally: Tally, effect_at: Callable[[int], Effect], settings: Settings) -> Result:
    """The second level against the first, with a test of all levels that have cases.

    `effect_at` is asked only of levels with cases in both arms. Its answers are independent.
    """
    present = {level: cases for level, cases in enumerate(tally.cases.tolist()) if any(cases)}
    if len(present) < 2 or not all(map(any, zip(*present.values(), strict=True))):
        return NO_INFORMATION
    effects = {level: effect_at(level) for level, cases in present.items() if all(cases)}
    if not all(0 < variance < _DIVERGED for _, variance in effects.values()):
        return NOT_CONVERGED
    pair = with_an_empty_cell(tally, settings) or two_sided(
        effects[1][0] - effects[0][0], effects[1][1] + effects[0][1], settings
    )
    if max(present) == 1:
        return pair
    regular = len(effects) == len(present)
    p_value = _wald_p_value(effects.values()) if regular else global_p_value(tally)
    status = Status.OK if regular and pair.status == Status.OK else Status.BOUNDARY
    return pair._replace(p_value=p_value, reject=p_value < 2 * settings.alpha, status=status)


def among_cases(tally: Tally, settings: Settings) -> Result:
    """A logit of level on arm, or of arm on level. Both are saturated, so they fit the counts."""

    def log_odds(level: int) -> Effect:
        control, vaccine = tally.cases[level].tolist()
        return math.log(vaccine / control), 1 / vaccine + 1 / control

    return across_levels(tally, log_odds, settings)


def _wald_p_value(effects: Collection[Effect]) -> float:
    log_ratios, variances = np.array(list(effects)).T
    weights = 1 / variances
    common = weights @ log_ratios / weights.sum()
    return float(chdtrc(len(effects) - 1, weights @ (log_ratios - common) ** 2))
