"""Queues whose jobs are now and then very long: that is no change, but a dead server is."""

import numpy as np
import pytest

from queuewatch import Detector
from queuewatch.sim import Lognormal, Regime, simulate
from tests.stream.feeds import nearly_always

INTERVAL, LEARN, BETWEEN_FALSE_ALARMS = 0.25, 4_000, 20_000


def alarm_times(regimes, duration, rng):
    values = simulate(regimes, duration=duration, seed=rng).sample(INTERVAL)
    detector = Detector(learn=LEARN / INTERVAL, false_alarm_every=BETWEEN_FALSE_ALARMS / INTERVAL)
    return [e.index * INTERVAL for e in detector.update_many(values) if e.type == "alarm"]


@pytest.mark.parametrize("cv", [2, 3])
def test_the_promise_holds_with_heavy_tailed_service(cv):
    regimes = [Regime(arrival_rate=0.7, service=Lognormal(mean=1, cv=cv))]
    duration = LEARN + BETWEEN_FALSE_ALARMS
    counts = [len(alarm_times(regimes, duration, seed)) for seed in range(100, 400)]
    assert np.mean(counts) < 1.5


@pytest.mark.parametrize("cv", [2, 3])
def test_a_server_that_stops_is_still_found(cv):
    service = Lognormal(mean=1, cv=cv)
    regimes = [
        Regime(start=start, arrival_rate=0.7, service=service, servers=servers)
        for start, servers in ((0, 1), (6_000, 0))
    ]

    def check(rng):
        times = alarm_times(regimes, 6_600, rng)
        assert any(time >= 6_000 for time in times), times

    nearly_always(check)
