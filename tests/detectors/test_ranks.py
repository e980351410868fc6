"""The kernels' own order statistics, against Python's."""

import statistics

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from queuewatch.detectors.ranks import gather, kth_largest, median

some_values = st.lists(st.integers(-5, 5).map(float), min_size=1, max_size=20)


@given(some_values, st.integers(1, 25))
def test_the_kth_largest_is_that_of_the_sorted_values_or_their_least(values, k):
    expected = sorted(values, reverse=True)[min(k, len(values)) - 1]
    assert kth_largest(np.array([*values, 99.0]), len(values), k) == expected


@given(some_values)
def test_the_median_is_pythons(values):
    assert median(np.array(values), len(values)) == statistics.median(values)


def test_only_known_values_are_gathered():
    known = np.zeros(4)
    assert gather(np.array([0, 1, 2, np.nan, 4, 5, 6, 7]), 1, 7, 2, known) == 2
    assert known[:2].tolist() == [1, 5]
