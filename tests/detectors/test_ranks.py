"""The kernels' own sorting, against Python's."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from queuewatch.detectors.ranks import insert_sorted


@given(st.lists(st.integers(-5, 5), max_size=20))
def test_values_are_kept_in_order(values):
    ordered, count = np.empty(len(values)), 0
    for value in values:
        count = insert_sorted(ordered, count, value)
    assert ordered[:count].tolist() == sorted(values)
