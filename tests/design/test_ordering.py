"""Sorting, selecting and ranking by buckets, against numpy."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from vaxcube.core.jit import kernel
from vaxcube.survival.ordering import (
    buckets_of,
    count_at_most,
    sort_times,
    value_of_rank,
)

TIMES = st.floats(0, 1e6) | st.integers(0, 3).map(float) | st.floats(0, 1e-310)
#: So many fall in the first bucket that insertion sort gives up.
CLUMPED = [*np.random.default_rng(1).random(3000), 1e6]


@kernel
def sort_select_and_count(values, rank, limit):
    buckets = buckets_of(values, 2)
    ascending, places = sort_times(values, buckets)
    selected = value_of_rank(values, buckets_of(values, 0.25), rank)
    return ascending, places, selected, count_at_most(ascending, buckets, limit)


@pytest.mark.slow
@example(CLUMPED, 1234, 0.5)
@given(st.lists(TIMES, min_size=1, max_size=300), st.integers(0, 10_000), TIMES)
def test_sorting_selecting_and_counting_agree_with_numpy(values, rank, limit):
    times, wanted, rank = np.array(values), np.sort(values), rank % len(values)
    ascending, places, selected, count = sort_select_and_count(times, rank, limit)
    assert ascending.tolist() == times[places].tolist() == wanted.tolist()
    assert sorted(places) == list(range(times.size))
    assert selected == wanted[rank]
    assert count == (times <= limit).sum()


@pytest.mark.parametrize("bad", [-1e-17, np.inf, np.nan, -np.nan])
def test_a_time_that_has_no_bucket_is_refused(bad):
    assert sort_select_and_count(np.array([1.0, -0.0, 0.5]), 1, 0.0)[2:] == (0.5, 1)
    with pytest.raises(ValueError, match="negative or is not finite"):
        sort_select_and_count(np.array([1.0, -0.0, bad]), 1, 0.0)
