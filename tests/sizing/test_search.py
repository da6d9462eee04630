"""The search on power curves that are known exactly."""

import math

import numpy as np
import pytest

from tests.sizing.curves import CURVES, SIZES, answered, curve, first_to_reach, normal
from tests.support import Z
from vaxcube.sizing.parameter import PARTICIPANTS
from vaxcube.sizing.results import REACHED, Row, worst_of

#: Of a power of 0.9 from 4,000 trials.
ERROR = math.sqrt(0.9 * 0.1 / 4000)
SEEDS = [25, pytest.param(500, marks=pytest.mark.exhaustive)]


def assert_covers(covered, what):
    print(f"{what}: {np.mean(covered):.3f} of {len(covered)} intervals cover")
    assert np.mean(covered) >= 0.95 - Z * math.sqrt(0.95 * 0.05 / len(covered))


def trials_in(requests):
    return sum(request.stop - request.start for request in requests)


@pytest.mark.parametrize("seeds", SEEDS)
@pytest.mark.parametrize("name", CURVES)
def test_the_interval_covers_the_first_size_to_reach_the_power(name, seeds):
    powers, truth = curve(name), first_to_reach(curve(name), 0.9)
    searches = [answered(powers, seed, is_sawtooth="cases" in name) for seed in range(seeds)]
    found = [outcome.crossing for outcome, _ in searches]
    assert_covers([bool(x) and x.lower <= truth <= x.upper for x in found], name)
    sizes, lower, upper = np.array(list(filter(None, found))).T
    reached = powers[sizes.astype(int) - 1]
    print(
        f"truth {truth}, median interval {np.median(lower)} to {np.median(upper)}, "
        f"true power {np.percentile(reached, [2.5, 97.5]).round(3)}, "
        f"{np.mean([trials_in(asked) for _, asked in searches]):.0f} trials"
    )
    assert np.all((lower <= sizes) & (sizes <= upper))
    assert np.median(upper / lower) < 1.2
    assert np.mean(reached < 0.9 - Z * ERROR) <= 0.01


@pytest.mark.parametrize("seeds", [10, pytest.param(200, marks=pytest.mark.exhaustive)])
def test_the_worst_cell_s_interval_allows_for_being_the_largest_of_many(seeds):
    covered, truth = [], first_to_reach(curve("normal"), 0.9)
    for seed in range(seeds):
        cells = (answered(curve("normal"), 8 * seed + cell)[0] for cell in range(8))
        _, worst = worst_of([Row(*cell.crossing, status=REACHED) for cell in cells], PARTICIPANTS)
        covered.append(worst.lower <= truth <= worst.upper)
    assert_covers(covered, "the worst of 8 equal cells")


@pytest.mark.parametrize("name", ["normal", "some cases"])
def test_the_confirmation_uses_trials_that_the_search_never_saw(name):
    outcome, (*searched, last) = answered(curve(name), 1, is_sawtooth="cases" in name)
    assert (last.size, last.start, last.stop) == (outcome.size, 0, 4000)
    assert last.stream not in {request.stream for request in searched}


def test_a_size_that_fresh_trials_contradict_is_replaced():
    # The search's own trials overstate the power of every size, as Monte Carlo error might.
    outcome, _ = answered(normal(SIZES), 1, confirming=normal(SIZES, 5600))
    first, _ = answered(normal(SIZES), 1)
    assert outcome.failures > 0
    assert outcome.size > first.size


@pytest.mark.parametrize("plateau", [0, 0.025, 0.5, 0.8])
def test_a_power_that_levels_off_is_given_up_cheaply(plateau):
    for seed in range(10):
        outcome, asked = answered(np.minimum(normal(SIZES), plateau), seed)
        assert outcome.crossing is None
        assert trials_in(asked) < 8000


def test_the_least_size_may_be_enough():
    assert answered(np.ones(100), 1)[0].crossing == (2, 2, 2)
