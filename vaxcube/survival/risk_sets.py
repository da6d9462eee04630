"""Who was at risk at each case: all that a Cox model of the arm alone depends on."""

import math
from typing import NamedTuple

import numpy as np

from vaxcube.core.jit import inlined, kernel
from vaxcube.core.record import Floats, LifeTable


class RiskSets(NamedTuple):
    """The cases that arose while both arms had someone at risk; the others say nothing."""

    #: For each case, vaccinees at risk per control at risk, after Efron's (1977) rule for ties.
    odds: Floats
    vaccine_cases: int


def risk_sets(table: LifeTable) -> RiskSets:
    return RiskSets(*_odds(table.at_risk, table.cases))


@kernel
def _odds(at_risk: Floats, cases: Floats) -> tuple[Floats, int]:
    everyone = 0.0
    for row in range(cases.shape[0]):
        everyone += cases[row, 0] + cases[row, 1]
    odds = np.empty(int(everyone))
    size, vaccine_cases = 0, 0.0
    for row in range(cases.shape[0]):
        controls, vaccinees = at_risk[row, 0], at_risk[row, 1]
        if controls > 0 and vaccinees > 0:
            tied = cases[row, 0] + cases[row, 1]
            for k in range(int(tied)):
                # Efron takes k / tied of each tied case out of the risk set.
                odds[size] = (vaccinees * tied - k * cases[row, 1]) / (
                    controls * tied - k * cases[row, 0]
                )
                size += 1
            vaccine_cases += cases[row, 1]
    return odds[:size], int(vaccine_cases)


@inlined
def expected_cases(odds: Floats, log_ratio: float) -> tuple[float, float]:
    """The mean and variance of the number of vaccine cases, given the risk sets."""
    ratio = math.exp(log_ratio)
    mean = variance = 0.0
    for case in range(odds.size):
        control = 1 / (1 + ratio * odds[case])
        mean += 1 - control
        variance += control * (1 - control)
    return mean, variance


@kernel
def score_statistic(odds: Floats, vaccine_cases: int, log_ratio: float) -> float:
    """Cox's score test of a log hazard ratio; positive when vaccine cases are too few for it."""
    mean, variance = expected_cases(odds, log_ratio)
    return (mean - vaccine_cases) / math.sqrt(variance) if variance > 0 else -math.inf


@kernel
def cox_mle(odds: Floats, vaccine_cases: int) -> tuple[float, float]:
    """The log hazard ratio and its information, if both arms have cases.

    It is Newton's method, kept inside a bracket.
    """
    low, high = -60.0, 60.0
    log_ratio = math.log(vaccine_cases / (odds.size - vaccine_cases) / odds[odds.size // 2])
    for _ in range(200):
        expected, information = expected_cases(odds, log_ratio)
        step = (vaccine_cases - expected) / information
        if abs(step) < 1e-9:
            return log_ratio + step, information
        if step > 0:
            low = log_ratio
        else:
            high = log_ratio
        log_ratio = log_ratio + step if low < log_ratio + step < high else (low + high) / 2
    return math.nan, math.nan
