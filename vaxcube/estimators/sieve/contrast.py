"""Testing whether the ratio of vaccine to control differs between categories of cases.

A category is a pathogen's mark, or whether the marker is carried. Wald's tests fail if the table of
cases by category and arm has an empty cell, and exact tests then take their place: given the
margins, one category's vaccine cases are hypergeometric (Fisher 1935).
"""

import math
from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, gammaln

from vaxcube.core.record import Floats, Ints
from vaxcube.core.results import NO_INFORMATION, NOT_CONVERGED, Result, Settings, Status
from vaxcube.estimators.regression.fit import Fitted
from vaxcube.survival.newton import root_finder


class CaseTable(NamedTuple):
    """The cases by category and arm."""

    cases: Ints  # [category, arm]
    #: [category]: the sum over its cases of the log of vaccinees at risk per control at risk.
    log_odds: Floats


def case_table(
    category: Ints, arm: Ints, categories: int, at_risk: Floats | None = None
) -> CaseTable:
    """Tabulate the cases. Without `at_risk`, the odds at risk are equal in every category."""
    cases = np.bincount(2 * category + arm, minlength=2 * categories).reshape(-1, 2)
    if at_risk is None:
        return CaseTable(cases, np.zeros(categories))
    log_odds = np.bincount(category, np.log(at_risk[:, 1] / at_risk[:, 0]), categories)
    return CaseTable(cases, log_odds.astype(np.float64))


def infinite_estimate(
    is_positive: bool, limit: float, one_sided: float, settings: Settings
) -> Result:
    """Return the result for an infinite log ratio: one finite confidence limit, and the test."""
    lower, upper = (limit, math.inf) if is_positive else (-math.inf, limit)
    p_value, reject = min(2 * one_sided, 1.0), one_sided < settings.alpha
    return Result(math.nan, math.nan, lower, upper, p_value, reject, Status.BOUNDARY)


def with_an_empty_cell(table: CaseTable, settings: Settings) -> Result | None:
    """Contrast the second category with the first by Fisher's exact test.

    Return None if both have cases in both arms, so that Wald's test applies.
    """
    (first_control, first_vaccine), (control, vaccine) = table.cases[:2].tolist()
    concordant, discordant = first_control * vaccine, first_vaccine * control
    if concordant and discordant:
        return None
    if not (concordant or discordant):
        return NO_INFORMATION
    weights, _ = _log_weights(CaseTable(table.cases[:2], table.log_odds[:2]))
    is_positive = concordant > 0
    # The table is the most extreme that its margins allow. Count the others from it.
    weights = weights[::-1] - weights[-1] if is_positive else weights - weights[0]
    limit = _exact_limit(weights, settings.alpha)
    one_sided = math.exp(-np.logaddexp.reduce(weights))
    return infinite_estimate(is_positive, -limit if is_positive else limit, one_sided, settings)


def global_p_value(table: CaseTable) -> float:
    """Test each category against the rest, with Bonferroni's correction for discrete tests.

    Each tail adds only its own probability of being as small as the smallest observed, so that rare
    categories cost no power.
    """
    tails, smallest = [], 1.0
    total = CaseTable(table.cases.sum(axis=0), table.log_odds.sum())
    for category in np.flatnonzero(table.cases.any(axis=1)):
        own = CaseTable(table.cases[category], table.log_odds[category])
        pair = CaseTable(
            *(np.array([whole - part, part]) for whole, part in zip(total, own, strict=True))
        )
        weights, observed = _log_weights(pair)
        probabilities = np.exp(weights - np.logaddexp.reduce(weights))
        below, above = probabilities.cumsum(), probabilities[::-1].cumsum()
        tails += [below, above]
        smallest = min(smallest, below[observed], above[-1 - observed])
    return min(
        sum(float(tail.max(initial=0, where=tail <= smallest * (1 + 1e-9))) for tail in tails), 1.0
    )


def _log_weights(pair: CaseTable) -> tuple[Floats, int]:
    """Return the null distribution of the second category's vaccine cases, given the margins.

    The results are the log probability of each possible count, up to a constant, and the position
    of the observed count.
    """
    (first, second), vaccine = pair.cases.sum(axis=1).tolist(), int(pair.cases[:, 1].sum())
    counts = np.arange(max(0, vaccine - first), min(second, vaccine) + 1)
    cells = np.array([counts, second - counts, vaccine - counts, first - vaccine + counts])
    null = pair.log_odds[1] / second - pair.log_odds[0] / first
    return null * counts - gammaln(cells + 1).sum(axis=0), int(pair.cases[1, 1] - counts[0])


def _log_alpha_over_p(data: tuple[Floats, float], log_odds_ratio: float) -> tuple[float, float]:
    """Return log(alpha / p) and its slope, where p is the probability of the first count."""
    weights, log_alpha = data
    counts = np.arange(weights.size)
    tilted = weights + log_odds_ratio * counts
    log_total = float(np.logaddexp.reduce(tilted))
    return log_alpha + log_total, float(counts @ np.exp(tilted - log_total))


_solve_limit = root_finder(_log_alpha_over_p)


def _exact_limit(weights: Floats, alpha: float) -> float:
    """Find the log odds ratio at which the first count, of log weight 0, has probability alpha."""
    start = float(np.min((-math.log(alpha) - weights[1:]) / np.arange(1, weights.size)))
    return _solve_limit((weights, math.log(alpha)), start, -math.inf, math.inf)[0]


#: A log ratio and its variance; NaN if the fit failed.
LogRatio = tuple[float, float]

#: A fit with a variance this large is taken to have diverged.
_DIVERGED = 1e5


def log_ratio_of(fitted: Fitted | None, weights: Floats | None = None) -> LogRatio:
    """Return the first coefficient, or a weighted sum of the first few, with its variance."""
    if fitted is None:
        return math.nan, math.nan
    if weights is None:
        return float(fitted.coefficients[0]), float(fitted.covariance[0, 0])
    used = slice(weights.size)
    variance = weights @ fitted.covariance[used, used] @ weights
    return float(weights @ fitted.coefficients[used]), float(variance)


def two_sided_wald(log_ratio: float, variance: float, settings: Settings) -> Result:
    """Return Wald's confidence interval for a log ratio, and the two-sided test that it is 0."""
    if not 0 < variance < _DIVERGED:
        return NOT_CONVERGED
    se = math.sqrt(variance)
    p_value, margin = math.erfc(abs(log_ratio) / (se * math.sqrt(2))), settings.z * se
    reject = p_value < 2 * settings.alpha
    return Result(log_ratio, se, log_ratio - margin, log_ratio + margin, p_value, reject)


def compare_categories(
    table: CaseTable, log_ratio_in: Callable[[int], LogRatio], settings: Settings
) -> Result:
    """Contrast the second category with the first, and test all categories that have cases.

    `log_ratio_in` gives the log ratio of vaccine to control in one category. It is called only for
    categories with cases in both arms, and its estimates are taken to be independent.
    """
    present = {category: cases for category, cases in enumerate(table.cases.tolist()) if any(cases)}
    if len(present) < 2 or not all(map(any, zip(*present.values(), strict=True))):
        return NO_INFORMATION
    log_ratios = {
        category: log_ratio_in(category) for category, cases in present.items() if all(cases)
    }
    if not all(0 < variance < _DIVERGED for _, variance in log_ratios.values()):
        return NOT_CONVERGED
    pair = with_an_empty_cell(table, settings) or two_sided_wald(
        log_ratios[1][0] - log_ratios[0][0], log_ratios[1][1] + log_ratios[0][1], settings
    )
    if max(present) == 1:
        return pair
    regular = len(log_ratios) == len(present)
    p_value = _wald_p_value(log_ratios.values()) if regular else global_p_value(table)
    status = Status.OK if regular and pair.status == Status.OK else Status.BOUNDARY
    return pair._replace(p_value=p_value, reject=p_value < 2 * settings.alpha, status=status)


def case_only_logit(table: CaseTable, settings: Settings) -> Result:
    """Fit a logit of category on arm, or of arm on category, among the cases.

    Both models are saturated, so the estimates follow directly from the counts.
    """

    def log_odds(category: int) -> LogRatio:
        control, vaccine = table.cases[category].tolist()
        return math.log(vaccine / control), 1 / vaccine + 1 / control

    return compare_categories(table, log_odds, settings)


def _wald_p_value(log_ratios: Collection[LogRatio]) -> float:
    """Test that independent log ratios are all equal, by Wald's chi-square."""
    estimates, variances = np.array(list(log_ratios)).T
    weights = 1 / variances
    common = weights @ estimates / weights.sum()
    return float(chdtrc(len(log_ratios) - 1, weights @ (estimates - common) ** 2))
