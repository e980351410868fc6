"""A fault is found whatever came before it: another fault, or a change that has lasted."""

import numpy as np
import pytest

from queuewatch import Engine, Settings
from queuewatch.sim.production.model import Queue
from queuewatch.sim.production.shapes import SHAPES
from tests.stream.feeds import (
    DAY,
    HOUR,
    MINUTE,
    MONDAY,
    alarms,
    between,
    days,
    nearly_always,
    types,
)
from tests.stream.queues import Counted, during, pile

TIMES = days(7, MINUTE)
FIRST = 4 * DAY


def span(start, lasts):
    return between(TIMES, start / DAY, (start + lasts) / DAY)


def pipeline(rng, stops, gain=1.0):
    """The events of a queue in which 100 jobs a minute each take three minutes."""
    rate = np.full(len(TIMES), 100.0) * gain
    for start in stops:
        rate[span(start, 1.5 * HOUR)] = 0
    arrived = np.cumsum(rng.poisson(rate)).astype(float)
    completed = np.r_[np.zeros(3), arrived[:-3]]
    return Engine().feed("q", TIMES, arrived - completed, arrived=arrived, completed=completed)


def causes(events, start, lasts=10 * MINUTE):
    return [alarm.cause for alarm in during(events, start, start + lasts)]


@pytest.mark.parametrize("first", [8 * HOUR, FIRST])
def test_producers_that_stop_twice_are_an_alarm_twice(first):
    def check(rng):
        starts = first, first + 31 * HOUR
        events = pipeline(rng, starts)
        assert all("producers_stopped" in causes(events, start) for start in starts)
        assert "recurring" not in types(events)

    nearly_always(check)


def test_a_backlog_that_passes_a_limit_first_is_not_taken_for_the_first_days():
    def check(rng):
        values = rng.poisson(300 + 150 * span(FIRST, 2 * HOUR)).astype(float)
        ages = np.where(span(FIRST - MINUTE, MINUTE), 31.0, rng.uniform(1, 5, len(TIMES)))
        events = Engine(Settings(max_wait=30)).feed("q", TIMES, values, age=ages)
        assert causes(events, FIRST - MINUTE)[0] == "over_limit"
        assert not during(events, FIRST, FIRST + DAY, "recurring")

    nearly_always(check)


def test_a_long_wait_is_no_return_from_a_settled_fall():
    def check(rng):
        start, ages = FIRST + 2 * DAY, rng.uniform(1, 5, len(TIMES))
        ages[span(start, HOUR)] = MINUTE * np.arange(1, 1 + span(start, HOUR).sum())
        values = rng.poisson(np.where(TIMES < MONDAY + FIRST, 300, 200))
        events = Engine().feed("q", TIMES, values, age=ages)
        assert during(events, FIRST, start, "settled")
        assert [alarm.statistic for alarm in during(events, start, start + 10 * MINUTE)] == ["flow"]

    nearly_always(check)


def test_a_backlog_that_climbs_slowly_from_a_rest_is_an_alarm_again():
    def check(rng):
        start = FIRST + 6 * HOUR + MINUTE * rng.integers(60)
        level = 300 + 10_000 * span(FIRST, DAY) + pile(TIMES, start, 4 * HOUR, 12_000, HOUR)
        events = Engine().feed("q", TIMES, level + rng.normal(0, 100, len(TIMES)))
        assert during(events, FIRST, start)[-1].severity == "warning"
        assert during(events, start, start + 2 * HOUR)

    nearly_always(check)


def test_a_backlog_that_drains_and_then_outgrows_its_peak_is_an_alarm_again():
    def check(rng):
        again = FIRST + 2.5 * HOUR
        capacity = np.where(span(FIRST, HOUR) | span(again, 2 * HOUR), 0, 135)
        events = Counted(rng.poisson(100, len(TIMES)), rng.poisson(capacity)).events()
        assert not during(events, FIRST + HOUR, again)
        assert not during(events, FIRST, again + 2 * HOUR, "recovered")
        assert len(during(events, again, again + HOUR)) == 1

    nearly_always(check)


def test_the_ever_higher_teeth_of_an_autoscalers_first_morning_are_not_each_a_relapse():
    mornings = (Queue(SHAPES["autoscaled pool"], 1, seed).run() for seed in range(10))
    told = [len(alarms(Engine().feed("q", each.time, each.length), -np.inf)) for each in mornings]
    assert np.mean(told) <= 8


def test_producers_that_stop_during_a_critical_backlog_are_named_once_it_has_drained():
    def check(rng):
        start = FIRST + 3 * HOUR
        arrivals = np.where(span(start, 3 * HOUR), 0, 100)
        capacity = np.where(span(FIRST, 2 * HOUR), 0, 135)
        queue = Counted(rng.poisson(arrivals), rng.poisson(capacity))
        assert causes(queue.events(queue.flows()), start, 1.5 * HOUR) == ["producers_stopped"]

    nearly_always(check)


def test_a_backlog_over_midnight_in_the_first_week_ends_above_a_standing_floor():
    def check(rng):
        start = 3 * DAY - 2.5 * HOUR
        busy = 1.5 + np.sin(2 * np.pi * (TIMES - MONDAY) / DAY - 2)
        healthy = 25_000 + rng.poisson(16 * busy * np.where(TIMES < MONDAY + 2 * DAY, 1, 0.85))
        events = Engine().feed(
            "q", TIMES, healthy + pile(TIMES, start, 1.5 * HOUR, 80_000, 1.5 * HOUR)
        )
        assert during(events, start + 2.9 * HOUR, start + 3.5 * HOUR, "recovered")

    nearly_always(check)
