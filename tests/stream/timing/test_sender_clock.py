"""Senders whose clocks step, files that are sent again, and streams that drop everything."""

import numpy as np
import pytest

from queuewatch import Settings
from queuewatch.stream.engine import Engine
from tests.stream.feeds import DAY, HOUR, MINUTE, MONDAY, YEAR, clock, story, types

LEARNED = 600
SPIKE = 1e4


def gauge(samples, seed=1):
    return np.random.default_rng(seed).normal(100, 10, samples)


def alarms(events):
    return [event for event in events if event.type == "alarm"]


class Live:
    """A stream that has learned from history, and is then fed as time passes."""

    def __init__(self, interval, **settings):
        self.settings = Settings(false_alarm_every=100 * YEAR, **settings)
        self.engine, self.interval, self.now = Engine(self.settings), interval, 0.0
        self.history = clock(LEARNED, interval), gauge(LEARNED)
        self.events = self.engine.feed("q", *self.history, now=0)
        self.values = np.random.default_rng(2)

    @property
    def status(self):
        return self.engine.status("q")

    @property
    def true_time(self):
        return self.history[0][-1] + self.now

    def wait(self, seconds):
        for step in np.diff(np.linspace(0, seconds, 5)):
            self.now += step
            self.events += self.engine.tick(self.now)

    def feed(self, times, values, **flows):
        self.events += self.engine.feed("q", times, values, now=self.now, **flows)

    def send(self, samples, off=0.0, value=None, batch=1):
        """Send samples in real time, from a clock that is `off`."""
        for _ in range(samples // batch):
            self.wait(batch * self.interval)
            times = self.true_time + off - self.interval * np.arange(batch)[::-1]
            values = self.values.normal(100, 10, batch) if value is None else [value] * batch
            self.feed(times, values)


@pytest.mark.parametrize("interval", [1, 15, MINUTE])
@pytest.mark.parametrize("back", [HOUR, HOUR + 0.37, 30 * YEAR])
@pytest.mark.parametrize("settings", [{}, {"absent": "zero"}])
def test_after_a_step_back_watching_goes_on_within_a_minute(interval, back, settings):
    live = Live(interval, **settings)
    live.send(20)
    live.send(MINUTE // interval, -back)
    live.send(1, -back, SPIKE)
    assert types(live.events) == ["alarm"], story(live.events)
    assert live.events[0].time == pytest.approx(live.true_time - back, abs=1e-3)
    status = live.status
    assert status.last_time == pytest.approx(live.true_time - back, abs=1e-3)
    assert (status.clock_steps, status.progress) == (1, 1)
    assert 0 < status.late <= 20 // interval + 1
    assert live.engine.recent("q")[0][-1] == pytest.approx(status.last_time, abs=1e-3)


@pytest.mark.parametrize(("batch", "lateness"), [(10, 0), (1, 20), (10, 20)])
def test_so_it_does_in_batches_and_with_lateness(batch, lateness):
    live = Live(1, lateness=lateness, stale_after=MINUTE)
    live.send(20, batch=batch)
    live.send(60, -HOUR, batch=batch)
    late = live.status.late
    live.send(200, -HOUR, batch=batch)
    assert (live.events, live.status.late, live.status.clock_steps) == ([], late, 1)
    live.send(30, -HOUR, SPIKE, batch=batch)
    assert alarms(live.events)


@pytest.mark.parametrize("interval", [1, 15])
@pytest.mark.parametrize("settings", [{}, {"absent": "zero"}, {"lateness": 30}])
def test_a_clock_that_is_briefly_fast_leaves_no_trace(interval, settings):
    live = Live(interval, **settings)
    live.send(20)
    live.send(3, DAY)
    live.send(40)
    status = live.status
    assert (live.events, status.stray, status.late, status.missing) == ([], 3, 0, 0)


@pytest.mark.parametrize(("interval", "fast"), [(1, 300), (15, 40), (MINUTE, 3)])
def test_a_clock_that_is_fast_for_longer_is_followed_there_and_back(interval, fast):
    live = Live(interval)
    live.send(20)
    live.send(fast, DAY)
    assert live.status.last_time == live.true_time + DAY
    live.send(MINUTE // interval)
    live.send(1, value=SPIKE)
    assert types(live.events) == ["stale", "resumed", "alarm"], story(live.events)
    assert live.events[-1].time == live.true_time


def test_a_gap_that_the_callers_clock_missed_loses_no_sample():
    live, whole = Live(15), Engine(Live(15).settings)
    live.send(30, HOUR, value=0)
    times = np.r_[live.history[0], live.history[0][-1] + HOUR + 15 * np.arange(1, 31)]
    assert live.events == whole.feed("q", times, np.r_[live.history[1], np.zeros(30)]) != []
    assert live.status == whole.status("q")


def test_quiet_periods_follow_the_senders_clock():
    live = Live(MINUTE, quiet=((MONDAY - DAY, MONDAY),))
    live.send(5, -DAY)
    live.send(5, -DAY, SPIKE)
    assert (live.events, live.status.clock_steps) == ([], 1)


def test_events_at_the_same_time_on_a_clock_that_went_back_differ_in_their_ids():
    live = Live(MINUTE, recurring="alarm")
    for off in (0, -100 * MINUTE):
        live.send(9, off)
        live.send(1, off, SPIKE)
        live.send(90, off)
    first, second = alarms(live.events)
    assert first.time == second.time
    assert first.id != second.id
    assert (first.incident, second.incident) == (first.id, second.id)


@pytest.mark.parametrize(("first", "speed"), [(0, 1), (0, 1e4), (100, 2), (100, 0.5), (100, 60)])
def test_a_file_that_is_sent_again_changes_nothing_and_the_stream_is_stale(first, speed):
    live = Live(15)
    before = live.status
    for _ in range(1 + int(speed) // 100):
        for time, value in zip(*(column[first:] for column in live.history), strict=True):
            live.wait(15 / speed)
            live.feed([time], [value])
    live.wait(3 * MINUTE)
    after = live.status
    assert (after.points, after.clock_steps, after.state) == (before.points, 0, "stale")
    assert after.late == after.samples - LEARNED
    assert types(live.events) == ["stale"]


def test_a_file_from_before_a_step_is_harmless_after_it():
    live = Live(15)
    live.send(20, -HOUR)
    points = live.status.points
    live.feed(live.history[0], np.full(LEARNED, SPIKE))
    live.send(20, -HOUR)
    assert (live.events, live.status.points, live.status.clock_steps) == ([], points + 20, 1)


def test_a_late_second_sender_does_not_take_over_while_the_first_is_live():
    live = Live(15)
    for _ in range(100):
        live.send(1)
        live.feed([live.true_time - HOUR], [SPIKE])
    assert (live.events, live.status.late, live.status.clock_steps) == ([], 100, 0)


DROPPED = {
    "a frozen time": lambda live: ([live.history[0][-1]], [100]),
    "a frozen time in the past": lambda live: ([MONDAY + 15], [100]),
    "a window on a dead source": lambda live: (
        live.history[0][live.history[0] > live.true_time - HOUR],
        live.history[1][live.history[0] > live.true_time - HOUR],
    ),
    "no value": lambda live: ([live.true_time], [np.nan]),
    "no value but -1": lambda live: ([live.true_time], [-1]),
}


@pytest.mark.parametrize("kind", DROPPED)
@pytest.mark.parametrize("lateness", [0, MINUTE])
def test_a_stream_that_drops_everything_is_stale_and_says_why(kind, lateness):
    live = Live(15, negative="missing", lateness=lateness)
    for _ in range(40):
        live.wait(15)
        live.feed(*DROPPED[kind](live))
    assert (types(live.events), live.status.state) == (["stale"], "stale")
    valueless = kind.startswith("no value")
    assert ("none has a value" if valueless else "late or repeated") in live.events[0].summary
    assert live.events[0].time - live.history[0][-1] == 150 + lateness
    assert live.engine.dropped()["no_value" if valueless else "late"] >= 40
    live.send(10)
    assert types(live.events) == ["stale", "resumed"]
    assert "after 10.2m" in live.events[1].summary


def test_one_late_sample_is_not_blamed_for_a_silence():
    live = Live(15)
    live.wait(15)
    live.feed([MONDAY + 15], [100])
    live.wait(10 * MINUTE)
    assert [event.summary for event in live.events] == ["No data for 2.5m."]


def test_the_count_of_dropped_samples_neither_falls_nor_includes_stored_ones():
    live = Live(15)
    live.feed(*live.history)
    stored, counts = live.engine.dump("q"), {"late": LEARNED, "stray": 0, "no_value": 0}
    live.engine.load("q", stored)
    live.engine.load("other", stored)
    live.engine.remove("q")
    assert live.engine.dropped() == counts


@pytest.mark.parametrize("seed", range(10))
def test_whatever_the_clock_does_a_restart_changes_nothing_and_watching_goes_on(seed):
    rng, lives = np.random.default_rng(seed), (Live(15), Live(15))
    for _ in range(30):
        off, samples = rng.choice([0, -100, -HOUR, HOUR, DAY, -YEAR]), rng.integers(1, 12)
        for live in lives:
            live.send(samples, off)
        stored, lives[1].engine = lives[1].engine.dump("q"), Engine(lives[1].settings)
        lives[1].engine.load("q", stored)
    for live in lives:
        live.send(5)
        live.send(1, value=SPIKE)
    events = lives[0].events
    assert events == lives[1].events
    assert len({event.id for event in events}) == len(events)
    assert alarms(events)[-1].time == pytest.approx(lives[0].true_time, abs=15)
