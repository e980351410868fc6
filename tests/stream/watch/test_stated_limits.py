"""`max_length` and `max_wait`: the user's promise, which nothing learned may overrule."""

import numpy as np
import pytest

from queuewatch import Engine, Settings
from tests.stream.feeds import DAY, HOUR, MINUTE, MONDAY, clock, days, incidents, nearly_always
from tests.stream.queues import during, lag, pile, workers


def events_of(times, values, **settings):
    return Engine(Settings(**settings)).feed("q", times, values)


@pytest.mark.parametrize("at", [0, 5, 40, 3_000])
@pytest.mark.parametrize("settings", [{}, {"learn": 30 * DAY}, {"min_level": 1e6}])
def test_one_sample_over_the_limit_is_critical_at_once_even_while_learning(at, settings):
    times, values = clock(3_200), np.random.default_rng(1).poisson(20, 3_200)
    values[at] = 101
    events = events_of(times, values, max_length=100, **settings)
    (alarm,) = during(events, at * MINUTE, (at + 10) * MINUTE)
    assert alarm.time == times[at]
    assert (alarm.cause, alarm.severity, alarm.length) == ("over_limit", "critical", 101)


def test_a_length_at_the_limit_has_not_passed_it():
    assert events_of(clock(500), np.tile([99, 100], 250), max_length=100) == []


def test_a_nightly_job_over_the_limit_is_never_learned_away():
    def check(rng):
        times, starts = days(12, MINUTE), DAY * np.arange(12) + 3 * HOUR
        values = lag(rng, times) + sum(pile(times, at, MINUTE, 9_000, HOUR) for at in starts)
        events = events_of(times, values, max_length=5_000)
        for start in starts:
            assert "critical" in [each.severity for each in during(events, start, start + MINUTE)]

    nearly_always(check)


def test_a_queue_that_stays_over_the_limit_never_settles():
    times, rng = days(20, 5 * MINUTE), np.random.default_rng(1)
    events = events_of(times, rng.poisson(np.where(times < MONDAY + DAY, 50, 200)), max_length=100)
    assert {each.type for each in events if each.time >= MONDAY + DAY} == {"alarm"}


@pytest.mark.parametrize("level", [90, 100])
def test_a_length_that_hovers_at_the_limit_is_one_incident(level):
    def check(rng):
        times = days(3, MINUTE)
        values = rng.poisson(np.where(times < MONDAY + DAY, 50, level))
        events = events_of(times, values, max_length=100)
        assert len(incidents([each for each in events if each.time >= MONDAY + DAY])) == 1

    nearly_always(check)


@pytest.mark.parametrize("role", ["age", "arrived"])
def test_a_wait_over_its_limit_is_critical(role):
    def check(rng):
        queue = workers(rng, 600, slice(20, None), capacity=0.6)
        events = queue.events(queue.flows(role), max_wait=5 * MINUTE, learn=DAY)
        first, passed = events[0], queue.times[np.argmax(queue.waits > 5 * MINUTE)]
        assert (first.cause, first.severity) == ("over_limit", "critical")
        assert abs(first.time - passed) <= MINUTE and first.wait > 5 * MINUTE

    nearly_always(check)


def test_a_slow_leak_is_a_warning_long_before_it_reaches_the_limit():
    def check(rng):
        times, start = days(16, MINUTE), 5 * DAY
        values = lag(rng, times) + pile(times, start, 12 * DAY, 3_000, DAY)
        events = events_of(times, values, max_length=3_000)
        passed = next(each for each in events if each.cause == "over_limit")
        early = next(each for each in during(events, start, np.inf) if each.severity != "info")
        assert early.severity == "warning" and early.time < passed.time - 3 * DAY

    nearly_always(check)
