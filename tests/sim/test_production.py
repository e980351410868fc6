import math
from dataclasses import replace

import numpy as np
import pytest

from queuewatch.sim.production import static_rule, trials
from queuewatch.sim.production.layout import confusion_table
from queuewatch.sim.production.model import EPOCH, TICK, Fault, Queue
from queuewatch.sim.production.scoring import TRAFFIC, evaluate_production
from queuewatch.sim.production.shapes import SHAPES, Shape
from queuewatch.stream.durations import DAY, HOUR
from queuewatch.stream.engine import Engine
from queuewatch.stream.events import Event
from queuewatch.stream.settings import Settings

STEADY = Shape(rate=20, headroom=1.5, interval=15, night=1, noise=0)
START = 10 * HOUR


def at(samples, seconds):
    return np.searchsorted(samples.time, EPOCH + seconds)


@pytest.mark.parametrize("name", SHAPES)
def test_a_healthy_queue_conserves_its_jobs_and_keeps_up(name):
    shape = replace(SHAPES[name], resets=0)
    samples = Queue(shape, 2, 0).run()
    assert np.array_equal(samples.length - shape.floor, samples.arrived - samples.completed)
    assert np.diff(samples.completed).min() >= 0
    assert samples.length.min() >= shape.floor
    assert samples.completed[-1] > 0.99 * samples.arrived[-1]


@pytest.mark.parametrize("shape", [STEADY, replace(STEADY, held=600)])
def test_the_length_follows_littles_law(shape):
    length = Queue(shape, 1, 0).run().length[100:]
    assert length.mean() == pytest.approx(shape.rate * (shape.service + shape.held), rel=0.03)


def test_an_outage_grows_and_drains_as_a_fluid_would():
    queue = Queue(STEADY, 1, 0)
    healthy, samples = queue.run(), queue.run(Fault("consumers_stopped", START, HOUR))
    before, end = at(samples, START), at(samples, START + HOUR) - 1
    assert np.array_equal(samples.length[:before], healthy.length[:before])
    assert samples.length[end] == pytest.approx(20 * HOUR, rel=0.02)
    assert samples.wait[end] == pytest.approx(HOUR, abs=15 + 2 * TICK)
    # Ten spare jobs a second clear an hour of twenty in two hours.
    last = samples.time[samples.length > healthy.length][-1]
    assert last - EPOCH - START - HOUR == pytest.approx(2 * HOUR, rel=0.05)


@pytest.mark.parametrize(
    ("kind", "arrivals", "completions"),
    [
        ("slower_service", (19, 21), (8, 16)),
        ("more_traffic", (36, 54), (29, 31)),
        ("producers_stopped", (0, 0), (0, 0.1)),
    ],
)
def test_each_fault_shows_in_the_rates(kind, arrivals, completions):
    samples = Queue(STEADY, 1, 0).run(Fault(kind, START, HOUR))
    first, last = at(samples, START), at(samples, START + HOUR) - 1
    for counts, (low, high) in ((samples.arrived, arrivals), (samples.completed, completions)):
        assert low <= (counts[last] - counts[first]) / HOUR <= high


@pytest.mark.parametrize("samples", [0, 1, 4, 7])
def test_the_static_rule_fires_as_a_loop_would(samples):
    lengths = np.random.default_rng(0).integers(0, 10, 500).astype(float)
    lengths[0], above, expected = 0, 0, []
    for time, length in enumerate(lengths):
        above = above + 1 if length > 1 else 0
        if above == samples + 1:
            expected.append(time)
    assert len(expected) > 3
    assert static_rule.firings(np.arange(500), lengths, samples, 1).tolist() == expected


class Scripted(Engine):
    """Alarms after five minutes above 1,000, and recovers ten minutes after the drain."""

    def feed(self, name, times, values, **flows):
        def event(type, time, **fields):
            return Event(type=type, id="", stream=name, time=time, summary="", **fields)

        high = times[values > 1000]
        if not len(high):
            return [event("stale", EPOCH + day * DAY) for day in (1, 2, 10)]
        alarm = event("alarm", high[0] + 300, direction="up", severity="critical", cause="spike")
        return [alarm, event("recovered", high[-1] + 600)]


def test_the_scores_of_a_detector_whose_ways_are_known(monkeypatch):
    monkeypatch.setattr(trials, "Engine", Scripted)
    monkeypatch.setattr("queuewatch.sim.production.scoring.forecast_errors", no_forecasts)
    found = evaluate_production({"steady": STEADY}, runs=1)
    (score,) = found.shapes
    assert (score.first_week, score.pages, score.critical_pages) == (2, 1 / 3, 0)
    assert (score.found, score.critical, score.untidy, score.silence_found) == (1, 1, 0, 0)
    assert score.in_alarm == 0
    assert 300 < score.delay < 600
    assert 450 < score.recovery < 600
    assert (score.rule_hold, score.rule_found) == (0, 1)
    assert score.rule_delay < 30
    table = confusion_table(found)
    assert table.header[5:7] == ["spike", "missed"]
    assert [row[5:] for row in table.rows] == [["1", "", "0%"]] * 3 + [["", "1", ""]]


def no_forecasts(trial):
    return [dict.fromkeys(trials.FORECASTS)]


class Fluid(Engine):
    """Forecasts from the last ten minutes, by arithmetic alone."""

    def __init__(self, settings):
        self.limit = settings.max_length

    def feed(self, name, times, values, arrived, completed):
        growth = (values[-1] - values[-41]) / 600
        self.wait = times[-1] - np.interp(completed[-1], arrived, times)
        self.drained_in = -values[-1] / growth
        self.limit_in = (self.limit - values[-1]) / growth

    def status(self, name):
        return type("Status", (), vars(self))


def test_the_truth_of_the_forecasts_is_that_of_a_fluid(monkeypatch):
    monkeypatch.setattr(trials, "Engine", Fluid)
    trial = trials.Trial("steady", TRAFFIC["steady"], 0, 0, Settings(), flows=True)
    errors = [error for each in trials.forecast_errors(trial) for error in each.values()]
    assert len(errors) == 9
    assert all(math.isfinite(error) and error < 0.15 for error in errors)
