from types import SimpleNamespace

import numpy as np

from queuewatch.stream.daemon.feeding import journalled as watching
from queuewatch.stream.daemon.feeding.journalled import Watch
from queuewatch.stream.engine import Engine
from queuewatch.stream.settings import Settings


def test_only_time_spent_listening_counts_as_silence(monkeypatch):
    now, events = [0.0], []
    monkeypatch.setattr(watching, "time", SimpleNamespace(monotonic=lambda: now[0]))
    watch = Watch(Engine(Settings(stale_after=20)), None, lambda e, _: events.append(e.type), 5e3)
    times = np.arange(100.0)
    watch.feed(np.full(100, watch.open("q")), times, times % 7)

    def wait(ticks, seconds=1, listening=True):
        for _ in range(ticks):
            now[0] += seconds
            watch.tick(listening=listening)

    wait(1, seconds=3_600)  # The machine was suspended.
    wait(50, listening=False)
    wait(10)
    assert events == []
    wait(10)
    assert events == ["stale"]
