"""The suites `real` and `fleet`, on detectors whose ways are known."""

import pickle

import numpy as np
import pytest

from queuewatch import Event, InputError, Settings
from queuewatch.sim.evaluation import Workers
from queuewatch.sim.production import fleet, real
from queuewatch.sim.production.layout import fleet_tables
from queuewatch.sim.production.pages import pages_in, share_in_alarm
from queuewatch.sim.production.shapes import WEEK, Shape
from queuewatch.stream.durations import DAY, HOUR
from queuewatch.stream.files import Feed


def event(type, time, severity=None):
    fields = {"severity": severity, "direction": "up"}
    return Event(type=type, id="", stream="q", time=time, summary="", **fields)


EVENTS = [
    event("alarm", 0, "info"),
    event("alarm", 10, "warning"),
    event("alarm", 15, "critical"),
    event("stale", 18),
    event("recovered", 30),
    event("alarm", 40, "info"),
    event("recovered", 50),
    event("alarm", 60, "warning"),
    event("settled", 70),
    event("alarm", 90, "critical"),
]


@pytest.mark.parametrize(
    ("start", "end", "pages", "seconds"),
    [(0, 100, 4, 40), (20, 65, 1, 15), (30, 60, 0, 0), (95, 200, 0, 105), (0, 12, 1, 2)],
)
def test_pages_and_time_in_alarm(start, end, pages, seconds):
    assert len(pages_in(EVENTS, start, end)) == pages
    assert share_in_alarm(EVENTS, start, end) == pytest.approx(seconds / (end - start))
    assert share_in_alarm([], start, end) == 0


class Threshold:
    """Warns when the length passes 30, and checks that the counters agree with it."""

    def __init__(self, settings):
        self.open = False

    def feed(self, name, times, values, now=None, **flows):
        if flows:
            assert np.array_equal(flows["arrived"] - flows["completed"], values)
        events = []
        for time, value in zip(times, values, strict=True):
            if (value > 30) != self.open:
                self.open = not self.open
                events.append(event("alarm" if self.open else "recovered", time, "warning"))
        return events

    def dump(self, name):
        return pickle.dumps(self.open)

    def load(self, name, state):
        self.open = pickle.loads(state)

    def finish(self, name):
        return []


def scored(values, **options):
    times = HOUR * np.arange(len(values), dtype=float)
    feed = Feed("q", times, values, flows={"arrived": times + values, "completed": times})
    return real.evaluate_real({"hourly": [feed]}, Settings(), Workers(1), **options).overall


@pytest.mark.parametrize("flows", [False, True])
def test_the_delays_on_a_planted_backlog(monkeypatch, flows):
    """It adds 1.875 a sample to 10. That passes 30 at the 11th, and the rule's 11 at the first."""
    monkeypatch.setattr(real, "Engine", Threshold)
    score = scored(np.full(4 * 168 + 1, 10.0), flows=flows)
    assert (score.pages, score.in_alarm, score.found) == (0, 0, 1)
    assert (score.delay, score.rule_delay) == pytest.approx((11, 1))


def test_a_page_is_needless_if_the_queue_often_stands_higher(monkeypatch):
    monkeypatch.setattr(real, "Engine", Threshold)
    values = np.full(4 * 168 + 1, 10.0)
    values[200:300], values[400:404], values[500:502] = 100, 40, 500
    score = scored(values)
    assert (score.pages, score.critical, score.needless) == (1, 0, 0.5)
    assert score.in_alarm == pytest.approx(6 / (2 * 168))


def test_a_short_recording_is_refused():
    with pytest.raises(InputError, match="hourly: no stream has over three weeks"):
        scored(np.ones(3 * 168))


class Scripted:
    """Warns for 6 hours on its first day, is critical from day 16 on, and sees a long stop."""

    def __init__(self, settings):
        pass

    def feed(self, name, times, values, **flows):
        if times[-1] - times[0] < WEEK:
            return [event("alarm", times[values > 6_000][0], "critical" if flows else "warning")]
        return [
            event("alarm", times[0] + HOUR, "warning"),
            event("recovered", times[0] + 7 * HOUR),
            event("alarm", times[0] + 15 * DAY, "critical"),
        ]


def test_a_fleets_pages_are_summed_by_the_age_of_each_stream(monkeypatch):
    steady = Shape(rate=10, headroom=2, interval=15, night=1, noise=0)
    monkeypatch.setattr(fleet, "Engine", Scripted)
    monkeypatch.setattr(fleet, "_varied", lambda seed, number: steady)
    found = fleet.evaluate_fleet(Settings(), Workers(1), queues=2)
    assert [(each.pages, each.critical) for each in found.periods] == [(2, 0), (2, 0), (2, 2)]
    at_once = [each.open_at_once for each in found.periods]
    assert at_once == pytest.approx([2 / 4, 2 / 28, 2 * 6 / 7], rel=0.001)
    alone, counted = found.outages
    assert alone.page == counted.page == counted.critical == pytest.approx(600, abs=35)
    assert alone.critical is None
    assert fleet_tables(found)[0][1].rows[0][2] == "missed"
