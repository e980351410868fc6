"""Backlogs from the length alone, with default settings, as reports from the field had them."""

import re

import numpy as np
import pytest

from queuewatch import Engine, Settings
from tests.stream.feeds import (
    DAY,
    HOUR,
    MINUTE,
    MONDAY,
    between,
    clock,
    days,
    incidents,
    known_limit,
    levels,
    nearly_always,
    office,
    types,
)
from tests.stream.queues import Counted, during, lag, pile, workers


def events_of(times, values, **settings):
    return Engine(Settings(**settings)).feed("q", times, values)


def rises(events, start, end):
    return [each for each in during(events, start, end) if each.direction == "up"]


def some_time(rng, day=4):
    return day * DAY + MINUTE * rng.integers(24 * 60)


@pytest.mark.parametrize("size", [1, 50])
def test_each_dead_letter_is_an_alarm_and_none_is_a_recovery(size):
    def check(rng):
        times, came = days(7, MINUTE), some_time(rng) + np.cumsum(rng.integers(3, 8, 3)) * HOUR
        events = events_of(times, size * np.searchsorted(came, times - MONDAY, side="right"))
        for at in came:
            assert [alarm.cause for alarm in rises(events, at, at + 5 * MINUTE)] == ["spike"]
        assert "recovered" not in types(events)

    nearly_always(check)


def test_a_full_queue_stays_an_incident_and_its_cure_is_no_alarm():
    def check(rng):
        times, start = days(9, MINUTE), some_time(rng)
        cure = start + 40 * HOUR
        wanted = lag(rng, times) + pile(times, start, 40 * HOUR, 2e6, MINUTE)
        events = events_of(times, np.minimum(wanted, 20_000 - rng.integers(4, size=len(times))))
        assert rises(events, start, start + 5 * MINUTE)
        assert not any(during(events, start + HOUR, cure, end) for end in ("recovered", "settled"))
        assert during(events, cure, cure + 10 * MINUTE, "recovered")
        assert not during(events, cure, cure + 3 * HOUR)

    nearly_always(check)


def test_a_long_drain_is_one_incident_and_its_recovery_names_the_level():
    def check(rng):
        times, start = days(7, MINUTE), some_time(rng)
        events = events_of(times, lag(rng, times) + pile(times, start, MINUTE, 3e6, 20 * HOUR))
        assert rises(events, start, start + 2 * MINUTE)
        assert not during(events, start + 15 * MINUTE, start + 23 * HOUR)
        end = during(events, start + MINUTE, np.inf, "recovered")[0]
        assert 0 <= end.time - (MONDAY + start + 20 * HOUR) <= 15 * MINUTE
        assert 100 < end.after < 600
        assert end.summary.endswith(f"about {end.after:.0f}.")

    nearly_always(check)


@pytest.mark.parametrize("later", [2, 10, 25])
def test_a_flood_just_after_an_alarm_is_an_alarm_at_once(later):
    def check(rng):
        times, start = days(6, MINUTE), some_time(rng)
        values = lag(rng, times) * (1 + 1.2 * (times >= MONDAY + start))
        first = during(events_of(times, values), start, start + 6 * HOUR)
        assert first
        flood = first[0].time - MONDAY + later * MINUTE
        events = events_of(times, values + pile(times, flood, MINUTE, 1e6, 10 * HOUR))
        assert "warning" in [each.severity for each in rises(events, flood, flood + 2 * MINUTE)]

    nearly_always(check)


def test_three_outages_in_half_a_day_are_three_incidents_and_no_dip():
    def check(rng):
        times, starts = days(12, MINUTE), some_time(rng, 9) + np.array([0, 5, 11]) * HOUR
        values = lag(rng, times) * (1 + 0.5 * np.cos(2 * np.pi * times / DAY))
        for start, minutes in zip(starts, (25, 100, 15), strict=True):
            values += pile(times, start, minutes * MINUTE, 700 * minutes, minutes * MINUTE / 3)
        events = events_of(times, values)
        found = [rises(events, start, start + 5 * MINUTE) for start in starts]
        assert all(found) and len({alarms[0].incident for alarms in found}) == 3
        assert all(each.direction == "up" for each in during(events, starts[0], starts[2] + HOUR))

    nearly_always(check)


@pytest.mark.parametrize("idle", range(2_000, 2_064, 9))
def test_a_burst_that_begins_with_one_job_is_an_alarm(idle):
    values = np.r_[np.zeros(idle), 1, 400, 400, 100, np.zeros(200)]
    events = events_of(clock(len(values)), values)
    assert rises(events, idle * MINUTE, (idle + 1) * MINUTE)
    assert types(events)[-1] == "recovered"


def test_a_young_stream_that_triples_is_an_alarm():
    def check(rng):
        events = events_of(clock(600, 1), rng.poisson(levels((20, 300), (60, 300))))
        assert rises(events, 300, 320)

    nearly_always(check)


def test_a_dead_consumer_is_a_growing_backlog_within_minutes_and_turns_critical():
    def check(rng):
        queue = workers(rng, 14_000, slice(12_000, None), capacity=0)
        start = 12_000 * queue.interval
        told = during(queue.events(), start, np.inf)
        assert told and told[0].time <= MONDAY + start + MINUTE and len(told) <= 3
        assert (told[-1].cause, told[-1].severity) == ("growing_backlog", "critical")
        assert told[-1].time <= MONDAY + start + 15 * MINUTE  # It is two days old.
        assert told[-1].growth == pytest.approx(100 / queue.interval, rel=0.2)
        assert told[-1].length == queue.lengths[queue.times == told[-1].time]

    nearly_always(check)


def test_a_backlog_that_grows_for_days_never_becomes_the_new_normal():
    def check(rng):
        times, start = days(14, MINUTE), some_time(rng)
        events = events_of(times, lag(rng, times) + pile(times, start, 20 * DAY, 1e6, DAY))
        assert set(types(events[events.index(rises(events, start, np.inf)[-1]) :])) == {"alarm"}
        assert not during(events, start + HOUR, np.inf, "settled")

    nearly_always(check)


@pytest.mark.parametrize("gap", [10 * MINUTE, 6 * HOUR])
def test_a_backlog_that_came_during_a_gap_is_an_alarm_on_its_other_side(gap):
    def check(rng):
        times, start = days(6, MINUTE), some_time(rng)
        values = lag(rng, times) + pile(times, start, gap, 50_000, DAY)
        seen = (times <= MONDAY + start) | (times >= MONDAY + start + gap)
        assert rises(events_of(times[seen], values[seen]), start + gap, start + gap + 2 * MINUTE)

    nearly_always(check)


def test_an_outage_of_a_consumer_that_commits_in_steps_ends_promptly():
    def check(rng):
        times, start = days(3, 10), some_time(rng, 1)
        teeth = rng.poisson(1_000 * (1 + np.arange(len(times)) % 3))
        events = events_of(times, teeth + pile(times, start, HOUR, 360_000, HOUR))
        assert rises(events, start, start + MINUTE)
        assert during(events, start + 2 * HOUR - MINUTE, start + 2 * HOUR + 5 * MINUTE, "recovered")

    nearly_always(check)


@pytest.mark.parametrize("piece", [1, 7, 21])
def test_events_are_dated_by_their_samples_when_the_grid_is_replaced(piece):
    times = np.r_[clock(20, 0.01), clock(1_000, start=MONDAY + MINUTE)]
    values = np.random.default_rng(1).poisson(levels((50, 800), (500, 220)))
    engine, whole = Engine(), events_of(times, values)
    parts = [slice(at, at + piece) for at in range(0, len(times), piece)]
    assert [each for part in parts for each in engine.feed("q", times[part], values[part])] == whole
    assert all(times[0] <= each.time <= times[-1] for each in whole)
    assert rises(whole, times[800] - MONDAY, times[802] - MONDAY)


@pytest.mark.parametrize("hour", [5, 10, 14])
def test_a_backlog_ends_when_it_is_back_at_the_level_of_the_working_day(hour):
    def check(rng):
        times, start = days(17, MINUTE), 15 * DAY + hour * HOUR
        daytime = np.maximum(np.sin(2 * np.pi * ((times - MONDAY) / DAY - 0.25)), 0)
        values = rng.poisson(1_000 + 3_000 * daytime) + pile(times, start, 2 * HOUR, 40_000, HOUR)
        events, drained = events_of(times, values), start + 3 * HOUR
        assert rises(events, start, start + HOUR)[0].change_time > MONDAY + start - HOUR / 2
        assert during(events, drained - 10 * MINUTE, drained + HOUR / 2, "recovered")
        assert not during(events, drained, drained + DAY / 2)

    nearly_always(check)


def test_a_ripple_after_a_huge_backlog_is_no_further_alarm():
    def check(rng):
        times, start = days(5, MINUTE), 4 * DAY
        ripple = start + 6 * HOUR
        standing = 50 * (times >= MONDAY + start) + 500 * (times >= MONDAY + ripple)
        events = events_of(
            times, standing + pile(times, start, HOUR, rng.uniform(1, 2) * 1e6, HOUR)
        )
        assert rises(events, start, start + 5 * MINUTE)
        assert not during(events, start + HOUR, ripple + HOUR)

    nearly_always(check)


def hourly_jobs(rng, times):
    """A nearly empty queue that gets 15,000 jobs every hour, and works them off in 12 minutes."""
    sizes = 15_000 * rng.uniform(0.9, 1.1, len(times))[((times - MONDAY) // HOUR).astype(int)]
    left = np.maximum(1 - (times - MONDAY) % HOUR / (12 * MINUTE), 0)
    return rng.poisson(5, len(times)) + np.round(sizes * left)


def test_a_large_hourly_job_does_not_hide_a_lower_backlog_that_outlasts_it():
    def check(rng):
        times, start = days(12, MINUTE), some_time(rng, day=10)
        stands = (times >= MONDAY + start) & (times < MONDAY + start + 2 * HOUR)
        values = np.maximum(hourly_jobs(rng, times), stands * rng.poisson(5_500, len(times)))
        assert rises(events_of(times, values), start, start + 40 * MINUTE)

    nearly_always(check)


def test_a_reported_change_does_not_hide_a_backlog_that_is_long_but_no_higher_than_a_burst():
    def check(rng):
        times, change = days(12, MINUTE), some_time(rng, day=9)
        start, values = change + 6 * HOUR, rng.poisson(300, len(times))
        values[times >= MONDAY + change] += 20
        values[:: 4 * 60] += 5_000
        values[(times >= MONDAY + start) & (times < MONDAY + start + 2 * HOUR)] += 1_000
        events = events_of(times, values, seasons="off")
        told = rises(events, change, start - 1)
        assert told and not during(events, told[0].time - MONDAY, start, "recovered")
        assert rises(events, start, start + 10 * MINUTE)

    nearly_always(check)


@pytest.mark.parametrize(("lasts", "told"), [(55 * MINUTE, False), (3 * HOUR, True)])
def test_a_short_queue_after_a_cure_is_an_alarm_only_if_it_lasts(lasts, told):
    """An autoscaler takes its extra consumers away slowly."""

    def check(rng):
        times, start = days(13, MINUTE), 11 * DAY + 9 * HOUR
        cure = start + 2 * HOUR
        spare = (times >= MONDAY + cure) & (times < MONDAY + cure + lasts)
        level = office(times, closed=()) * np.where(spare, 0.1, 1)
        events = events_of(
            times, rng.poisson(level) + pile(times, start, 1.5 * HOUR, 5e4, HOUR / 2)
        )
        assert during(events, cure - 5 * MINUTE, cure + 10 * MINUTE, "recovered")
        assert bool(during(events, cure, cure + 3 * HOUR)) == told

    nearly_always(check)


def test_a_job_that_lands_in_an_outage_is_one_more_alarm_of_its_incident():
    def check(rng):
        stop, samples = 3_000, 3_200
        arrivals, capacity = rng.poisson(600, samples), np.full(samples, 3_000)
        capacity[stop], capacity[stop + 1 :] = arrivals[stop] - 50, 0
        arrivals[stop + 40] += 400_000
        alarms = during(Counted(arrivals, capacity).events(), 60 * stop, 60 * samples)
        assert len(during(alarms, 60 * (stop + 30), np.inf)) == 1 == len(incidents(alarms))
        assert alarms[-1].severity == "critical"

    nearly_always(check)


@known_limit("Under a large job, growth takes hours to be far out")
def test_a_backlog_that_grows_under_an_hourly_job_turns_critical():
    def check(rng):
        minutes, slow = np.arange(8 * 1_440), 7 * 1_440
        jobs = np.where(minutes > slow, 30_000, 36_000) * (minutes % 60 == 0)
        capacity = np.where(minutes < slow, 7_200, 1_400)
        queue = Counted(rng.poisson(1_000, len(minutes)) + jobs, capacity)
        queue.lengths += rng.poisson(5, len(minutes))
        alarms = during(queue.events(), 60 * slow, 60 * (slow + 110))
        assert alarms[-1].severity == "critical"

    nearly_always(check)


def test_a_few_jobs_that_are_gone_for_some_minutes_and_come_back_are_one_incident():
    def check(rng):
        times, start = days(15, MINUTE), 14 * DAY
        values = rng.binomial(2, 0.05, len(times)) + 6 * sum(
            between(times, at / DAY, (at + 4 * MINUTE) / DAY) for at in (start, start + 14 * MINUTE)
        )
        events = Engine().feed("q", times, values)
        assert len(incidents(during(events, start - MINUTE, start + HOUR))) == 1
        assert during(events, start + 18 * MINUTE, start + HOUR, "recovered")

    nearly_always(check)


def test_a_settled_sawtooth_is_given_its_mean_level_and_not_that_of_its_last_minutes():
    def check(rng):
        times = days(6, MINUTE)
        teeth = np.where(times < MONDAY + 3 * DAY, 10, 4) * (np.arange(len(times)) % 61)
        values = rng.poisson(teeth).astype(float)
        (settled,) = during(events_of(times, values), 3 * DAY, np.inf, "settled")
        level = float(re.search(r"about (\d+)", settled.summary)[1])
        assert level == pytest.approx(4 * 30, rel=0.1)

    nearly_always(check)


def test_a_backlog_that_fell_and_has_leapt_again_is_not_said_to_be_draining():
    def check(rng):
        start, engine = some_time(rng), Engine()
        times = days(6, MINUTE)
        times = times[times <= MONDAY + start + 2 * HOUR]
        values = lag(rng, times) + pile(times, start, 20 * MINUTE, 20_000, 200 * MINUTE)
        engine.feed("q", times, values)
        assert engine.status("q").drained_in == pytest.approx(100 * MINUTE, rel=0.2)
        engine.feed("q", times[-1:] + MINUTE, values[-1:] + 8000)
        assert engine.status("q").growth >= 0
        assert engine.status("q").drained_in is None

    nearly_always(check)


@pytest.mark.parametrize("age", [7, 21])
@pytest.mark.parametrize("rest", [0.3, 1, 2])
def test_an_outage_of_three_days_is_no_routine_that_would_hide_the_next(age, rest):
    def check(rng):
        start, again = age * DAY, (age + 3.2 + rest) * DAY
        times = days(int(again / DAY) + 2, MINUTE)
        values = lag(rng, times) + pile(times, start, 3.2 * DAY, 2e6, MINUTE)
        events = events_of(times, values + pile(times, again, 3.2 * DAY, 2e6, MINUTE))
        assert any(each.severity != "info" for each in rises(events, again, again + 15 * MINUTE))

    nearly_always(check)


@pytest.mark.parametrize("age", [2, 16])
@pytest.mark.parametrize("lasts", [1.25, 5, 7])
def test_a_backlog_that_grew_for_days_and_is_purged_has_recovered(age, lasts):
    def check(rng):
        start = some_time(rng, age)
        times, purged = days(age + int(lasts) + 3, MINUTE), start + lasts * DAY
        values = lag(rng, times) + pile(times, start, lasts * DAY, 2e5 * lasts, MINUTE)
        events = events_of(times, values)
        assert during(events, purged, purged + 2 * HOUR, "recovered")
        assert not during(events, start, purged + 2 * HOUR, "settled")

    nearly_always(check)
