"""What happened at one station."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from queuewatch.detectors.arrays import Floats
from queuewatch.detectors.compiled import kernel
from queuewatch.detectors.errors import InputError
from queuewatch.sim.checks import check_positive

# 1.6 GB of samples, and a few times that while they are made into a table.
MAX_SAMPLES = 200_000_000


@dataclass(frozen=True, eq=False)
class Run:
    """Every visit to a station, in order of arrival. The arrays are equally long.

    Nothing arrives after `duration`, but the jobs then present are still served, so `starts` and
    `departures` may lie beyond it. They are infinite if the run ends in an outage.

    Attributes:
        switches: When each regime but the first began.
        entries: When the job entered the network; for an assembled job, when its last part did.
        exits: Whether the job left the network after this visit.
    """

    duration: float
    switches: tuple[float, ...]
    arrivals: Floats
    starts: Floats
    departures: Floats
    entries: Floats
    exits: NDArray[np.bool_]

    def sample(self, interval: float) -> Floats:
        """The number in the station, waiting or in service, at 0, `interval`, ... < `duration`."""
        count = sample_count(self.duration, interval)
        return count_present(self.arrivals, self.departures, float(interval), count)

    def counts(self, interval: float) -> dict[str, Floats]:
        """How many have `arrived` and been `completed` by each of the times of `sample`."""
        lengths = self.sample(interval)
        never = np.full(len(self.arrivals), np.inf)
        arrived = count_present(self.arrivals, never, float(interval), len(lengths))
        return {"arrived": arrived, "completed": arrived - lengths}


def sample_count(duration: float, interval: float, stations: int = 1) -> int:
    """How many of 0, `interval`, ... come before `duration`."""
    check_positive("interval", interval)
    # Without the rounding, 0.07 / 0.01 would count a sample at the duration itself.
    count = max(1, math.ceil(round(duration / interval, 6)))
    if count * stations > MAX_SAMPLES:
        raise InputError(
            f"that is {count * stations:.3g} samples, and the limit is {MAX_SAMPLES:,}: "
            "shorten the duration or widen the interval"
        )
    return count


@kernel
def count_present(arrivals: Floats, departures: Floats, interval: float, count: int) -> Floats:
    """How many have arrived and not departed at each of `count` times `interval` apart."""
    steps = np.zeros(count + 1)
    for job in range(len(arrivals)):
        steps[int(min(np.ceil(arrivals[job] / interval), count))] += 1
        steps[int(min(np.ceil(departures[job] / interval), count))] -= 1
    present = 0.0
    for sample in range(count):
        present += steps[sample]
        steps[sample] = present
    return steps[:count]
