import logging
from functools import cache

import pytest

from queuewatch.stream.daemon import forecaster
from queuewatch.stream.daemon.setup.plan import Url, Webhook
from queuewatch.stream.daemon.setup.rules import Rules
from queuewatch.stream.daemon.sources.sender import Sender
from queuewatch.stream.settings import Settings
from tests.daemons import PATIENCE, Inside, Server, until
from tests.growing import CAPACITY, as_feed, growing

RULES = Rules(Settings(stale_after=86_400))
DAY = 1_440  # Samples.


@pytest.fixture(autouse=True)
def without_rest(monkeypatch):
    for name, value in {"_EVERY": 0.05, "_REST": 0, "_SHORT_REST": 0}.items():
        monkeypatch.setattr(forecaster, name, value)


@cache
def filling():
    return as_feed(growing(22, 0.93, 0.015, daily=False), 60, consumers=4)


def play(daemon, name, feed, rows=slice(None), **changed):
    flows = {role: column[rows] for role, column in feed.flows.items()}
    flows |= {role: flows[role] * 0 + value for role, value in changed.items()}
    with Sender(daemon.listen, wait=PATIENCE) as sender:
        sender.send(name, feed.times[rows], feed.values[rows], **flows)
    until(lambda: (status := daemon.status(name)) and status.last_time == feed.times[rows][-1])


def forecasts(documents):
    return [(one["type"], one["stream"]) for one in documents if one.get("statistic") == "capacity"]


def test_one_warning_through_a_restart_which_ends_when_consumers_are_added(tmp_path):
    steady = as_feed(growing(21, 0.93, 0, daily=False), 60, consumers=4)
    with Server() as hook:
        plan = {
            "state": tmp_path,
            "rules": RULES,
            "receivers": (Webhook(url=Url(hook.url), name="h"),),
        }
        with Inside(**plan) as daemon:
            play(daemon, "steady", steady)
            play(daemon, "orders", filling(), slice(20 * DAY))
            until(lambda: forecasts(hook.accepted) and "steady" in daemon.view.sizings)
        with Inside(**plan) as daemon:
            until(lambda: "orders" in daemon.view.sizings)
            before = daemon.view.sizings["orders"]
            assert before.capacity == pytest.approx(CAPACITY, rel=0.05)
            play(daemon, "orders", filling(), slice(20 * DAY, 21 * DAY))
            until(lambda: daemon.view.sizings["orders"].full_in < before.full_in)
            assert forecasts(hook.accepted) == [("alarm", "orders")]
            play(daemon, "orders", filling(), slice(21 * DAY, 21 * DAY + 90), consumers=8)
            until(lambda: len(forecasts(hook.accepted)) > 1)
    warning, end = (one for one in hook.accepted if one.get("statistic") == "capacity")
    assert (warning["severity"], end["type"]) == ("warning", "recovered")
    assert end["incident"] == warning["incident"]
    assert "full within two weeks" in warning["summary"]


def test_the_warning_and_the_figures_go_with_their_stream():
    with Inside(rules=RULES) as daemon:
        play(daemon, "orders", filling())
        until(lambda: ("orders", "capacity") in daemon.daemon.desk.incidents.open)
        daemon.call(daemon.daemon._intake.remove, "orders")
        until(lambda: ("orders", "capacity") not in daemon.daemon.desk.incidents.open)
        assert not daemon.view.sizings


def test_a_fault_in_a_forecast_does_not_stop_the_daemon(monkeypatch, caplog):
    monkeypatch.setattr(forecaster, "estimate_outlook", lambda *_: 1 / 0)
    with caplog.at_level(logging.ERROR), Inside(rules=RULES) as daemon:
        play(daemon, "orders", filling(), slice(100))
        until(lambda: "The forecast has met a fault" in caplog.text)
        play(daemon, "orders", filling(), slice(100, 200))
