"""The grid that Morgan and Barton lay over an event log (section 4.1)."""

import math

import numpy as np

from queuewatch.detectors.arrays import Floats

# The paper's limit on the chance that two events fall within one step of the grid.
CROWDING = 0.05


def event_rate(times: Floats, lengths: Floats, arrivals: int, departures: int) -> float:
    """Events per unit of time while the system is busy: lambda + mu for one server."""
    spans = np.diff(times)
    busy = float(spans[lengths[:-1] > 0].sum())
    return arrivals / float(spans.sum()) + (departures / busy if busy else 0.0)


def crowding(rate: float, interval: float) -> float:
    """The chance that the next event comes within `interval`."""
    return -math.expm1(-rate * interval)


def steps_per_batch(batch_duration: float, rate: float) -> int:
    """The least power of two that keeps `crowding` within the paper's limit."""
    needed = batch_duration * rate / -math.log1p(-CROWDING)
    return 1 << max(math.ceil(math.log2(needed)), 0)
