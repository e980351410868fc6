"""What a history puts right: a wrong guess lasts only until the next fit."""

import numpy as np
import pytest

from queuewatch import Detector, Engine
from tests.stream.feeds import (
    DAY,
    HOUR,
    MINUTE,
    MONDAY,
    between,
    clock,
    days,
    nearly_always,
    office,
    queue,
    story,
    types,
)
from tests.stream.queues import Counted, during, lag, pile, workers


def pages(events, start, end):
    return [each for each in during(events, start, end) if each.severity != "info"]


def severities(events, start, end):
    return {each.severity for each in during(events, start, end)}


def test_a_stream_that_began_in_a_huge_backlog_finds_the_next_days_outage():
    def check(rng):
        times, stop = days(3, MINUTE), DAY + HOUR * rng.uniform(2, 20)
        values = lag(rng, times) + pile(times, -MINUTE, MINUTE, 8e6, 6 * HOUR)
        events = Engine().feed("q", times, values + pile(times, stop, 2 * HOUR, 6e4, HOUR))
        first, *_ = pages(events, stop, stop + HOUR) or [None]
        assert first and first.before < 1_000, story(events)

    nearly_always(check)


def test_wild_readings_hide_no_later_backlog():
    def check(rng):
        times, start = days(5, MINUTE), 4 * DAY + HOUR * rng.uniform(0, 12)
        values = lag(rng, times) + pile(times, start, MINUTE, 3e4, 2 * HOUR)
        values[4_000:4_300:50] = -(2**31)
        assert pages(Engine().feed("q", times, values), start, start + 5 * MINUTE)

    nearly_always(check)


def test_a_day_without_samples_in_a_young_backlog_hides_no_second_one():
    def check(rng):
        times, values = clock(1_400, 15), rng.poisson(100, 1_400).astype(float)
        times[630:] += DAY
        for start in (600, 1_150):
            values[start : start + 60] += 200 * np.arange(60)
        events = Engine().feed("q", times, values)
        assert "settled" not in types(events)
        assert pages(events, times[1_150] - MONDAY, times[1_210] - MONDAY), story(events)

    nearly_always(check)


@pytest.mark.parametrize("counted", [False, True])
def test_a_nightly_outage_that_was_marked_real_is_critical_every_night(counted):
    rng, engine, times = np.random.default_rng(1), Engine(), days(16, MINUTE)
    down = (times >= MONDAY + 8 * DAY) & ((times - MONDAY) % DAY // HOUR == 2)
    queue = Counted(rng.poisson(100, len(times)), rng.poisson(300 * ~down))
    flows, events = queue.flows() if counted else {}, []
    for part in (times < MONDAY + 9 * DAY, times >= MONDAY + 9 * DAY):
        counts = {role: column[part] for role, column in flows.items()}
        events += engine.feed("q", times[part], queue.lengths[part], **counts)
        assert engine.mark("q", during(events, 8 * DAY + 2 * HOUR, np.inf)[-1].incident, "real")
    for night in DAY * np.arange(8, 16) + 2 * HOUR:
        assert "critical" in severities(events, night, night + HOUR)


def test_a_busy_day_is_compared_with_the_days_before_and_not_with_itself():
    def check(rng):
        times = days(14, MINUTE)
        level = 180 * np.where(between(times, 13, 14), 1.7, 1)
        told = during(Engine().feed("q", times, rng.poisson(level)), 13 * DAY, np.inf)
        assert told and all(each.before == pytest.approx(180, rel=0.05) for each in told)

    nearly_always(check)


@pytest.mark.parametrize("later", [6 * HOUR, 10 * DAY], ids=["open", "settled"])
def test_an_outage_upon_a_step_is_critical(later):
    def check(rng):
        times, step = days(8.5 + later / DAY, MINUTE), 8 * DAY
        values = lag(rng, times) + 4_000 * (times >= MONDAY + step)
        events = Engine().feed("q", times, values + pile(times, step + later, DAY, 7e5, HOUR))
        assert bool(during(events, step, step + later, "settled")) == (later > DAY), story(events)
        assert "critical" in severities(events, step + later, step + later + 2 * HOUR)

    nearly_always(check)


def test_a_daily_job_that_does_not_come_is_missed():
    rng, times = np.random.default_rng(1), days(24, MINUTE)
    due = ((times - MONDAY) % DAY // (5 * MINUTE) == 7 * 12) & between(times, 0, 23)
    queue = Counted(rng.poisson(400 * due), rng.poisson(60, len(times)))
    (page,) = pages(queue.events(queue.flows()), 14 * DAY, np.inf)
    assert page.cause == "producers_stopped" and page.time < MONDAY + 23 * DAY + 11 * HOUR


def test_workers_that_keep_office_hours_are_no_news_after_four_weeks():
    rng, times = np.random.default_rng(1), days(42, 5 * MINUTE)
    queue = Counted(rng.poisson(50, len(times)), rng.poisson(2_000 * (office(times) > 6)), 300)
    assert not pages(queue.events(queue.flows()), 28 * DAY, np.inf)


def test_a_feed_that_closes_at_night_is_stale_only_while_it_should_be_open():
    times = days(25, MINUTE)
    times = times[(office(times) > 6) & ~between(times, 23.4, 23.6)]
    events = Engine().feed("q", times, np.random.default_rng(1).poisson(12, len(times)))
    (stale,) = during(events, 15 * DAY, np.inf, "stale")
    assert stale.time < MONDAY + 23.4 * DAY + HOUR


@pytest.mark.parametrize(
    ("level", "peak", "worst"), [(300, 3e5, "warning"), (0, 3, "info")], ids=["batch", "three jobs"]
)
def test_height_alone_is_never_critical(level, peak, worst):
    times = days(9, MINUTE)
    values = np.random.default_rng(1).poisson(level, len(times))
    events = Engine().feed("q", times, values + pile(times, 8 * DAY, MINUTE, peak, HOUR))
    assert severities(events, 8 * DAY, 8 * DAY + 2 * HOUR) == {worst}


def test_a_change_of_four_percent_is_told_and_is_no_page():
    def check(rng):
        times = days(9, MINUTE)
        events = Engine().feed("q", times, rng.poisson(100 + 4 * between(times, 8, 9)))
        assert severities(events, 8 * DAY, np.inf) == {"info"}

    nearly_always(check)


def test_consumers_that_are_dead_from_the_start_need_no_history():
    queue = workers(np.random.default_rng(1), 12_000, slice(None), capacity=0)
    events = queue.events(queue.flows())
    first = pages(events, 0, 15 * MINUTE)[0]
    assert (first.cause, first.severity) == ("consumers_stopped", "critical")
    assert set(types(events)) == {"alarm"} and len(events) <= 4


def test_a_purge_with_the_consumers_still_dead_is_no_recovery():
    queue = workers(np.random.default_rng(1), 10_000, slice(8_000, None), capacity=0)
    queue.lengths[9_000:] -= queue.lengths[9_000]
    events = queue.events(queue.flows())
    assert pages(events, 15 * 8_000, np.inf) and not during(events, 15 * 8_000, np.inf, "recovered")


def test_one_parked_job_is_not_blamed_on_consumers_that_keep_up():
    queue = workers(np.random.default_rng(1), 10_000)
    flows = queue.flows("arrived", "completed", "age")
    flows["age"][8_000:], queue.lengths[8_000:] = 15 * np.arange(2_000), queue.lengths[8_000:] + 1
    told = during(queue.events(flows), 15 * 8_000, np.inf)
    assert told and not {each.cause for each in told} & {"consumers_stopped", "slower_service"}


def test_an_outage_is_dated_in_seconds_after_samples_have_become_sparser():
    def check(rng):
        times, stop = clock(int(1.3 * DAY), 1), 1.2 * DAY
        times = times[(times < MONDAY + DAY) | (times % 15 == 0)]
        events = Engine().feed("q", times, lag(rng, times) + pile(times, stop, HOUR, 6e4, HOUR))
        told = pages(events, stop, stop + HOUR / 2)
        assert told and abs(told[0].change_time - MONDAY - stop) < 4 * MINUTE

    nearly_always(check)


def test_a_clock_that_leaps_ahead_makes_no_wait_a_page():
    queue = workers(np.random.default_rng(1), 12_000)
    queue.times[11_500:] += HOUR
    assert not pages(queue.events(queue.flows()), 15 * 11_500, np.inf)


def test_a_noisy_backlog_that_grows_is_never_said_to_drain():
    rng, engine, times = np.random.default_rng(1), Engine(), days(3.1, MINUTE)
    values = lag(rng, times) + pile(times, 3 * DAY, DAY, 7e4, HOUR)
    engine.feed("q", times[:-100], values[:-100])
    for time, value in zip(times[-100:], values[-100:], strict=True):
        engine.feed("q", [time], [value])
        assert engine.status("q").drained_in is None


def test_an_idle_queue_that_becomes_busy_is_one_alarm_from_a_detector():
    def check(rng):
        events = Detector().update_many(np.r_[np.zeros(3_000), queue(rng, [0.7], 3_000)])
        assert types(events).count("alarm") == 1, [each.summary for each in events]

    nearly_always(check)


def test_a_young_streams_fits_do_not_take_in_a_stall_as_it_grows():
    queue = workers(np.random.default_rng(1), 1_000, slice(140, None), capacity=0, interval=0.1)
    told = during(queue.events(queue.flows()), 14, 24)
    assert "consumers_stopped" in [each.cause for each in told]
