"""The vaccine against the closed forms of its mean protection."""

import math

import numba
import numpy as np
import pytest
from scipy import stats

from tests.support import LEVEL, assert_mean, assert_proportion
from vaxcube.core.streams import Seed, open_stream, philox_key
from vaxcube.design.regimen import draw_protection, regimen_of, susceptibility
from vaxcube.kernels import MODELS


@numba.njit
def _protection_at(vaccine, seed, time):
    response, degrees = open_stream(seed, 0, 0), open_stream(seed, 1, 0)
    values = np.empty(200_000)
    for k in range(values.size):
        values[k] = 1 - susceptibility(vaccine, draw_protection(vaccine, response, degrees), time)
    return values


def protection(time=0.0, **parameters):
    cell = MODELS["epidemic"].cell(parameters)
    return _protection_at(regimen_of(cell), Seed(philox_key(1), 0), time)


@pytest.mark.parametrize("efficacy", [-0.5, 0.0, 0.3, 1.0])
def test_leaky_protects_everyone_alike(efficacy):
    assert protection(efficacy=efficacy, take=0.1) == pytest.approx(efficacy)


@pytest.mark.parametrize(
    ("parameters", "take", "degree"),
    [
        ({"mode": "all_or_none", "take": 0.9}, 0.3, 1.0),
        ({"mode": "mixed"}, 0.75, 0.4),
        ({"mode": "mixed", "take": 0.5}, 0.5, 0.6),
    ],
)
def test_responders_and_their_degree_of_protection(parameters, take, degree):
    values = protection(efficacy=0.3, **parameters)
    assert_proportion(values > 0, take)
    assert values[values > 0] == pytest.approx(degree)


@pytest.mark.parametrize(("efficacy", "sd"), [(0.5, 0.167), (0.2, 0.25), (0.9, 0.05)])
def test_normal_protection_is_truncated_symmetrically(efficacy, sd):
    values = protection(mode="distributional", efficacy=efficacy, protection_sd=sd)
    limit = min(efficacy, 1 - efficacy) / sd
    assert stats.kstest(values, stats.truncnorm(-limit, limit, efficacy, sd).cdf).pvalue > LEVEL


def test_beta_protection_has_the_stated_mean_and_sd():
    values = protection(
        mode="distributional",
        efficacy=0.4,
        take=0.5,
        protection_sd=0.2,
        protection_distribution="beta",
    )
    assert_mean(values, 0.4)
    assert_mean((values[values > 0] - 0.8) ** 2, 0.2**2)


@pytest.mark.parametrize("spread", ["normal", "beta"])
@pytest.mark.parametrize("efficacy", [0.0, 1.0])
def test_no_spread_is_possible_at_the_ends(spread, efficacy):
    values = protection(mode="distributional", efficacy=efficacy, protection_distribution=spread)
    assert (values == efficacy).all()


@pytest.mark.parametrize("waning_shape", ["abrupt", "gradual"])
@pytest.mark.parametrize("time", [0.2, 1.0, 4.0])
def test_waning_counts_from_the_start_of_protection(waning_shape, time):
    waning, onset = math.log(2) / 1.5, 1 / 0.5
    common = {"mode": "mixed", "lag": 0.5, "waning_half_life": 1.5, "waning_shape": waning_shape}
    convolved = onset / (onset - waning) * (math.exp(-waning * time) - math.exp(-onset * time))
    assert_mean(protection(time, **common), 0.5 * convolved)
    after_fixed_lag = 0.5 * math.exp(-waning * (time - 0.5)) if time >= 0.5 else 0.0
    assert_mean(protection(time, lag_shape="fixed", **common), after_fixed_lag)


def test_abrupt_waning_is_all_at_once_and_gradual_is_for_all():
    assert set(protection(2.0, waning_half_life=2.0)) == {0.0, 0.5}
    assert protection(2.0, waning_half_life=2.0, waning_shape="gradual") == pytest.approx(0.25)


def test_who_responds_to_a_weaker_vaccine_responds_to_a_stronger():
    weaker, stronger = (protection(mode="all_or_none", efficacy=e) for e in (0.3, 0.6))
    assert (stronger >= weaker).all()
