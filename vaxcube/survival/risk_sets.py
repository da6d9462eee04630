"""The risk set at each case, which is all that a Cox model of the arm alone depends on."""

import math
from typing import NamedTuple

import numpy as np

from vaxcube.core.jit import allocating, inlined, kernel, unsigned
from vaxcube.core.record import Floats, LifeTable, LifeTables
from vaxcube.survival.efron import efron_sum
from vaxcube.survival.newton import root_finder


class RiskSets(NamedTuple):
    """The cases that arose while both arms had someone at risk. The others are uninformative."""

    #: For each case, vaccinees at risk per control at risk, after Efron's (1977) rule for ties.
    odds: Floats
    vaccine_cases: int


def risk_sets(table: LifeTable) -> RiskSets:
    return RiskSets(*_odds(table.at_risk, table.cases))


@allocating
def risk_sets_in(tables: LifeTables, place: int) -> tuple[Floats, int]:
    """The fields of `RiskSets` for one of several life tables, for use in a kernel."""
    start, stop = tables.starts[place], tables.starts[place + 1]
    return _odds(tables.at_risk[start:stop], tables.cases[start:stop])


@kernel
def _odds(at_risk: Floats, cases: Floats) -> tuple[Floats, int]:
    odds, size, vaccine_cases = np.empty(cases.shape[0]), 0, 0.0
    for row in range(cases.shape[0]):
        controls, vaccinees = at_risk[row, 0], at_risk[row, 1]
        tied = cases[row, 0] + cases[row, 1]
        if tied != 1:
            return _odds_with_ties(at_risk, cases)
        if controls > 0 and vaccinees > 0:
            odds[unsigned(size)], size = vaccinees / controls, size + 1
            vaccine_cases += cases[row, 1]
    return odds[:size], int(vaccine_cases)


@allocating
def _odds_with_ties(at_risk: Floats, cases: Floats) -> tuple[Floats, int]:
    odds, size, vaccine_cases = np.empty(int(cases.sum())), 0, 0.0
    for row in range(cases.shape[0]):
        controls, vaccinees = at_risk[row, 0], at_risk[row, 1]
        if controls > 0 and vaccinees > 0:
            tied = cases[row, 0] + cases[row, 1]
            for k in range(int(tied)):
                remaining = efron_sum(vaccinees, cases[row, 1], k, tied)
                odds[unsigned(size)] = remaining / efron_sum(controls, cases[row, 0], k, tied)
                size += 1
            vaccine_cases += cases[row, 1]
    return odds[:size], int(vaccine_cases)


@inlined
def expected_cases(odds: Floats, log_ratio: float) -> tuple[float, float]:
    """The mean and variance of the number of vaccine cases, given the risk sets.

    Cases are taken in pairs, which share the division that would otherwise set the pace.
    """
    ratio = math.exp(log_ratio)
    mean = variance = 0.0
    for pair in range(unsigned(odds.size // 2)):
        first, second = ratio * odds[pair + pair], ratio * odds[pair + pair + unsigned(1)]
        inverse = 1 / ((1 + first) * (1 + second))
        control, other_control = (1 + second) * inverse, (1 + first) * inverse
        vaccine, other_vaccine = first * control, second * other_control
        mean += vaccine + other_vaccine
        variance += vaccine * control + other_vaccine * other_control
    if odds.size % 2:
        last = ratio * odds[odds.size - 1]
        mean, variance = mean + last / (1 + last), variance + last / (1 + last) ** 2
    return mean, variance


@kernel
def score_statistics(tables: LifeTables, log_ratio: float) -> Floats:
    """Cox's score statistic for each life table, which at a ratio of 1 is the log-rank statistic.

    It is positive when vaccine cases are too few for the log hazard ratio.
    """
    statistics = np.empty(tables.starts.size - 1)
    for place in range(statistics.size):
        odds, vaccine_cases = risk_sets_in(tables, place)
        mean, variance = expected_cases(odds, log_ratio)
        score = mean - vaccine_cases
        statistics[place] = score / math.sqrt(variance) if variance > 0 else -math.inf
    return statistics


@inlined
def _excess_expected(sets: tuple[Floats, int], log_ratio: float) -> tuple[float, float]:
    """Expected less observed vaccine cases, which is minus the score, and the information."""
    odds, vaccine_cases = sets
    expected, information = expected_cases(odds, log_ratio)
    return expected - vaccine_cases, information


_solve_score_equation = root_finder(_excess_expected)


@kernel
def cox_mle(odds: Floats, vaccine_cases: int) -> tuple[float, float]:
    """The log hazard ratio and its information; NaN unless both arms have cases."""
    start = math.log(vaccine_cases / (odds.size - vaccine_cases) / odds[odds.size // 2])
    return _solve_score_equation((odds, vaccine_cases), start, -60.0, 60.0)
