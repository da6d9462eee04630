"""Power curves that are known exactly, and a search that is answered from them."""

from functools import cache

import numpy as np
from scipy import stats

from vaxcube.sizing.bracketing import SizeRange
from vaxcube.sizing.power_curve import Goal, Totals
from vaxcube.sizing.search import search


def exact_test(cases, efficacy, null=0.0, alpha=0.025):
    """Power of the exact binomial test with equal arms and rare events."""
    under_null, proportion = ((1 - e) / (2 - e) for e in (null, efficacy))
    most = stats.binom.ppf(alpha, cases, under_null) - 1
    return stats.binom.cdf(most, cases, proportion)


def poisson_cases(participants, risk, efficacy):
    """The same when the number of cases is Poisson."""
    cases = np.arange(1, 600)
    mean = np.asarray(participants)[..., None] * risk * (2 - efficacy) / 2
    return stats.poisson.pmf(cases, mean) @ exact_test(cases, efficacy)


def normal(sizes, needed=5000):
    """It is 0.9 at `needed`."""
    return stats.norm.cdf(3.2415 * np.sqrt(sizes / needed) - 1.96)


SIZES = np.arange(1, 100_001)
CURVES = {
    "normal": lambda: normal(SIZES),
    "small": lambda: normal(SIZES, 40.5),
    "bent": lambda: 0.95 * normal(SIZES),
    "knee": lambda: np.minimum(normal(SIZES), 0.915),
    "hump": lambda: 0.92 * np.exp(-(np.log(SIZES / 2900) ** 2)),
    "few cases": lambda: exact_test(SIZES[:5000], 0.8),
    "some cases": lambda: exact_test(SIZES[:5000], 0.6, 0.3),
    "many cases": lambda: exact_test(SIZES[:5000], 0.2),
}


@cache
def curve(name):
    return CURVES[name]()


def first_to_reach(powers, goal):
    return int(np.argmax(powers >= goal)) + 1


def answered(powers, seed, goal=0.9, replicates=4000, is_sawtooth=False, confirming=None):
    """The outcome and each request. Sizes in one stream share about half their random numbers.

    The first confirmation is answered from the curve `confirming`, if one is given.
    """

    def uniforms(*key):
        return np.random.default_rng([seed, len(key), *key]).random((2, replicates))

    def totals(size, stream, start, stop):
        (common, _), (own, choice) = uniforms(*stream), uniforms(*stream, 0, size)
        draws = np.where(choice < 0.5, common, own)[start:stop]
        truth = powers if stream or confirming is None else confirming
        return Totals(stop - start, int((draws < truth[size - 1]).sum()))

    steps = search(Goal(goal, replicates), SizeRange(2, len(powers), lambda _: False, is_sawtooth))
    asked, all_totals = [], None
    try:
        while True:
            requests = steps.send(all_totals)
            asked += requests
            all_totals = [totals(*request) for request in requests]
    except StopIteration as end:
        return end.value, asked
