import math

import numpy as np
import pytest

from queuewatch.analysis import compare, compare_feeds, feed_spectrum, period_of, spectrum
from queuewatch.detectors.errors import InputError
from queuewatch.sim import Constant, Regime, simulate
from queuewatch.stream.files import Feed

START = 1_790_000_000.0


def sampled(rate, seed, every=1.0, duration=8_000):
    values = simulate([Regime(arrival_rate=rate)], duration=duration, seed=seed).sample(every)
    return Feed("orders", START + every * np.arange(len(values)), values)


def logged(seed, duration=4_000, **regime):
    run = simulate([Regime(**regime)], duration=duration, seed=seed)
    values = run.sample(1)
    return Feed("calls", np.arange(len(values), dtype=float), values, run.arrivals, run.departures)


@pytest.mark.parametrize("every", [0.1, 1, 15])
def test_even_samples_pass_through_untouched(every):
    a, b = (sampled(0.6, seed, every, duration=8_000 * every) for seed in (1, 2))
    found = compare_feeds(a, b, batches=10)
    assert found.interval == pytest.approx(every)
    assert found.tests == compare(a.values, b.values, batches=10).tests
    assert found.warnings == []


def test_times_rounded_in_print_repeat_no_value():
    feed = sampled(0.6, 1, every=1 / 3)
    found = feed_spectrum(Feed("orders", feed.times.round(3), feed.values))
    assert (found.samples, found.mean) == (24_000, pytest.approx(feed.values.mean()))


def test_a_scrapers_jitter_changes_nothing():
    feed = sampled(0.8, 1, every=15, duration=150_000)
    late = np.random.default_rng(1).uniform(0, 0.3, len(feed.times))
    found = feed_spectrum(Feed("orders", feed.times + late, feed.values))
    expected = spectrum(feed.values, interval=15)
    assert found.correlation_time == pytest.approx(expected.correlation_time, rel=0.02)
    assert found.warnings == []


def test_uneven_samples_are_told_an_interval_that_settles_it():
    feed = sampled(0.5, 1, every=0.25, duration=40_000)
    kept = np.random.default_rng(1).random(len(feed.times)) < 0.2
    uneven = Feed("orders", feed.times[kept], feed.values[kept])
    warning = feed_spectrum(uneven).warnings[0]
    assert "unevenly sampled" in warning
    advised = float(warning.split("--interval ")[1].removesuffix("s."))
    assert feed_spectrum(uneven, interval=advised).warnings == []


def test_a_grid_finer_than_the_samples_is_warned_of():
    assert "repeats its values" in feed_spectrum(sampled(0.5, 1), interval=0.5).warnings[0]


def test_a_long_gap_is_left_out_and_counted():
    feed = sampled(0.5, 1)
    found = feed_spectrum(
        Feed("orders", feed.times + 5_000 * (feed.times > START + 4_000), feed.values)
    )
    assert found.samples == pytest.approx(8_000, abs=50)
    assert "has gaps" in found.warnings[0]


def test_two_rates_of_sampling_meet_at_the_slower():
    found = compare_feeds(sampled(0.6, 1, every=0.5), sampled(0.6, 2, every=2))
    assert found.interval == 2
    assert found.p_value > 0.05
    assert "A every 500ms and B every 2s" in found.warnings[0]


def test_event_logs_get_the_papers_grid_and_the_inter_arrival_test():
    found = compare_feeds(logged(1, arrival_rate=0.7), logged(2, arrival_rate=0.5), batches=40)
    # Events come at 1.7 a second while A is busy, and a batch lasts 100 seconds.
    assert (found.batches[0], found.batch_length) == (40, 4_096)
    assert 0.025 < 1 - math.exp(-1.7 * found.interval) < 0.05
    gaps = found.test("inter_arrival")
    assert (gaps.mean_a, gaps.mean_b) == pytest.approx((1 / 0.7, 1 / 0.5), rel=0.06)
    # A Rayleigh mean over two steps a job. Sampling raises the highest frequencies a little.
    assert 1 < found.test("wafm").mean_a / math.sqrt(math.pi / 4 * 2 * 70) < 1.3


def test_a_log_can_be_compared_with_samples_of_it():
    found = compare_feeds(logged(1, 8_000, arrival_rate=0.6), sampled(0.6, 1))
    assert found.interval == 1
    assert "inter_arrival" not in [test.name for test in found.tests]
    assert found.p_value > 0.5


def test_a_log_shows_its_constant_service_time():
    found = feed_spectrum(logged(1, 100_000, arrival_rate=0.04, service=Constant(20)))
    assert found.peaks[0].period == pytest.approx(20, rel=0.02)


def test_a_period_of_a_log_keeps_earlier_jobs_in_its_length_but_not_in_its_arrivals():
    log = logged(1, arrival_rate=1.2)
    found = compare_feeds(period_of(log, 0, 2_000), period_of(log, 2_000, 4_000))
    assert found.test("batch_means").mean_b == pytest.approx(log.values[2_000:].mean(), rel=0.01)
    later = log.arrivals[(log.arrivals > 2_000) & (log.arrivals < 3_999)]
    assert found.test("inter_arrival").mean_b == pytest.approx(np.diff(later).mean())


@pytest.mark.parametrize(
    ("feed", "interval", "message"),
    [
        (Feed("q", np.array([]), np.array([])), None, "no samples"),
        (Feed("q", np.array([5.0]), np.array([1.0])), None, "too short.* 50"),
        (Feed("q", np.zeros(100), np.arange(100.0)), None, "too short"),
        (Feed("q", np.arange(100.0), np.full(100, np.nan)), None, "too short"),
        (Feed("q", np.arange(100.0), np.arange(100.0)), 1e-9, "wider --interval"),
        (Feed("q", np.append(np.arange(99.0), 1e15), np.arange(100.0)), None, "wrong time"),
        (logged(1, 10, arrival_rate=0.5), None, "at least 25"),
    ],
)
def test_unusable_feeds_are_told_what_is_needed(feed, interval, message):
    with pytest.raises(InputError, match=message):
        feed_spectrum(feed, interval=interval)
