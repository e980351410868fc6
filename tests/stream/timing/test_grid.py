"""From uneven samples to a grid, against a plain search; and the interval that is inferred."""

import numpy as np
import pytest

from queuewatch import InputError
from queuewatch.stream.timing.grid import resample
from tests.stream.feeds import DAY, HOUR, MINUTE, MONDAY, clock, engine_with, nearly_always


def inferred(times):
    engine = engine_with()
    engine.feed("q", times, np.ones(len(times)))
    return engine.status("q").interval


@pytest.mark.parametrize("interval", [0.001, 0.1, 0.25, 1, 15, 90, HOUR, DAY])
def test_even_samples_are_their_own_grid(interval):
    values = np.random.default_rng(1).normal(size=5_000)
    start, found, points = resample(clock(5_000, interval), values)
    assert (start, found, inferred(clock(100, interval))) == (MONDAY, interval, interval)
    np.testing.assert_array_equal(points, values)


@pytest.mark.parametrize("interval", [1, 15, MINUTE])
@pytest.mark.parametrize("jitter", [0.002, 0.05])
def test_jitter_changes_neither_the_interval_nor_the_points(interval, jitter):
    def check(rng):
        times = clock(2_000, interval) + rng.uniform(0, jitter * interval, 2_000)
        _, found, points = resample(times, np.arange(2_000))
        assert found == interval
        assert np.array_equal(points, np.arange(2_000))

    nearly_always(check)


def test_outages_and_missed_samples_at_the_start_do_not_change_the_interval():
    times = np.delete(clock(2_000), np.r_[3, 6:500, 505:900, 902])
    assert inferred(times) == resample(times, times)[1] == MINUTE


def test_a_schedule_that_drifts_loses_hardly_a_sample():
    times = clock(5_000, 60.05)
    _, _, points = resample(times, np.arange(5_000), MINUTE)
    assert len(points) == pytest.approx(5_000 * 60.05 / 60, abs=1)
    assert len(set(points)) == 5_000


@pytest.mark.parametrize("interval", [0.3, 1, 5])
def test_a_point_takes_the_last_value_before_it(interval):
    rng = np.random.default_rng(1)
    # Whole sixty-fourths, so that no sample lies within rounding of a point without being on it.
    times = MONDAY + np.cumsum(rng.integers(4, 128, 2_000)) / 64
    values = rng.normal(size=2_000)
    start, _, points = resample(times, values, interval)
    at = start + interval * np.arange(len(points))
    assert at[-1] == pytest.approx(times[-1], abs=interval)
    np.testing.assert_array_equal(points, values[np.searchsorted(times, at + 1e-5) - 1])


def test_samples_at_random_times_get_about_their_mean_gap_and_few_holes():
    def check(rng):
        times = MONDAY + rng.exponential(10, 2_000).cumsum()
        _, interval, points = resample(times, np.ones(2_000))
        assert 4 <= interval <= 20
        assert np.isnan(points).mean() < 0.1

    nearly_always(check)


def test_a_short_gap_holds_the_last_value_and_a_long_one_is_missing():
    kept = np.r_[:50, 52:100, 200:250]
    _, _, points = resample(clock(250)[kept], kept)
    np.testing.assert_array_equal(points, np.r_[:50, 49, 49, 52:100, [np.nan] * 100, 200:250])


@pytest.mark.parametrize(("max_gap", "missing"), [(90, 11), (5 * MINUTE, 10), (HOUR, 0)])
def test_the_longest_gap_that_is_bridged_can_be_set(max_gap, missing):
    engine, kept = engine_with(max_gap=max_gap), np.r_[:50, 51:100, 110:150]
    engine.feed("q", clock(150)[kept], kept)
    assert engine.status("q").missing == missing


def test_the_engine_sees_the_points_of_resample():
    rng, engine = np.random.default_rng(1), engine_with()
    times, values = MONDAY + rng.uniform(1, 20, 500).cumsum(), rng.poisson(50, 500)
    engine.feed("q", times, values)
    start, interval, points = resample(times, values)
    at, seen, _ = engine.recent("q")
    np.testing.assert_array_equal(seen, points[-len(seen) :])
    assert at[-1] == start + interval * (len(points) - 1)


def test_one_absurd_time_allocates_no_giant_grid():
    with pytest.raises(InputError, match="wrong time"):
        resample(np.r_[clock(100, 1), 1e15], np.ones(101))


def test_no_samples_are_refused():
    with pytest.raises(InputError, match="no samples"):
        resample(np.array([]), np.array([]))
