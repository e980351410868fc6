from dataclasses import replace

import numpy as np

from queuewatch import Engine, Settings
from queuewatch.stream.daemon import daemon as daemon_module
from queuewatch.stream.daemon.blind_limits import BlindLimits
from queuewatch.stream.daemon.monitoring.view import DaemonView
from queuewatch.stream.daemon.setup.rules import Rules
from tests.daemons import SETTINGS, Inside, feed, until


def warned(caplog):
    return [(one.streams, one.first) for one in caplog.records if "max_wait" in one.message]


def test_only_learned_streams_with_the_limit_and_no_wait_are_named_and_only_once(caplog):
    rules = Rules(Settings(), (("promised/*", Settings(max_wait=60)),))
    engine, times = Engine(rules), np.arange(300.0)
    lengths = np.random.default_rng(0).poisson(5, len(times))
    for name in ("promised/x", "promised/y", "other"):
        engine.feed(name, times, lengths)
    engine.feed("promised/counted", times, lengths, completed=10 * times)
    engine.feed("promised/new", times[:20], lengths[:20])
    limits = BlindLimits(DaemonView(engine=engine), rules)
    limits.warn()
    limits.warn()
    assert warned(caplog) == [(2, "promised/x")]
    engine.feed("promised/new", times[20:], lengths[20:])
    limits.warn()
    assert warned(caplog)[1:] == [(1, "promised/new")]


def test_a_daemon_warns_of_a_limit_that_a_reload_brings(caplog, monkeypatch):
    monkeypatch.setattr(daemon_module, "_SWEEP", 1)
    with Inside() as inside:
        inside.play("q", *feed())
        plan = replace(inside.daemon.plan, rules=Rules(replace(SETTINGS, max_wait=60)))
        inside.call(inside.daemon.reload, plan)
        assert until(lambda: warned(caplog)) == [(1, "q")]
