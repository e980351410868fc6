import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from queuewatch.web.thinning import Line, break_at_gaps, outline, outline_in_time


@given(st.lists(st.floats(allow_infinity=False), max_size=200), st.integers(1, 40))
def test_every_run_keeps_its_extremes_and_its_gap(numbers, run):
    values = np.array(numbers)
    kept = outline(values, run)
    assert list(kept) == sorted(set(kept))
    assert len(kept) <= 3 * -(-len(values) // run) + 2
    for start in range(0, len(values), run):
        whole, thin = values[start : start + run], values[kept[kept // run == start // run]]
        assert np.isnan(thin).any() == np.isnan(whole).any()
        if not np.isnan(whole).all():
            assert (np.nanmin(thin), np.nanmax(thin)) == (np.nanmin(whole), np.nanmax(whole))


@given(st.lists(st.floats(allow_infinity=False), min_size=1, max_size=300), st.integers(8, 60))
def test_thinning_in_time_keeps_to_its_bound_and_keeps_extremes_and_gaps(numbers, most):
    values = np.array(numbers)
    kept = outline_in_time(Line(1e9 + np.arange(len(values)) ** 1.5, values), most)
    assert len(kept) <= most
    assert np.isnan(values[kept]).any() == np.isnan(values).any()
    for extreme in (np.fmin, np.fmax):
        np.testing.assert_equal(extreme.reduce(values[kept]), extreme.reduce(values))


def test_both_ends_are_kept():
    kept = outline(np.array([5.0, 0, 9, 5, 5, 0, 9, 5]), 8)
    assert list(kept) == [0, 1, 2, 7]


def test_only_a_long_gap_breaks_the_line():
    times, values = break_at_gaps(np.array([0.0, 1, 4, 50]), np.array([1.0, 2, 3, 4]), longest=3)
    np.testing.assert_array_equal(times, [0, 1, 4, 7, 50])
    np.testing.assert_array_equal(values, [1, 2, 3, np.nan, 4])
