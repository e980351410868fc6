import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from queuewatch.stream.daemon.archive.thinning import extremes
from queuewatch.web.thinning import Line, break_at_gaps, corners


@given(st.lists(st.floats(allow_infinity=False), max_size=100), st.integers(1, 200))
def test_every_stretch_keeps_its_extremes_and_its_gap(numbers, width):
    line = Line(np.arange(len(numbers)) ** 1.5, np.array(numbers))
    thin = line.at(extremes(line.value, line.time // width))
    assert list(thin.time[:1]) + list(thin.time[-1:]) == list(line.time[:1]) + list(line.time[-1:])
    for stretch in set(line.time // width):
        whole, kept = (each.value[each.time // width == stretch] for each in (line, thin))
        assert len(kept) <= 5
        assert np.isnan(kept).any() == np.isnan(whole).any()
        for extreme in (np.fmin, np.fmax):
            np.testing.assert_equal(extreme.reduce(kept), extreme.reduce(whole))


def test_a_level_keeps_only_its_two_ends():
    line = corners(Line(np.arange(8.0), np.array([1, 1, 1, 2, np.nan, np.nan, np.nan, 2])))
    assert list(line.time) == [0, 2, 3, 4, 6, 7]


def test_only_a_long_gap_breaks_the_line_and_thinning_is_none():
    whole = Line(np.array([0.0, 1, 4, 50, 99]), np.array([1.0, 2, 3, 4, 5]))
    line = break_at_gaps(whole, 3, thinned=np.array([0, 0, 0, np.nan, 1]))
    np.testing.assert_array_equal(line.time, [0, 1, 4, 7, 50, 99])
    np.testing.assert_array_equal(line.value, [1, 2, 3, np.nan, 4, 5])
