"""The demo: simulated queues, sent over ZeroMQ to a real daemon, and its alarms scored."""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from queuewatch.detectors.arrays import Floats
from queuewatch.process.child import Child
from queuewatch.sim import Exponential, Hyperexponential, Regime, simulate
from queuewatch.sim.production.model import EPOCH, Fault, Queue
from queuewatch.sim.production.shapes import Shape
from queuewatch.stream.daemon.sinks.listener import Listener
from queuewatch.stream.daemon.sources.sender import Sender
from queuewatch.stream.events import Event

# The switch of Morgan and Barton, there and back. Times are seconds, and a job takes about one.
SCHEDULE = ((0.0, 0.6), (6_000.0, 0.8), (14_000.0, 0.6))
DURATION = 20_000.0
INTERVAL = 0.25
QUEUES: dict[str, Exponential | Hyperexponential] = {
    "M/M/1": Exponential(mean=1),
    "M/H2/1": Hyperexponential(),
}
# All that the daemon is told. The rest is its defaults.
LEARN = 4_000

# Beside them runs a busy Kafka consumer, which commits every 25 seconds and stops for 20 minutes.
CONSUMER = "orders"
OUTAGE = Fault("consumers_stopped", start=12_600, lasts=1_200)
_CONSUMER = Shape(rate=3_000, headroom=2, interval=10, commits_every=25, night=1, noise=0.02)


@dataclass(frozen=True)
class Switch:
    """A true change of the arrival rate."""

    time: float
    before: float
    after: float


SWITCHES = tuple(Switch(start, before, after) for (_, before), (start, after) in pairwise(SCHEDULE))


@dataclass(frozen=True)
class Outcome:
    """An event and the switch that it found. A false alarm has no switch, and a miss no event."""

    stream: str
    switch: Switch | None
    event: Event | None

    @property
    def delay(self) -> float | None:
        return self.event.time - self.switch.time if self.event and self.switch else None


@dataclass(frozen=True)
class Moment:
    """A step of the outage: what truly happened, or an event that the daemon raised."""

    time: float
    what: str | Event


def consumer(seed: int) -> tuple[Floats, Floats, dict[str, Floats], float]:
    """The consumer's times, lengths and counts, and the time at which its backlog is gone."""
    queue = Queue(_CONSUMER, 1, seed)
    samples = queue.run(OUTAGE)
    times = samples.time - EPOCH
    drained = times[samples.length > queue.run().length][-1] + _CONSUMER.interval
    sent = times < DURATION
    counts = {"arrived": samples.arrived[sent], "completed": samples.completed[sent]}
    return times[sent], samples.length[sent], counts, float(drained)


def outage_story(seed: int, events: Iterable[Event]) -> list[Moment]:
    """The consumer's `events` among the true steps of its outage, in order of time."""
    truth = [
        Moment(OUTAGE.start, "The consumers stop."),
        Moment(OUTAGE.start + OUTAGE.lasts, "The consumers are restarted."),
        Moment(consumer(seed)[-1], "The backlog is gone."),
    ]
    return sorted([*truth, *(Moment(e.time, e) for e in events)], key=lambda moment: moment.time)


def feeds(seed: int) -> Iterator[tuple[str, Floats, Floats, dict[str, Floats]]]:
    for number, (name, service) in enumerate(QUEUES.items()):
        regimes = [Regime(start=at, arrival_rate=rate, service=service) for at, rate in SCHEDULE]
        lengths = simulate(regimes, duration=DURATION, seed=[seed, number]).sample(INTERVAL)
        yield name, INTERVAL * np.arange(len(lengths), dtype=np.float64), lengths, {}
    yield CONSUMER, *consumer(seed)[:3]


def live_events(seed: int, speed: float, say: Callable[[str], None]) -> Iterator[Event]:
    """Play the feeds to a daemon of their own, and yield its events as they come."""

    def relay(record: dict[str, Any]) -> None:
        if record["message"].startswith("Compiling"):
            say(record["message"])

    abandoned = threading.Event()

    def check(_: int) -> None:
        if abandoned.is_set():
            raise InterruptedError

    def play() -> None:
        with Sender(daemon.listen) as sender:
            sender.play(simulating.result(), speed, check)
        daemon.stop()  # It finishes with what it has received, and publishes that.

    with ThreadPoolExecutor(1) as pool:
        simulating = pool.submit(lambda: list(feeds(seed)))
        with Child("--learn", LEARN, on_log=relay) as daemon, Listener(daemon.publish) as listener:
            listener.await_connection()
            say(f"Sending at {speed:,.10g} times real time. The live page is at {daemon.http}/")
            playing = pool.submit(play)
            try:
                while (event := listener.receive(0.2)) or listener.connected or not playing.done():
                    if event:
                        yield event
                playing.result()
            finally:
                abandoned.set()


def score(events: Iterator[Event]) -> Iterator[Outcome]:
    """Credit each switch with the first event between it and the next, then list the misses."""
    unfound = [(name, switch) for name in QUEUES for switch in SWITCHES]
    for event in events:
        switch = next((past for past in reversed(SWITCHES) if past.time <= event.time), None)
        if switch and (event.stream, switch) in unfound and event.type in ("alarm", "recovered"):
            unfound.remove((event.stream, switch))
            yield Outcome(event.stream, switch, event)
        else:
            yield Outcome(event.stream, None, event)
    for name, switch in unfound:
        yield Outcome(name, switch, None)
