"""Daily and weekly patterns, learned without being asked for."""

import numpy as np
import pytest

from tests.stream.feeds import (
    DAY,
    HOUR,
    MINUTE,
    MONDAY,
    SEEDS,
    SHAPES,
    WEEK,
    alarms,
    between,
    days,
    engine_with,
    known_limit,
    local,
    nearly_always,
    office,
    shop,
    story,
    types,
    unescalated,
    wander,
    watch,
)
from tests.stream.queues import Counted

TOLD_AGAIN = known_limit("A seasonal change can be told more than once")


def wave(times):
    return 100 + 50 * np.sin(2 * np.pi * (times - MONDAY) / DAY)


def assert_quiet(events, since_day):
    assert not alarms(events, since_day), story(alarms(events, since_day))


def is_seasonal(values, times, **settings):
    engine = engine_with(**settings)
    engine.feed("q", times, values)
    return engine.status("q").seasonal


@pytest.mark.parametrize("pattern", [office, shop, wave])
@pytest.mark.parametrize("interval", [MINUTE, 5 * MINUTE, 15 * MINUTE, HOUR])
def test_a_pattern_in_the_level_is_learned_unasked(pattern, interval):
    times = days(21, interval)
    level = pattern(times)

    def check(rng):
        values = rng.poisson(level)
        assert is_seasonal(values, times)
        assert_quiet(watch(values, times), since_day=7)

    nearly_always(check)


def test_a_pattern_in_the_variance_alone_is_learned_unasked():
    times = days(24)
    spread = shop(times) / 4

    def check(rng):
        noise = rng.normal(size=len(times))
        assert is_seasonal(500 + spread * noise, times)
        assert_quiet(watch(500 + spread * noise, times), since_day=7)

    nearly_always(check)


def test_a_night_that_is_as_restless_as_the_day_is_an_alarm():
    times = days(24)
    spread = shop(times) / 4

    def check(rng):
        noise = rng.normal(size=len(times))
        restless_night = np.where(between(times, 22, 22.3), spread.max(), spread)
        assert alarms(watch(500 + restless_night * noise, times), 22, 22.4), "missed"

    nearly_always(check)


@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
def test_no_pattern_is_found_where_there_is_none(shape):
    times = days(28)

    def check(rng):
        assert not is_seasonal(shape(rng, np.full(len(times), 100.0)), times)

    nearly_always(check)


@pytest.mark.parametrize("day", [2.5, 5.5])
def test_a_step_in_the_first_week_is_not_taken_for_a_season(day):
    times = days(day + 0.5, MINUTE)
    level = np.where(between(times, 0, day), 50, 70)
    feeds = (np.random.default_rng(seed).poisson(level) for seed in range(200))
    missed = [seed for seed, values in enumerate(feeds) if not alarms(watch(values, times), day)]
    assert len(missed) <= 1, missed


@pytest.mark.parametrize("pattern", [office, shop])
@pytest.mark.parametrize("first_day", [0, 1, 2, 3])
def test_the_first_weekend_is_quiet(pattern, first_day, request):
    if (pattern, first_day) == (office, 3):
        request.applymarker(known_limit("Two working days may not show a pattern"))
    times = days(9 - first_day, start=MONDAY + first_day * DAY)
    level = pattern(times, closed=(5, 6))
    nearly_always(lambda rng: assert_quiet(watch(rng.poisson(level), times), since_day=5))


@pytest.mark.parametrize(
    "closed",
    [
        (6,),
        (4, 5),
        (2,),
        (0, 1),
        pytest.param((1, 3, 5), marks=known_limit("Days that alternate may show no pattern")),
        (0, 1, 2, 3, 4),
    ],
    ids=str,
)
def test_any_pattern_of_closed_days_is_learned(closed):
    times = days(35)
    level = office(times, closed)
    lost = 28 + min(set(range(7)) - set(closed))

    def check(rng):
        events = watch(rng.poisson(np.where(between(times, lost, lost + 1), 5, level)), times)
        assert not alarms(events, 14, lost), story(events)
        assert [event.direction for event in alarms(events, lost)] == ["down"], story(events)

    nearly_always(check)


def test_work_on_a_closed_day_is_an_alarm():
    times = days(28)
    level = np.where(between(times, 26, 27), office(times, closed=()), office(times))

    def check(rng):
        raised = alarms(watch(rng.poisson(level), times), since_day=26)
        assert [event.direction for event in raised] == ["up"], story(raised)

    nearly_always(check)


@pytest.mark.parametrize(
    "factor", [0, 0.5, pytest.param(2, marks=TOLD_AGAIN), pytest.param(10, marks=TOLD_AGAIN)]
)
@pytest.mark.parametrize("day", [9, 16])
def test_an_incident_is_one_alarm_and_does_not_spoil_the_pattern(factor, day):
    times = days(day + 16)
    level = office(times) * np.where(between(times, day + 0.4, day + 1.7), factor, 1)

    def check(rng):
        events = [e for e in watch(rng.poisson(level), times) if e.time > MONDAY + day * DAY]
        # Ten times the usual turns critical, and may be worse again on its second morning.
        raised = min(len(alarms(events)), 3) if factor == 10 else 1
        assert types(events) == ["alarm"] * raised + ["recovered"], story(events)
        assert events[0].direction == ("up" if factor > 1 else "down"), story(events)
        assert events[0].time < MONDAY + (day + 0.75) * DAY, story(events)
        assert day + 1.7 <= (events[-1].time - MONDAY) / DAY < day + 3, story(events)

    nearly_always(check)


def test_an_incident_in_the_first_week_is_not_expected_again():
    times = days(21)
    level = office(times) * np.where(between(times, 3.4, 3.7), 4, 1)
    nearly_always(lambda rng: assert_quiet(watch(rng.poisson(level), times), since_day=7))


@pytest.mark.parametrize("factor", [0.5, 2])
@TOLD_AGAIN
def test_a_lasting_change_of_a_seasonal_feed_is_one_alarm_and_settles(factor):
    times = days(45)
    level = office(times) * np.where(between(times, 22, 45), factor, 1)

    def check(rng):
        events = [e for e in watch(rng.poisson(level), times) if e.time > MONDAY + 22 * DAY]
        assert types(events) == ["alarm", "settled"], story(events)

    nearly_always(check)


@pytest.mark.parametrize("every", [7, 30, 365], ids="{}d".format)
def test_the_promise_holds_in_the_second_and_third_weeks(every):
    times, runs = days(21), 400
    feeds = np.random.default_rng(1).poisson(office(times), (runs, len(times)))
    raised = sum(len(alarms(watch(v, times, false_alarm_every=every * DAY), 7)) for v in feeds)
    assert raised <= 1.5 * runs * 14 / every


@pytest.mark.parametrize("pattern", [office, wave])
def test_the_promise_holds_when_the_baseline_wanders_from_day_to_day(pattern):
    times, raised = days(14 + 70), 0
    level, day = pattern(times), ((times - MONDAY) // DAY).astype(int)
    for seed in range(10):
        rng = np.random.default_rng(seed)
        values = rng.poisson(level * np.exp(0.1 * wander(rng, 84, 0.5))[day])
        raised += len(alarms(watch(values, times, false_alarm_every=7 * DAY), since_day=14))
    assert raised <= 1.5 * 10 * 70 / 7


@pytest.mark.parametrize(("seasons", "used"), [("off", False), ("daily", True), ("weekly", True)])
@pytest.mark.parametrize("pattern", [wave, lambda t: np.full(len(t), 50)], ids=["wave", "flat"])
def test_seasons_can_be_forced_and_forbidden(seasons, used, pattern):
    times = days(10)
    values = np.random.default_rng(1).poisson(pattern(times))
    assert is_seasonal(values, times, seasons=seasons) == used


@pytest.mark.parametrize("seasons", ["daily", "weekly"])
@pytest.mark.parametrize("pattern", [office, shop])
def test_a_forced_season_is_quiet_from_the_first_day_and_finds_a_change(seasons, pattern):
    times = days(17)
    level = pattern(times, closed=()) * (1 + between(times, 16, 17))

    def check(rng):
        events = watch(rng.poisson(level), times, seasons=seasons)
        assert not alarms(events, 0, 16), story(events)
        assert alarms(events, 16), "missed"

    nearly_always(check)


@TOLD_AGAIN
def test_a_daily_season_expects_the_weekend_to_be_like_any_day():
    times = days(7)

    def check(rng):
        raised = alarms(watch(rng.poisson(office(times)), times, seasons="daily"), since_day=5)
        assert [event.direction for event in raised] == ["down"], story(raised)

    nearly_always(check)


@pytest.mark.parametrize("holiday", ["closed", "busy", "silent", "frozen"])
def test_a_quiet_period_is_neither_judged_nor_learned(holiday):
    times = days(31)
    inside = between(times, 16, 18)
    sent = ~inside if holiday == "silent" else slice(None)

    def check(rng):
        values = rng.poisson(office(times))
        values[inside] = (
            33 if holiday == "frozen" else rng.poisson(900 if holiday == "busy" else 1, 576)
        )
        quiet = [(MONDAY + 16 * DAY, MONDAY + 18 * DAY)]
        events = watch(values[sent], times[sent], quiet=quiet)
        assert not [e for e in events if e.time >= MONDAY + 16 * DAY], story(events)

    nearly_always(check)


def test_a_change_that_outlasts_a_quiet_period_is_reported_after_it():
    times = days(4, MINUTE)

    def check(rng):
        values = rng.poisson(np.where(between(times, 2.5, 4), 200, 100))
        events = watch(values, times, quiet=[(MONDAY + 2 * DAY, MONDAY + 3 * DAY)])
        events = unescalated(events)
        assert len(alarms(events)) == len(alarms(events, 3, 3.1)) == 1, story(events)

    nearly_always(check)


def test_hourly_data_finds_a_lost_day():
    times = days(32, HOUR)
    level = np.where(between(times, 30, 31), 5, office(times))

    def check(rng):
        raised = alarms(watch(rng.poisson(level), times), since_day=14)
        assert len(raised) == len(alarms(raised, 30, 31)) == 1, story(raised)

    nearly_always(check)


@pytest.mark.parametrize(
    "weekend",
    [pytest.param(1_000, marks=known_limit("A short record alarms too often")), 300],
    ids=["flat", "weekly"],
)
def test_daily_data_is_quiet_until_it_changes(weekend):
    times = days(330, DAY)
    level = np.where(local(times)[0] < 5, 1_000, weekend) * np.where(
        between(times, 300, 330), 1.4, 1
    )

    def check(rng):
        values = level * rng.normal(1, 0.05, len(times))
        raised = alarms(watch(values, times, false_alarm_every=10_000 * DAY))
        assert len(raised) == len(alarms(raised, 300, 315)) == 1, story(raised)

    nearly_always(check)


def test_a_pattern_that_has_gone_is_dropped():
    times = days(100, 15 * MINUTE)
    level = np.where(between(times, 0, 21), wave(times), 100)

    def check(rng):
        events = watch(rng.poisson(level), times)
        assert alarms(events, 21, 23), "missed"
        assert_quiet(events, since_day=60)

    nearly_always(check)


@pytest.mark.parametrize(
    ("hours", "share", "told"),
    [
        (0.6, 0.6, False),
        (3, 0.6, True),
        pytest.param(0.6, 0.2, True, marks=known_limit("A lull must last three windows")),
    ],
)
def test_a_lull_is_an_alarm_only_if_it_lasts_or_leaves_the_usual_range(hours, share, told):
    times = days(17, MINUTE / 2)
    level = 0.3 * office(times) * np.where(between(times, 16.5, 16.5 + hours / 24), share, 1)

    def check(rng):
        events = watch(rng.poisson(level), times, false_alarm_every=WEEK)
        assert bool(alarms(events, 16.5, 16.7)) == told

    nearly_always(check)


def test_the_charts_keep_the_promise_on_a_queue_that_nears_its_capacity_each_noon():
    """Its level strays far more at noon than at night, for steps of the same size."""
    times, weeks, told = days(35, MINUTE), 4 * SEEDS, []
    load = 0.2 + 0.6 * np.sin(np.pi * (times - MONDAY) / DAY) ** 4
    for rng in map(np.random.default_rng, range(SEEDS)):
        lengths = Counted(rng.poisson(4 * load), rng.poisson(4, len(times))).lengths
        told += alarms(watch(lengths, times, false_alarm_every=WEEK), since_day=7)
    charted = [alarm for alarm in told if alarm.statistic not in ("jump", "trough")]
    assert len(charted) <= weeks + 2 * np.sqrt(weeks)


def test_a_spike_that_was_learned_hides_no_lasting_rise_far_under_it():
    times = days(8)
    level = np.where(between(times, 6, 8), 400, 50)

    def check(rng):
        values = rng.poisson(level)
        values[250] = 5_000
        events = watch(values, times, seasons="daily", false_alarm_every=365 * DAY)
        assert [e for e in events if e.direction == "up" and e.time >= MONDAY + 6 * DAY]

    nearly_always(check)
