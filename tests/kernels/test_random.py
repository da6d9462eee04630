"""The generators against numpy's, and the samplers against SciPy's distributions."""

import numba
import numpy as np
import pytest
from scipy import stats

from tests.support import LEVEL
from vaxcube.core import distributions
from vaxcube.core.streams import Seed, new_stream, next_bits, open_stream, philox_key, uniform


@numba.njit
def state_and_bits(seed, purpose, index):
    stream = open_stream(seed, purpose, index)
    return stream.copy(), [next_bits(stream) for _ in range(1000)]


@pytest.mark.parametrize(
    ("seed", "replicate", "purpose", "index"),
    [(0, 1, 0, 0), (1, 7, 3, 2), (2**100, 9_999_999, 5, 600)],
)
def test_streams_are_numpys_philox_and_sfc64(seed, replicate, purpose, index):
    state, bits = state_and_bits(Seed(philox_key(seed), replicate), purpose, index)
    # numpy adds one to the counter before it makes a block.
    philox = np.random.Philox(
        np.random.SeedSequence(seed), counter=[replicate - 1, purpose, index, 0]
    )
    assert state.tolist() == philox.random_raw(4).tolist()
    sfc = np.random.SFC64()
    sfc.state = sfc.state | {"state": {"state": state}}
    assert bits == sfc.random_raw(1000).tolist()


def test_neighbouring_seeds_and_replicates_do_not_share_streams():
    states = {
        tuple(new_stream(Seed(philox_key(seed), replicate), purpose))
        for seed in range(8)
        for replicate in range(8)
        for purpose in range(8)
    }
    assert len(states) == 8**3


@numba.njit
def sample(kind, stream, a, b):
    values = np.empty(200_000)
    for k in range(values.size):
        if kind == 0:
            values[k] = distributions.poisson(stream, a)
        elif kind == 1:
            values[k] = distributions.binomial(stream, a, b)
        elif kind == 2:
            values[k] = distributions.beta(stream, a, b)
        elif kind == 3:
            values[k] = distributions.normal_within(stream, a)
        elif kind == 4:
            values[k] = distributions.exponential(stream)
        else:
            values[k] = uniform(stream)
    return values


def drawn(kind, a=0.0, b=0.0):
    return sample(kind, new_stream(Seed(philox_key(1), 0), kind), float(a), float(b))


def assert_counts_follow(values, law):
    edges = np.unique(law.ppf([1e-4, 1e-3, *np.linspace(0.01, 0.99, 50), 1 - 1e-3, 1 - 1e-4]))
    edges = edges[law.sf(edges) > 2e-5]
    expected = np.diff([0, *law.cdf(edges), 1]) * values.size
    seen = np.bincount(np.searchsorted(edges, values), minlength=expected.size)
    assert (values == np.round(values)).all()
    assert stats.chisquare(seen, expected).pvalue > LEVEL


@pytest.mark.parametrize("mean", [0.01, 0.7, 4, 9.9, 10, 19.9, 20, 45, 180, 1e6])
def test_poisson(mean):
    assert_counts_follow(drawn(0, mean), stats.poisson(mean))


@pytest.mark.parametrize(
    ("n", "p"),
    [
        (1, 0.3),
        (5, 0.02),
        (20, 0.5),
        (39, 0.5),
        (40, 0.5),
        (60, 0.9),
        (300, 0.8),
        (3e5, 5e-4),
        (1e9, 0.3),
    ],
)
def test_binomial(n, p):
    assert_counts_follow(drawn(1, n, p), stats.binom(int(n), p))


@pytest.mark.parametrize(("n", "p", "count"), [(0, 0.5, 0), (9, 0, 0), (9, 1, 9)])
def test_a_certain_binomial(n, p, count):
    assert (drawn(1, n, p) == count).all()


@pytest.mark.parametrize(
    ("arguments", "law"),
    [
        ((2, 0.3, 0.6), stats.beta(0.3, 0.6)),
        ((2, 4, 9), stats.beta(4, 9)),
        ((3, 0.4), stats.truncnorm(-0.4, 0.4)),
        ((3, 1.0), stats.truncnorm(-1, 1)),
        ((3, 3), stats.truncnorm(-3, 3)),
        ((4,), stats.expon()),
        ((5,), stats.uniform()),
    ],
)
def test_continuous_samplers(arguments, law):
    assert stats.kstest(drawn(*arguments), law.cdf).pvalue > LEVEL


def test_the_exponentials_far_tail():
    assert_counts_follow(np.floor(drawn(4)), stats.planck(1))
