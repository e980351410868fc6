"""Feeds that go silent, freeze or jump in time."""

import numpy as np
import pytest

from queuewatch.sim import Exponential, Regime, simulate
from tests.stream.feeds import (
    DAY,
    HOUR,
    MINUTE,
    MONDAY,
    YEAR,
    alarms,
    clock,
    engine_with,
    levels,
    nearly_always,
    queue,
    sample_of,
    story,
    types,
    watch,
)


def gauge(samples, seed=1):
    return np.random.default_rng(seed).normal(100, 10, samples)


def without(first, last, samples=2_000):
    kept = np.r_[:first, last:samples]
    return gauge(samples)[kept], clock(samples)[kept]


@pytest.mark.parametrize("gap", [60, 1_000])
def test_a_long_gap_is_stale_then_resumed_and_no_data_is_invented(gap):
    values, times = without(500, 500 + gap)
    engine = engine_with(stale_after=30 * MINUTE)
    events = engine.feed("q", times, values)
    assert [(e.type, sample_of(e.time)) for e in events] == [("stale", 529), ("resumed", 500 + gap)]
    assert events[0].summary == "No data for 30m."
    assert (engine.status("q").points, engine.status("q").missing) == (2_000 - gap, gap)


def test_a_missed_sample_is_bridged_without_a_word():
    values, times = without(500, 501)
    engine = engine_with()
    assert engine.feed("q", times, values) == []
    assert engine.status("q").missing == 0


def test_silence_by_the_clock_is_stale_once_with_the_events_that_a_replay_gives():
    values, times = without(500, 700)
    engine = engine_with(stale_after=30 * MINUTE)
    assert engine.feed("q", times[:500], values[:500], now=50) == []
    assert engine.tick(50 + 29 * MINUTE) == []
    events = engine.tick(50 + 31 * MINUTE)
    assert (types(events), engine.status("q").state) == (["stale"], "stale")
    assert engine.tick(50 + 3 * HOUR) == []
    events += engine.feed("q", times[500:], values[500:], now=50 + 200 * MINUTE)
    assert events == watch(values, times, stale_after=30 * MINUTE)
    assert engine.status("q").state in ("ok", "warning")


def test_a_stream_fed_without_a_clock_never_goes_stale_by_one():
    engine = engine_with()
    engine.feed("q", clock(500), gauge(500))
    assert engine.tick(1e12) == []


def test_a_stream_that_dies_after_a_few_samples_goes_stale():
    engine = engine_with(interval=MINUTE, stale_after=10 * MINUTE)
    engine.feed("q", clock(5), gauge(5), now=0)
    assert types(engine.tick(HOUR)) == ["stale"]


def test_only_repeats_are_no_sign_of_life():
    engine, events = engine_with(stale_after=10 * MINUTE), []
    engine.feed("q", clock(500), gauge(500), now=0)
    for now in range(MINUTE, HOUR, MINUTE):
        events += engine.feed("q", clock(500)[-1:], [100], now=now) + engine.tick(now)
    assert types(events) == ["stale"]


def test_the_clock_releases_samples_that_were_held_for_lateness():
    values = gauge(1_000)
    values[-1] = 1e4
    engine = engine_with(lateness=5 * MINUTE)
    assert engine.feed("q", clock(1_000), values, now=0) + engine.tick(4 * MINUTE) == []
    assert engine.tick(6 * MINUTE) == watch(values) != []


def test_the_clock_fills_in_absent_zeros():
    engine, events = engine_with(absent="zero"), []
    engine.feed("q", clock(1_000), gauge(1_000), now=0)
    for now in range(0, 2 * HOUR, 20):
        events += engine.tick(now)
    assert [(event.type, event.direction) for event in events] == [("alarm", "down")]
    assert events == watch(np.r_[gauge(1_000), np.zeros(120)])
    engine.feed("q", clock(1_120)[-1:], [100], now=2 * HOUR)
    assert (engine.status("q").late, engine.status("q").points) == (0, 1_120)


def test_a_feed_that_slows_down_for_good_is_not_stale_at_every_sample():
    times = np.r_[clock(500, 1), clock(3_000, MINUTE, MONDAY + 600)]
    values = np.random.default_rng(1).poisson(levels((100, 3_000), (200, 500)))
    events = watch(values, times)
    assert types(events).count("stale") <= 10
    assert [event.time >= times[3_000] for event in alarms(events)] == [True]


@pytest.mark.parametrize("frozen_at", ["the last value", "another"])
def test_a_frozen_value_is_stuck_then_resumed_and_is_not_learned(frozen_at):
    def check(rng):
        values = rng.normal(100, 10, 4_000)
        values[2_000:2_600] = values[1_999] if frozen_at == "the last value" else 103
        events = watch(values)
        assert types(events) == ["stuck", "resumed"], story(events)
        assert 2_000 < sample_of(events[0].time) < 2_100
        assert sample_of(events[1].time) == 2_600

    nearly_always(check)


def test_the_time_that_counts_as_stuck_can_be_set():
    values = gauge(2_000)
    values[1_000:1_004] = values[1_500:1_510] = 97
    engine = engine_with(stuck_after=5 * MINUTE)
    events = engine.feed("q", clock(1_510), values[:1_510])
    assert [(event.type, sample_of(event.time)) for event in events] == [("stuck", 1_505)]
    assert events[0].summary == "The value has been frozen at 97 for 5m."
    assert engine.status("q").state == "stuck"


@pytest.mark.parametrize("stuck_after", [None, 30 * MINUTE])
@pytest.mark.parametrize("empty", [0, 1e9])
def test_an_idle_queue_is_not_stuck(stuck_after, empty):
    def check(rng):
        values = empty + np.r_[queue(rng, [0.7], 2_000), np.zeros(1_000)]
        events = watch(values, stuck_after=stuck_after)
        assert "stuck" not in types(events), story(events)
        assert [event.direction for event in alarms(events, 2_000 / 1_440)] == ["down"], story(
            events
        )

    nearly_always(check)


@pytest.mark.parametrize("interval", [0.05, 0.25, 1])
def test_a_finely_sampled_queue_is_not_stuck(interval):
    def check(rng):
        run = simulate(
            [Regime(arrival_rate=0.6, service=Exponential(mean=1))], 20_000 * interval, seed=rng
        )
        values = run.sample(interval)
        assert "stuck" not in types(watch(values, clock(len(values), 1)))

    nearly_always(check)


def test_a_feed_that_is_still_frozen_after_a_gap_is_still_stuck():
    values, times = without(1_200, 1_300)
    values[1_000:] = 97
    engine = engine_with()
    events = engine.feed("q", times, values)
    assert engine.status("q").state == "stuck", story(events)
    assert not alarms(events), story(events)


@pytest.mark.parametrize("at", [0, 3, 15, 1_000])
@pytest.mark.parametrize("ahead", [DAY, 30 * YEAR, 1e300])
@pytest.mark.parametrize("lateness", [0, 5 * MINUTE])
def test_a_stray_time_far_ahead_is_dropped_and_counted(at, ahead, lateness):
    values, times = np.r_[gauge(1_200), gauge(200, 2) + 50], clock(1_400)
    engine = engine_with(lateness=lateness)
    events = engine.feed("q", np.insert(times, at, times[at] + ahead), np.insert(values, at, 1e4))
    events += engine.finish("q")
    assert events == watch(values) != []
    status = engine.status("q")
    assert (status.stray, status.late, status.last_time) == (1, 0, times[-1])


def test_a_stray_time_far_behind_at_the_start_does_not_shift_the_grid():
    values, times = np.r_[gauge(1_200), gauge(200, 2) + 50], clock(1_400) + 17
    events = watch(np.r_[100, values], np.r_[0, times])
    assert [event.time in times for event in alarms(events)] == [True], story(events)


@pytest.mark.parametrize("absent", ["missing", "zero"])
def test_a_feed_that_goes_on_years_later_is_still_watched(absent):
    times = np.r_[clock(1_000), clock(3_000, start=MONDAY + 30 * YEAR)]
    values = gauge(4_000)
    values[-1] = 1e5
    events = watch(values, times, absent=absent)
    assert (events[-1].cause, events[-1].time) == ("spike", times[-1]), story(events)


def test_a_grid_inferred_from_an_opening_burst_is_inferred_again():
    times = MONDAY + np.concatenate([np.arange(20) * 1e-5, 1 + np.arange(500)])
    engine = engine_with()
    assert engine.feed("q", times, np.random.default_rng(1).poisson(9, len(times))) == []
    assert (engine.status("q").interval, engine.status("q").progress) == (1, 1)
