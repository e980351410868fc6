import math

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from queuewatch.stream.fleet.recent import KEPT, SLOT, Recent, tabulate


@given(st.integers(0, 2**32), st.sampled_from([4.0, 30.0, 100.0]), st.integers(1, 9))
def test_curves_are_those_of_a_naive_twin(seed, pace, batches):
    rng, recent, count = np.random.default_rng(seed), Recent({"a": 0, "b": 1, "c": 2}), 500
    rows = rng.integers(0, 3, count)
    times, lengths = 1e9 + np.cumsum(rng.exponential(pace, count)), rng.uniform(0, 99, count)
    arrived = np.cumsum(rng.uniform(100, 200, count))
    for part in np.array_split(np.arange(count), batches):
        recent.add(tabulate(rows[part], times[part], lengths[part], {"arrived": arrived[part]}))
    grid = times[-1] + pace * np.arange(-400, 5, 7)
    curves = recent.curves("abc", grid)
    for row in range(3):
        by_slot = {math.ceil(times[at] / SLOT): at for at in np.flatnonzero(rows == row)}
        kept = list(by_slot.values())[-KEPT:]
        length, came = (np.interp(grid, times[kept], it[kept]) for it in (lengths, arrived))
        came -= arrived[kept[0]]
        np.testing.assert_allclose(curves.length[row], length, atol=0.01)
        np.testing.assert_allclose(curves.arrived[row], came, atol=0.01)
        went = came - length + lengths[kept[0]]
        np.testing.assert_allclose(curves.completed[row], went, atol=0.02)


def test_one_wild_time_does_not_shut_out_the_samples_after_it():
    recent, row = Recent({"a": 0}), np.zeros(1, np.int64)
    for time, length in (1e9, 1), (5e9, 2), (1e9 + 30, 3), (1e9 + 60, 4):
        recent.add(tabulate(row, np.array([time]), np.array([length]), {}))
    assert recent.curves("a", 1e9 + np.array([30, 60])).length.tolist() == [[3, 4]]
