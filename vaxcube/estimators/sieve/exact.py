"""Exact tests of cases by level and arm, for tables with an empty cell, where Wald's tests fail.

A level is a mark, or whether the marker is carried. Given the margins, one level's vaccine cases
are hypergeometric (Fisher 1935).
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from vaxcube.core.record import Floats, Ints
from vaxcube.core.results import NO_INFORMATION, Result, Settings, Status
from vaxcube.survival.newton import root_finder


class Tally(NamedTuple):
    cases: Ints  # [level, arm]
    #: [level]: the sum over its cases of the log of vaccinees at risk per control at risk.
    log_odds: Floats


def tally_of(level: Ints, arm: Ints, levels: int, at_risk: Floats | None = None) -> Tally:
    """Without `at_risk`, the odds are taken to be the same at every level."""
    cases = np.bincount(2 * level + arm, minlength=2 * levels).reshape(-1, 2)
    if at_risk is None:
        return Tally(cases, np.zeros(levels))
    log_odds = np.bincount(level, np.log(at_risk[:, 1] / at_risk[:, 0]), levels)
    return Tally(cases, log_odds.astype(np.float64))


def unbounded(rises: bool, limit: float, one_sided: float, settings: Settings) -> Result:
    """For a log ratio whose estimate is infinite: its one finite limit, and the test."""
    lower, upper = (limit, math.inf) if rises else (-math.inf, limit)
    p_value, reject = min(2 * one_sided, 1.0), one_sided < settings.alpha
    return Result(math.nan, math.nan, lower, upper, p_value, reject, Status.BOUNDARY)


def with_an_empty_cell(tally: Tally, settings: Settings) -> Result | None:
    """The second level against the first; None if each has cases in both arms."""
    (first_control, first_vaccine), (control, vaccine) = tally.cases[:2].tolist()
    concordant, discordant = first_control * vaccine, first_vaccine * control
    if concordant and discordant:
        return None
    if not (concordant or discordant):
        return NO_INFORMATION
    weights, _ = _log_weights(Tally(tally.cases[:2], tally.log_odds[:2]))
    rises = concordant > 0
    # The table is the most extreme that its margins allow. Count the others from it.
    weights = weights[::-1] - weights[-1] if rises else weights - weights[0]
    limit, one_sided = _limit(weights, settings.alpha), math.exp(-np.logaddexp.reduce(weights))
    return unbounded(rises, -limit if rises else limit, one_sided, settings)


def global_p_value(tally: Tally) -> float:
    """The smallest tail of any level against the rest, by Bonferroni's bound for discrete tests.

    Each tail adds only its own chance of being that small, so rare levels cost no power.
    """
    tails, smallest = [], 1.0
    total = Tally(tally.cases.sum(axis=0), tally.log_odds.sum())
    for level in np.flatnonzero(tally.cases.any(axis=1)):
        own = Tally(tally.cases[level], tally.log_odds[level])
        pair = Tally(
            *(np.array([whole - part, part]) for whole, part in zip(total, own, strict=True))
        )
        weights, seen = _log_weights(pair)
        chances = np.exp(weights - np.logaddexp.reduce(weights))
        below, above = chances.cumsum(), chances[::-1].cumsum()
        tails += [below, above]
        smallest = min(smallest, below[seen], above[-1 - seen])
    return min(
        sum(float(tail.max(initial=0, where=tail <= smallest * (1 + 1e-9))) for tail in tails), 1.0
    )


def _log_weights(pair: Tally) -> tuple[Floats, int]:
    """The log weight of each possible count of the second level's vaccine cases; which was seen."""
    (first, second), vaccine = pair.cases.sum(axis=1).tolist(), int(pair.cases[:, 1].sum())
    counts = np.arange(max(0, vaccine - first), min(second, vaccine) + 1)
    cells = np.array([counts, second - counts, vaccine - counts, first - vaccine + counts])
    null = pair.log_odds[1] / second - pair.log_odds[0] / first
    return null * counts - gammaln(cells + 1).sum(axis=0), int(pair.cases[1, 1] - counts[0])


def _log_alpha_over_p(data: tuple[Floats, float], log_odds_ratio: float) -> tuple[float, float]:
    """log(alpha / p) and its slope, where p is the probability of the first count."""
    weights, log_alpha = data
    counts = np.arange(weights.size)
    tilted = weights + log_odds_ratio * counts
    log_total = float(np.logaddexp.reduce(tilted))
    return log_alpha + log_total, float(counts @ np.exp(tilted - log_total))


_solve_limit = root_finder(_log_alpha_over_p)


def _limit(weights: Floats, alpha: float) -> float:
    """The log odds ratio at which the first count, of log weight 0, has probability alpha."""
    start = float(np.min((-math.log(alpha) - weights[1:]) / np.arange(1, weights.size)))
    return _solve_limit((weights, math.log(alpha)), start, -math.inf, math.inf)[0]
