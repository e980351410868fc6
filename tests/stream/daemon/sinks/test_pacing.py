"""When the messages of a group leave, on a clock that the test moves."""

import asyncio
from types import SimpleNamespace

import numpy as np
import pytest

from queuewatch import Engine, Settings
from queuewatch.sim.production.model import EPOCH, Fault, Queue
from queuewatch.sim.production.shapes import Shape
from queuewatch.stream.daemon.incidents.ledger import FLOOD, Incidents
from queuewatch.stream.daemon.sinks import outbox
from queuewatch.stream.daemon.store.database import Record
from queuewatch.stream.durations import DAY, HOUR, MINUTE
from tests.on_call import START, event

WAIT = 30


@pytest.fixture
def messages(monkeypatch):
    """Raise each event at its own time. Returns the time and the events of each message."""
    clock, sent = SimpleNamespace(now=0.0), []
    clock.time = clock.monotonic = lambda: clock.now
    monkeypatch.setattr(outbox, "time", clock)

    class Chat(outbox.Sink):
        batch, group_wait = 10_000, WAIT

        async def deliver(self, notices):
            sent.append((clock.now, [notice.record.event for notice in notices]))

    async def play(events):
        box, incidents = outbox.Outbox("chat", Chat(), 10_000, lambda _: None), Incidents()
        for number, one in enumerate([*sorted(events, key=lambda one: one.time), None]):
            if box.due < (one.time if one else np.inf):
                clock.now = box.due
                await box._deliver()
            if one:
                clock.now = one.time
                box.put(incidents.follow(Record(number, one.time, True, one, "sent")))
        return sent

    return lambda events: asyncio.run(play(events))


def test_200_unlike_partitions_are_one_alarm_a_few_updates_and_one_recovery(messages):
    """They grow critical over five minutes, and the last drains half an hour after the first."""
    rng, stop, events = np.random.default_rng(0), Fault("consumers_stopped", 12 * HOUR, 1_200), []
    engine = Engine(Settings(false_alarm_every=3_650 * DAY))
    for number in range(200):
        rate, headroom = rng.lognormal(4, 1), rng.uniform(1.5, 4)
        shape = Shape(rate=rate, headroom=headroom, interval=15, night=1, noise=0.02)
        samples = Queue(shape, 1, number).run(stop)
        flows = {"arrived": samples.arrived, "completed": samples.completed}
        events += engine.feed(f"p{number}", samples.time, samples.length, **flows)
    begins = EPOCH + stop.start
    events = [one for one in events if begins <= one.time < begins + 2 * HOUR]
    (first_time, first), *updates, (_, last) = messages(events)
    assert first_time <= begins + MINUTE + WAIT
    assert len({one.stream for one in first}) == 200
    assert [one.type for one in last] == ["recovered"] * 200
    assert len(updates) <= 3
    assert sum(len(update) for _, update in updates) + len(first) + len(last) == len(events)


@pytest.mark.parametrize(("known", "waits"), [(FLOOD - 1, 1), (FLOOD, 10)])
def test_a_rise_in_severity_waits_long_only_after_a_flood_of_them(messages, known, waits):
    events = [event("alarm", f"p{n}", "critical") for n in range(known)]
    events += [
        event("alarm", "p99", "warning"),
        event("alarm", "p99", "critical", time=START + 99),
    ]
    assert [time - START for time, _ in messages(events)] == [WAIT, 99 + waits * WAIT]


@pytest.mark.parametrize(
    ("ends", "due"),
    [
        ([1_000], 1_000 + 10 * WAIT),
        ([1_000, 1_200, 1_400], 1_400 + 10 * WAIT),
        (range(1_000, 4_700, 200), 1_000 + 120 * WAIT),
    ],
)
def test_recoveries_wait_while_more_come_but_not_for_a_queue_that_never_drains(messages, ends, due):
    events = [event("alarm", f"p{n}", "warning") for n in range(len(ends) + 1)]
    events += [event("recovered", f"p{n}", time=START + at) for n, at in enumerate(ends)]
    _, (time, recovered) = messages(events)
    assert (time - START, len(recovered)) == (due, len(ends))


@pytest.mark.parametrize(("cause", "waits"), [("over_limit", 1), ("growing_backlog", 10)])
def test_a_critical_queue_that_passes_its_limit_is_news(messages, cause, waits):
    events = [event("alarm", "q", "critical", cause="consumers_stopped")]
    events.append(event("alarm", "q", "critical", cause=cause, time=START + 99))
    assert [time - START for time, _ in messages(events)] == [WAIT, 99 + waits * WAIT]
