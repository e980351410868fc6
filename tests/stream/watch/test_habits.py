"""Backlogs that come back: schedules, habits, and what an operator's verdict changes."""

import numpy as np
import pytest

from queuewatch import Engine, InputError, Settings
from tests.stream.feeds import (
    DAY,
    HOUR,
    MINUTE,
    MONDAY,
    WEEK,
    between,
    days,
    known_limit,
    nearly_always,
    office,
    types,
)
from tests.stream.queues import Counted, during, lag, pile


def with_jobs(rng, times, starts, peak=20_000, lasts=40 * MINUTE):
    piles = (pile(times, at, MINUTE, peak * rng.uniform(0.9, 1.1), lasts) for at in starts)
    return lag(rng, times) + sum(piles)


def watched(times, values, **settings):
    excused = []
    events = Engine(Settings(**settings), on_excused=excused.append).feed("q", times, values)
    return events, excused


def irregular(rng, count):
    """Starts that follow no clock, from the third day on."""
    return 2 * DAY + MINUTE * np.cumsum(rng.integers(3 * 60, 7 * 60, count))


def paged(events, starts):
    return [bool(during(events, start, start + 10 * MINUTE)) for start in starts]


@pytest.mark.parametrize(("period", "first"), [(DAY, DAY + 2 * HOUR), (WEEK, 5 * DAY)])
def test_a_scheduled_job_is_announced_and_then_listed_in_place_of_alarms(period, first):
    def check(rng):
        starts = first + period * np.arange(6)
        times = days((starts[-1] + DAY) / DAY, 2 * MINUTE)
        events, excused = watched(times, with_jobs(rng, times, starts))
        assert paged(events, starts)[0] and not any(paged(events, starts)[3:])
        assert during(events, first, starts[3], "recurring")
        for start in MONDAY + starts[3:]:
            (job,) = [each for each in excused if each.start - HOUR < start < each.end]
            assert (job.reason, job.peak) == ("scheduled", pytest.approx(20_000, rel=0.2))

    nearly_always(check)


@pytest.mark.parametrize(
    ("hour", "peak", "lasts"),
    [(14, 4_000, HOUR), (2, 200_000, 40 * MINUTE), (2, 20_000, 8 * HOUR)],
    ids=["smaller, at another hour", "far higher", "far longer"],
)
def test_a_nightly_job_hides_no_backlog_that_is_unlike_it(hour, peak, lasts):
    def check(rng):
        times, start = days(10, MINUTE), 9 * DAY + hour * HOUR
        values = with_jobs(rng, times, DAY * np.arange(1, 9) + 2 * HOUR)
        events, _ = watched(times, values + pile(times, start, MINUTE, peak, lasts))
        assert during(events, start, start + max(2 * MINUTE, lasts / 3 * (lasts > HOUR)))

    nearly_always(check)


def test_a_job_every_quarter_of_an_hour_is_usual_until_it_is_not_worked_off():
    def check(rng):
        times, stop = days(5, 30), 4 * DAY
        work = np.maximum(3_000 - 10 * (times % (15 * MINUTE)), 0)
        values = rng.poisson(20 + np.where(times < MONDAY + stop, work, 3_000))
        events, _ = watched(times, values)
        assert len(during(events, HOUR, stop)) <= 2
        assert during(events, stop, stop + 5 * MINUTE)

    nearly_always(check)


def test_frequent_backlogs_are_each_an_alarm_or_listed_after_a_notice():
    def check(rng):
        times, starts = days(6, MINUTE), irregular(rng, 12)
        events, excused = watched(times, with_jobs(rng, times, starts))
        assert all(paged(events, starts)[:3]) and not any(paged(events, starts)[5:])
        notice = during(events, 0, np.inf, "recurring")[0]
        assert notice.time < min(each.start for each in excused)
        listed = [any(abs(each.start - MONDAY - at) < HOUR for each in excused) for at in starts]
        assert listed == [not alarmed for alarmed in paged(events, starts)]

    nearly_always(check)


def test_one_small_backlog_does_not_make_the_fourth_outage_usual():
    def check(rng):
        times, (small, *starts) = days(6, MINUTE), irregular(rng, 5)
        values = with_jobs(rng, times, starts, peak=200_000)
        events, _ = watched(times, values + pile(times, small, MINUTE, 2_000, 10 * MINUTE))
        assert all(paged(events, [small, *starts]))

    nearly_always(check)


def notices_after(events, time):
    return [event.summary for event in events if event.type == "recurring" and event.time > time]


@pytest.mark.parametrize("backlogs", [0, 4])
def test_stopped_producers_are_excused_only_after_a_notice_that_names_them(backlogs):
    def check(rng):
        starts = (irregular(rng, backlogs + 7) // MINUTE).astype(int)
        rates = np.tile([[100.0], [160.0]], 6 * 24 * 60)
        for number, start in enumerate(starts):
            rates[int(number < backlogs), start : start + 30] = 0
        queue = Counted(*rng.poisson(rates))
        events = queue.events(queue.flows())
        assert paged(events, MINUTE * starts)[backlogs] and not paged(events, MINUTE * starts)[-1]
        notice = notices_after(events, queue.times[starts[backlogs]])[0]
        assert notice.startswith("Pauses of the producers have come ")

    nearly_always(check)


def test_long_waits_in_a_short_queue_are_announced_as_waits():
    def check(rng):
        times, starts = days(6, MINUTE), irregular(rng, 6)
        ages = rng.uniform(1, 5, len(times))
        for start in (starts // MINUTE).astype(int):
            ages[start : start + 30] = MINUTE * np.arange(1, 31)
        events = Engine().feed("q", times, lag(rng, times), age=ages)
        notice = notices_after(events, MONDAY + starts[0])[0]
        assert notice.startswith("Long waits have come ")

    nearly_always(check)


def test_with_recurring_alarm_no_backlog_becomes_usual():
    def check(rng):
        times, starts = days(6, MINUTE), irregular(rng, 12)
        events, excused = watched(times, with_jobs(rng, times, starts), recurring="alarm")
        assert all(paged(events, starts)) and not excused and "recurring" not in types(events)

    nearly_always(check)


def test_the_trace_says_why_a_usual_backlog_raised_no_alarm():
    rng, times, starts = np.random.default_rng(1), days(8, MINUTE), DAY * np.arange(1, 8) + HOUR
    _, trace = Engine().trace("q", times, with_jobs(rng, times, starts))
    last_job = (trace.time > MONDAY + starts[-1]) & (trace.mean > 2_000)
    assert set(np.array(trace.withheld)[last_job]) == {"scheduled"}
    assert all(trace.mean[last_job] <= trace.high[last_job])


@pytest.mark.parametrize("when", [5 * MINUTE, 2 * HOUR], ids=["open", "ended"])
@pytest.mark.parametrize(
    ("verdicts", "second", "tenth"),
    [
        ([], True, False),
        (["expected"], False, False),
        (["real"], True, True),
        (["expected", None], True, False),
        (["real", None], True, False),
    ],
)
def test_a_verdict_decides_whether_the_like_is_an_alarm(when, verdicts, second, tenth):
    rng, engine = np.random.default_rng(1), Engine()
    times, starts = days(6, MINUTE), irregular(rng, 10)
    values, before = with_jobs(rng, times, starts), times < MONDAY + starts[0] + when
    alarm = during(engine.feed("q", times[before], values[before]), starts[0], np.inf)[0]
    assert all(engine.mark("q", alarm.incident, verdict) for verdict in verdicts)
    engine.load("q", engine.dump("q"))
    later = paged(engine.feed("q", times[~before], values[~before]), starts)
    assert (later[1], later[9]) == (second, tenth)


def test_a_verdict_needs_a_known_word_and_a_remembered_incident():
    engine = Engine()
    engine.open("q")
    assert not engine.mark("q", "none", "real") and not engine.mark("other", "none", "real")
    with pytest.raises(InputError, match="expected, real, retired or None, not 'fine'"):
        engine.mark("q", "none", "fine")


def test_a_nightly_job_does_not_drown_the_usual_week():
    def check(rng):
        times, starts = days(18, MINUTE), DAY * np.arange(1, 18) + 100 * MINUTE
        piles = (pile(times, at, MINUTE, 5e3 * rng.uniform(0.8, 1.2), 2 * HOUR) for at in starts)
        level = office(times, closed=()) * np.where(between(times, 17.35, 18), 0.4, 1)
        events, _ = watched(times, rng.poisson(level) + sum(piles))
        assert len(during(events, 7 * DAY, 17.35 * DAY)) <= 2
        falls = during(events, 17.35 * DAY, 17.35 * DAY + 2 * HOUR)
        assert falls and falls[0].direction == "down"
        assert falls[0].after == pytest.approx(0.4 * falls[0].before, rel=0.3)

    nearly_always(check)


@known_limit("The hour before a job has the bounds of the job")
def test_a_backlog_does_not_end_at_the_height_of_a_job_in_which_the_stream_began():
    """The job's hours are out of the usual week, which then expects no level of them."""

    def check(rng):
        times, start = days(13, MINUTE), 12 * DAY - HOUR
        jobs = (pile(times, DAY * day - MINUTE, MINUTE, 4e5, 4 * HOUR) for day in range(13))
        stuck = pile(times, start, 2 * HOUR, 1e5, 2 * HOUR)
        events, _ = watched(times, rng.poisson(office(times, closed=())) + sum(jobs) + stuck)
        assert during(events, start, start + 10 * MINUTE)
        assert during(events, start, start + 6 * HOUR, "recovered")[0].after < 100

    nearly_always(check)


@pytest.mark.parametrize(
    "hours",
    [pytest.param(3, marks=known_limit("A job and the hours beside it share their bounds")), 6, 12],
)
def test_a_job_every_few_hours_hides_no_smaller_backlog_between_its_runs(hours):
    def check(rng):
        times, starts = days(6, MINUTE), DAY + hours * HOUR * np.arange(5 * 24 // hours)
        fault = 5 * DAY + hours * HOUR / 2
        values = with_jobs(rng, times, starts) + pile(times, fault, MINUTE, 4_000, 20 * MINUTE)
        events, excused = watched(times, values)
        assert during(events, DAY, 4 * DAY, "recurring") and excused
        assert not any(paged(events, starts[starts >= 4 * DAY]))
        assert during(events, fault, fault + 2 * MINUTE)

    nearly_always(check)


def test_a_huge_backlog_that_drained_during_a_change_does_not_excuse_the_next():
    def check(rng):
        times, starts = days(3, MINUTE), 2 * DAY + HOUR * np.array([6, 11, 19])
        higher = 100 * between(times, 2, 3)
        events, _ = watched(times, with_jobs(rng, times, starts, peak=200_000) + higher)
        assert during(events, 2 * DAY, starts[0]) and all(paged(events, starts))

    nearly_always(check)
