"""Queues made of counts, whose faults, waits and rates are known exactly."""

from dataclasses import dataclass

import numpy as np

from queuewatch import Engine, Settings
from tests.stream.feeds import MINUTE, MONDAY, clock, wander


@dataclass
class Counted:
    """A queue that is served in order, from each sample's arrivals and capacity."""

    arrivals: np.ndarray
    capacity: np.ndarray
    interval: float = MINUTE

    def __post_init__(self):
        walk = np.cumsum(self.arrivals - self.capacity)
        self.lengths = (walk - np.minimum.accumulate(np.minimum(walk, 0))).astype(float)
        self.arrived = np.cumsum(self.arrivals).astype(float)
        self.completed = self.arrived - self.lengths
        self.times = clock(len(walk), self.interval)
        oldest = np.searchsorted(self.arrived, self.completed, side="right")
        self.waits = self.interval * np.maximum(np.arange(len(walk)) - oldest + 0.5, 0)

    def flows(self, *roles):
        known = {
            "arrived": self.arrived,
            "completed": self.completed,
            "arrival_rate": self.arrivals / self.interval,
            "completion_rate": np.diff(self.completed, prepend=0) / self.interval,
            "age": self.waits,
        }
        return {role: known[role].copy() for role in roles or ("arrived", "completed")}

    def events(self, flows=None, **settings):
        return Engine(Settings(**settings)).feed("q", self.times, self.lengths, **flows or {})

    def status(self, sample, flows=None, **settings):
        engine, part = Engine(Settings(**settings)), slice(sample + 1)
        flows = {role: column[part] for role, column in (flows or {}).items()}
        engine.feed("q", self.times[part], self.lengths[part], **flows)
        return engine.status("q")


def workers(rng, samples, fault=slice(0), arrivals=1.0, capacity=1.0, interval=15):
    """100 jobs a sample, and workers for 125. During `fault`, each is multiplied by a factor."""
    rates = np.tile([[100.0], [125.0]], samples)
    rates[:, fault] *= [[arrivals], [capacity]]
    return Counted(*rng.poisson(rates), interval)


def lag(rng, times):
    """A healthy lag that wanders around 300."""
    return rng.poisson(300 * np.exp(0.25 * wander(rng, len(times), 0.7))).astype(float)


def pile(times, start, rise, peak, fall):
    """A backlog that begins `start` seconds after `MONDAY`, peaks, and drains."""
    corners = MONDAY + np.cumsum([start, rise, fall])
    return np.round(np.interp(times, corners, [0, peak, 0]))


def during(events, start, end, kind="alarm"):
    """The events of one type between two times, in seconds after `MONDAY`."""
    return [each for each in events if each.type == kind and start <= each.time - MONDAY <= end]
