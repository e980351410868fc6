"""What is reported, and when: switches of a queue, spikes, recoveries and the feed's units."""

import json

import numpy as np
import pytest

from queuewatch import Detector, Event
from queuewatch.sim import Exponential, Hyperexponential, Regime, simulate
from tests.stream.feeds import (
    DAY,
    MINUTE,
    SHAPES,
    alarms,
    clock,
    days,
    engine_with,
    levels,
    nearly_always,
    office,
    queue,
    sample_of,
    story,
    types,
    unescalated,
    watch,
)

every_shape = pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
SERVICES = {"M/M/1": Exponential(mean=1), "M/H2/1": Hyperexponential()}


@pytest.mark.parametrize("service", SERVICES.values(), ids=SERVICES)
@pytest.mark.parametrize("rates", [(0.6, 0.8, 0.6), (0.8, 0.6, 0.8)], ids=str)
def test_the_papers_switch_is_found_there_and_back_with_nothing_tuned(service, rates):
    there, back = ("up", "down") if rates[1] > rates[0] else ("down", "up")

    def check(rng):
        events = watch(queue(rng, rates, 6_000, service), clock(18_000, 1), false_alarm_every=None)
        found = [(e.type, e.direction, sample_of(e.time, 1) // 6_000) for e in events]
        assert found == [("alarm", there, 1), ("recovered", back, 2)], story(events)

    nearly_always(check)


@pytest.mark.parametrize("service", SERVICES.values(), ids=SERVICES)
def test_the_default_detector_finds_the_papers_switch_both_ways(service):
    def check(rng):
        events = Detector().update_many(queue(rng, (0.6, 0.8, 0.6), 6_000, service))
        found = {(event.direction, event.index // 3_000) for event in events}
        assert found >= {("up", 2), ("down", 4)}, [(e.type, e.direction, e.index) for e in events]

    nearly_always(check)


def test_a_change_the_other_way_just_after_an_alarm_is_reported():
    def check(rng):
        detector, low = Detector(learn=4_000), queue(rng, (0.6, 0.4), 5_000)
        detector.update_many(low[:5_000])
        for length in low[5_000:]:
            detector.update(length)
            if detector.drift_detected:
                break
        events = detector.update_many(queue(rng, (0.75,), 3_000))
        assert ("alarm", "up") in [(event.type, event.direction) for event in events]

    nearly_always(check)


def test_an_overloaded_queue_says_that_the_backlog_is_growing_and_keeps_firing():
    def check(rng):
        engine = engine_with()
        events = engine.feed("q", clock(12_000), queue(rng, (0.6, 1.3, 1.3), 4_000))
        assert "growing_backlog" in [event.cause for event in events], story(events)
        assert len(unescalated(alarms(events, 4_000 * MINUTE / DAY))) <= 2, story(events)
        assert engine.status("q").state == "alarm", story(events)

    nearly_always(check)


def test_an_outage_of_the_server_is_an_alarm_and_ends_in_a_recovery():
    def check(rng):
        service = Exponential(mean=1)
        regimes = [
            Regime(start=start, arrival_rate=0.5, service=service, servers=servers)
            for start, servers in ((0, 1), (4_000, 0), (4_200, 1))
        ]
        events = watch(simulate(regimes, duration=7_000, seed=rng).sample(1), clock(7_000, 1))
        assert types(unescalated(events)) == ["alarm", "recovered"], story(events)
        assert events[0].direction == "up"
        assert 4_000 <= sample_of(events[0].time, 1) < 4_200, story(events)

    nearly_always(check)


@every_shape
def test_an_alarm_gives_the_start_and_the_levels_on_each_side(shape):
    def check(rng):
        events = watch(shape(rng, levels((100, 3_000), (130, 1_000), (100, 1_000))))
        assert types(events) == ["alarm", "recovered"], story(events)
        for event, start, before, after in zip(
            events, (3_000, 4_000), (100, 130), (130, 100), strict=True
        ):
            assert event.change_time <= event.time
            assert sample_of(event.change_time) == pytest.approx(start, abs=100), story(events)
            assert (event.before, event.after) == pytest.approx((before, after), abs=15)
            assert (event.direction == "up") == (after > before)

    nearly_always(check)


@every_shape
@pytest.mark.parametrize("length", [1, 2, 5, 40])
@pytest.mark.parametrize(("extreme", "cause"), [(3_000, "spike"), (20, "dip")])
def test_a_spike_or_a_dip_is_one_alarm_at_once_and_is_not_learned(shape, length, extreme, cause):
    def check(rng):
        at = int(rng.integers(2_000, 2_100))
        level = levels((500, at), (extreme, length), (500, 3_000 - at - length), (520, 1_000))
        events = watch(shape(rng, level))
        assert types(events) == ["alarm", "recovered", "alarm"], story(events)
        assert (sample_of(events[0].time), events[0].cause) == (at, cause), story(events)
        assert sample_of(events[1].time) < at + length + 100, story(events)
        assert events[2].before == pytest.approx(500, abs=5), story(events)

    nearly_always(check)


def test_a_spike_does_not_hide_the_next_one():
    def check(rng):
        values = rng.poisson(100, 5_000)
        values[[2_000, 2_500, 4_000]] = 1e6, 1_000, 1_000
        raised = alarms(watch(values))
        assert [sample_of(event.time) for event in raised] == [2_000, 2_500, 4_000], story(raised)

    nearly_always(check)


def test_a_spike_while_learning_does_not_hide_a_later_change():
    def check(rng):
        values = rng.poisson(levels((100, 2_000), (130, 500)))
        values[rng.integers(120)] = 1e6
        raised = alarms(watch(values))
        assert [sample_of(event.time) // 2_000 for event in raised] == [1], story(raised)

    nearly_always(check)


def test_a_spike_on_a_seasonal_feed_is_one_alarm_at_once():
    times = days(25)

    def check(rng):
        values, at = rng.poisson(office(times)), rng.integers(15 * 288, 17 * 288)
        values[at : at + 2] += 1_000
        raised = alarms(watch(values, times), since_day=15)
        assert [event.time for event in raised] == [times[at]], story(raised)

    nearly_always(check)


@pytest.mark.parametrize("after", [130, 1_000])
def test_a_change_that_lasts_settles_and_a_further_one_is_a_new_alarm(after):
    def check(rng):
        values = rng.poisson(levels((100, 2_000), (after, 5_000), (2 * after, 500)))
        engine, times = engine_with(), clock(len(values))
        events = engine.feed("q", times[:2_500], values[:2_500])
        assert engine.status("q").state == "alarm"
        events += engine.feed("q", times[2_500:7_000], values[2_500:7_000])
        assert engine.status("q").state in ("ok", "warning")
        events += engine.feed("q", times[7_000:], values[7_000:])
        assert types(unescalated(events)) == ["alarm", "settled", "alarm"], story(events)
        assert events[2].before == pytest.approx(after, rel=0.1)

    nearly_always(check)


def test_a_change_that_gets_worse_alarms_again_and_recovers_once():
    def check(rng):
        events = watch(rng.poisson(levels((100, 2_000), (150, 600), (1_000, 600), (100, 600))))
        assert types(events) == ["alarm", "alarm", "recovered"], story(events)

    nearly_always(check)


def test_a_change_across_a_gap_is_found():
    def check(rng):
        values = rng.poisson(levels((100, 2_000), (0, 300), (200, 500))).astype(float)
        values[2_000:2_300] = np.nan
        raised = alarms(watch(values))
        assert [event.direction for event in raised] == ["up"], story(raised)

    nearly_always(check)


@pytest.mark.parametrize(
    "convert",
    [lambda x: x + 1e9, lambda x: x / 1e3, lambda x: x * 1e6, lambda x: x - 50],
    ids=["plus a billion", "over a thousand", "times a million", "negative"],
)
@pytest.mark.parametrize(
    "feed",
    [
        lambda rng: queue(rng, (0.6, 0.8, 0.6), 4_000),
        lambda rng: rng.poisson(levels((100, 3_000), (120, 1_000), (100, 1_000))),
    ],
    ids=["queue", "counts"],
)
def test_the_units_of_a_feed_do_not_matter(convert, feed):
    def outline(values):
        events = Detector(false_alarm_every=50_000).update_many(values)
        return [(event.type, event.direction, event.index) for event in events]

    def check(rng):
        values = feed(rng).astype(float)
        assert outline(values)
        assert outline(convert(values)) == outline(values)

    nearly_always(check)


@pytest.mark.parametrize("convert", [lambda x: x + 1e9, lambda x: x / 1e3], ids=["+1e9", "/1e3"])
def test_a_seasonal_change_is_found_in_any_units(convert):
    times = days(23)
    level = office(times) * np.where(times < times[0] + 22 * DAY, 1, 0.5)

    def check(rng):
        raised = alarms(watch(convert(rng.poisson(level)), times), since_day=14)
        assert len(raised) == len(alarms(raised, 22)) == 1, story(raised)

    nearly_always(check)


@pytest.mark.parametrize("absurd", [1e308, -1e308])
@pytest.mark.parametrize("at", [0, 1, 50, 1_500])
@pytest.mark.parametrize("seasonal", [False, True], ids=["steady", "seasonal"])
def test_an_absurd_value_does_not_spoil_a_stream(absurd, at, seasonal):
    times = days(23)
    level = office(times) if seasonal else np.full(len(times), 100)
    level = level * np.where(times < times[0] + 22 * DAY, 1, 0.5)

    def check(rng):
        values = rng.poisson(level).astype(float)
        values[at] = absurd
        events = watch(values, times)
        json.dumps([event.to_dict() for event in events], allow_nan=False)
        raised = alarms(events, since_day=14)
        assert len(raised) == len(alarms(raised, 22)) == 1, story(events)

    nearly_always(check)


@pytest.mark.parametrize("learn", [0, 10, 200, 1_000, 5_000])
def test_no_alarm_is_raised_while_learning(learn):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        values = rng.poisson(100, learn + 2_000)
        values[rng.integers(learn + 1)] = 5_000
        values[max(learn - rng.integers(1, 100), 0) :] += 200
        values[-1] = 1e6
        counted = Detector(learn=learn).update_many(values)
        timed = watch(values, learn=learn * MINUTE)
        assert counted[0].type == timed[0].type == "alarm"
        assert min(counted[0].index, sample_of(timed[0].time)) >= learn


def test_an_event_survives_json():
    events = watch(np.random.default_rng(1).poisson(levels((100, 2_000), (300, 300), (100, 300))))
    assert len({event.id for event in events}) == len(events) >= 2
    assert [Event(**json.loads(json.dumps(event.to_dict()))) for event in events] == events
