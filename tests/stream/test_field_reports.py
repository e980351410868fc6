"""Each kind of fault that users of similar tools have reported, as a test of the engine."""

from datetime import UTC, datetime

import numpy as np
import pytest

from tests.stream.feeds import (
    DAY,
    HOUR,
    MINUTE,
    MONDAY,
    SHAPES,
    alarms,
    between,
    clock,
    days,
    engine_with,
    incidents,
    known_limit,
    levels,
    local,
    nearly_always,
    office,
    queue,
    sample_of,
    shop,
    story,
    unescalated,
    watch,
)

every_shape = pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)


def assert_one_alarm(events, direction, start, within):
    assert [(e.type, e.direction) for e in unescalated(events) if e.type != "settled"] == [
        ("alarm", direction)
    ], story(events)
    assert start <= sample_of(events[0].time) <= start + within, story(events)


@every_shape
@pytest.mark.parametrize("after", [125, 200, 5_000])
def test_one_step_gives_one_alarm(shape, after):
    def check(rng):
        events = watch(shape(rng, levels((100, 3_000), (after, 3_000))))
        assert_one_alarm(events, "up", 3_000, within=300)

    nearly_always(check)


@every_shape
@pytest.mark.parametrize("before", [125, 200, 5_000])
def test_a_step_down_is_found_as_surely(shape, before):
    def check(rng):
        events = watch(shape(rng, levels((before, 3_000), (100, 3_000))))
        assert_one_alarm(events, "down", 3_000, within=300)

    nearly_always(check)


@every_shape
@pytest.mark.parametrize(
    "missing", [0, 10, 1_500, 2_999, slice(0, None, 7), slice(0, None, 2)], ids=str
)
def test_a_change_is_still_found_after_nan(shape, missing):
    def check(rng):
        values = shape(rng, levels((100, 3_000), (140, 1_000)))
        values[missing] = np.nan
        assert_one_alarm(watch(values), "up", 3_000, within=300)

    nearly_always(check)


@pytest.mark.parametrize("constant", [0, 7, 0.1, -3, 1e9])
def test_a_constant_is_quiet(constant):
    engine = engine_with()
    assert engine.feed("q", clock(20_000), np.full(20_000, constant)) == []
    assert (engine.status("q").state, engine.status("q").score) == ("ok", 0)


@pytest.mark.parametrize("constant", [0, 7, 1e9])
@pytest.mark.parametrize(
    "work",
    [
        lambda rng: rng.poisson(30, 600),
        lambda rng: queue(rng, [0.7], 600),
        lambda rng: np.full(600, rng.integers(2, 50)),
    ],
    ids=["counts", "queue", "another constant"],
)
def test_a_change_is_found_after_hours_of_a_constant(constant, work):
    def check(rng):
        events = watch(constant + np.concatenate([np.zeros(600), work(rng)]))
        assert events, "nothing was raised"
        assert (events[0].type, events[0].direction) == ("alarm", "up"), story(events)
        assert 600 <= sample_of(events[0].time) < 800, story(events)
        assert len(incidents(events)) == 1, story(events)
        assert len({event.severity for event in alarms(events)}) == len(alarms(events))

    nearly_always(check)


@pytest.mark.parametrize("setting", [{"min_level": 1_000}, {"min_change": 500}], ids=str)
@pytest.mark.parametrize("moment", [1, 5, 500])
def test_a_lag_too_small_to_matter_can_be_ignored(setting, moment):
    def check(rng):
        lag = levels((11, 2_000), (145, moment), (11, 2_000 - moment), (4_000, 500))
        values = rng.poisson(lag)
        assert alarms(watch(values[:4_000])), "the small lag should alarm by default"
        assert_one_alarm(watch(values, **setting), "up", 4_000, within=50)

    nearly_always(check)


@pytest.mark.parametrize("setting", [{"min_level": 1_000}, {"min_change": 500}], ids=str)
def test_a_slow_climb_alarms_once_it_is_large_enough_to_matter(setting):
    def check(rng):
        lag = np.concatenate([np.full(2_000, 11), np.linspace(11, 3_000, 3_000)])
        raised = alarms(watch(rng.poisson(lag), **setting))
        assert raised, "nothing was raised"
        assert 450 < lag[sample_of(raised[0].time)] < 1_500, story(raised)

    nearly_always(check)


def test_an_ignored_change_does_not_show_as_a_warning_for_ever():
    def check(rng):
        engine = engine_with(min_level=1_000)
        engine.feed("q", clock(20_000), rng.poisson(levels((11, 2_000), (30, 18_000))))
        assert engine.status("q").state == "ok", engine.status("q")

    nearly_always(check)


def sawtooth(rng, period, creep):
    """Lag that builds to 100 and is committed, leaving `creep` more behind in each period."""
    ramp = (np.arange(len(creep)) + rng.integers(period)) % period / period
    return np.round(100 * ramp + np.cumsum(creep) / period + rng.uniform(0, 3, len(creep)))


@pytest.mark.parametrize("period", [5, 12, 60, 200])
@pytest.mark.parametrize("steady", [0, 3_000], ids=["from the start", "after a steady stretch"])
def test_a_creeping_sawtooth_says_that_the_backlog_is_growing(period, steady, request):
    if steady and period == 200:
        request.applymarker(known_limit("A creep of a third of its swing a day is learned"))

    def check(rng):
        events = watch(sawtooth(rng, period, levels((0, steady), (5, 6_000))))
        growing = [event for event in alarms(events) if event.cause == "growing_backlog"]
        assert 1 <= len(growing) == len({event.severity for event in growing}), story(events)
        assert growing[0].direction == "up"
        assert "backlog" in growing[0].summary
        assert sample_of(events[0].time) >= steady, story(events)
        assert len(incidents(events)) == 1, story(events)
        assert len(events) == len(alarms(events)) <= 3, story(events)

    nearly_always(check)


@pytest.mark.parametrize("period", [5, 12, 32, 60, 200])
def test_an_even_sawtooth_is_quiet(period):
    def check(rng):
        events = watch(sawtooth(rng, period, np.zeros(9_000)))
        assert not events, story(events)

    nearly_always(check)


@pytest.mark.parametrize(("negative", "meaning"), [("missing", np.nan), ("zero", 0.0)])
def test_a_setting_makes_negative_values_missing_or_zero(negative, meaning):
    rng = np.random.default_rng(1)
    values = rng.poisson(levels((100, 3_000), (140, 1_000))).astype(float)
    odd = rng.random(len(values)) < 0.02
    events = watch(np.where(odd, -1, values), negative=negative)
    assert alarms(events)
    assert events == watch(np.where(odd, meaning, values))


def test_slightly_negative_values_do_no_harm_by_default():
    def check(rng):
        values = rng.poisson(levels((2, 3_000), (6, 1_000))) - rng.poisson(0.3, 4_000)
        assert_one_alarm(watch(values), "up", 3_000, within=200)

    nearly_always(check)


@pytest.mark.parametrize("rate", [0.05, 0.5, 3])
@pytest.mark.parametrize("interval", [MINUTE, None], ids=["interval given", "inferred"])
def test_a_setting_makes_absent_samples_zero(rate, interval):
    def check(rng):
        values = rng.poisson(levels((rate, 3_000), (4 * rate + 1, 1_000)))
        values[[0, -1]] = 1
        times, sent = clock(len(values)), values > 0
        events = watch(values[sent], times[sent], absent="zero", interval=interval)
        assert alarms(events), "nothing was raised"
        assert story(events) == story(watch(values))

    nearly_always(check)


@pytest.mark.parametrize("interval", [1, MINUTE, HOUR, DAY, 7 * DAY])
def test_a_feed_with_few_samples_leaves_learning_and_says_how_far_it_is(interval):
    engine, seen = engine_with(false_alarm_every=None), []
    for time, value in zip(
        clock(200, interval), np.random.default_rng(1).poisson(9, 200), strict=True
    ):
        engine.feed("q", [time], [value])
        seen.append(engine.status("q"))
    progress = [status.progress for status in seen]
    assert progress == sorted(progress)
    assert 0 < progress[0] < progress[10] < progress[30] < progress[-1] == 1
    assert all((status.state == "learning") == (status.progress < 1) for status in seen)


@pytest.mark.parametrize("base", [lambda t: np.full(len(t), 20), office], ids=["flat", "office"])
@pytest.mark.parametrize(
    ("start", "minutes", "drift"), [(120, 5, 0), (150, 20, 0), (178, 10, 10), (0, 60, 0)]
)
def test_the_spike_of_a_daily_job_is_quiet_once_learned(base, start, minutes, drift):
    def check(rng):
        times = days(28)
        day, minute = np.divmod((times - MONDAY) / MINUTE, 1_440)
        begins = start + rng.uniform(-drift, drift, 28)[day.astype(int)]
        running = (minute >= begins) & (minute < begins + minutes)
        raised = alarms(watch(rng.poisson(base(times) + 500 * running), times), since_day=8)
        assert not raised, story(raised)

    nearly_always(check)


def test_the_same_spike_at_another_hour_is_reported():
    def check(rng):
        times = days(18)
        _, hour = local(times)
        running = (hour >= 2) & (hour < 2.3) | between(times, 16.6, 16.61)
        raised = alarms(watch(rng.poisson(20 + 500 * running), times), since_day=8)
        assert len(raised) == len(alarms(raised, 16.6, 16.62)) == 1, story(raised)

    nearly_always(check)


@pytest.mark.parametrize("pattern", [office, shop])
@pytest.mark.parametrize("day", [14, 23, 32])
def test_a_weekday_that_looks_like_a_sunday_is_an_alarm(pattern, day):
    def check(rng):
        times = days(day + 1)
        usual = pattern(times, closed=(5, 6))
        level = np.where(between(times, day, day + 1), usual.min(), usual)
        raised = alarms(watch(rng.poisson(level), times), since_day=day)
        assert [event.direction for event in raised] == ["down"], story(raised)
        assert raised[0].time < MONDAY + day * DAY + 13 * HOUR, story(raised)

    nearly_always(check)


@pytest.mark.parametrize("pattern", [office, shop])
@pytest.mark.parametrize(
    ("zone", "sunday"),
    [
        ("Europe/Berlin", "2025-03-30"),
        ("Europe/Berlin", "2025-10-26"),
        ("America/New_York", "2025-03-09"),
        ("America/New_York", "2025-11-02"),
    ],
)
def test_a_change_of_the_clocks_raises_no_alarm(pattern, zone, sunday):
    change = datetime.fromisoformat(sunday).replace(tzinfo=UTC).timestamp()
    times = days(34, start=change - 27 * DAY)
    level = pattern(times, zone=zone)

    def check(rng):
        events = watch(rng.poisson(level), times, timezone=zone)
        raised = [event for event in alarms(events) if event.time > change]
        assert not raised, story(raised)

    nearly_always(check)


def test_a_change_of_the_clocks_stands_out_in_the_wrong_zone():
    change = datetime(2025, 3, 30, tzinfo=UTC).timestamp()
    times = days(34, start=change - 27 * DAY)
    level = shop(times, zone="Europe/Berlin")

    def check(rng):
        for zone in ("UTC", "Europe/Berlin"):
            _, trace = engine_with(timezone=zone).trace("q", times, rng.poisson(level))
            brief = np.array(trace.withheld)[trace.time > change] == "brief"
            assert (brief.sum() >= 5) == (zone == "UTC")

    nearly_always(check)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("lateness", [3 * MINUTE, 20 * MINUTE, 100 * MINUTE])
def test_late_repeated_and_unordered_times_give_the_result_of_the_sorted_feed(seed, lateness):
    rng = np.random.default_rng(seed)
    values, times = rng.poisson(levels((100, 2_000), (140, 500), (100, 500))), clock(3_000)
    sent = np.concatenate([np.arange(3_000), rng.integers(3_000, size=400)])
    sent = sent[np.argsort(times[sent] + rng.uniform(0, lateness, len(sent)))]
    engine = engine_with(lateness=lateness)
    events = engine.feed("q", times[sent], values[sent]) + engine.finish("q")
    assert alarms(events)
    assert events == watch(values)
    assert (engine.status("q").late, engine.status("q").points) == (400, 3_000)


def test_samples_later_than_allowed_are_counted_and_dropped():
    values = np.random.default_rng(1).poisson(100, 1_000)
    engine = engine_with(lateness=5 * MINUTE)
    engine.feed("q", clock(1_000), values)
    assert engine.feed("q", clock(900)[::-1] + 1, np.full(900, 1e6)) == []
    assert engine.status("q").late == 900


@pytest.mark.parametrize("cut", [1, 15, 16, 100, 2_001, 6_100, 6_700])
def test_a_restart_relearns_nothing(cut):
    times = days(28)
    values = np.random.default_rng(cut).poisson(office(times) * (1 + between(times, 21, 23)))
    whole, first, second = engine_with(), engine_with(), engine_with()
    expected = whole.feed("q", times, values)
    events = first.feed("q", times[:cut], values[:cut])
    second.load("q", first.dump("q"))
    assert second.status("q") == first.status("q")
    events += second.feed("q", times[cut:], values[cut:])
    assert alarms(expected)
    assert events == expected
    assert second.dump("q") == whole.dump("q")
