"""A queue of counts, not of single jobs, so that a month at thousands a second takes no time."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.signal import lfilter

from queuewatch.detectors.arrays import Floats
from queuewatch.detectors.compiled import kernel
from queuewatch.sim.production.shapes import Shape
from queuewatch.stream.durations import DAY, HOUR, MINUTE

TICK = 5
# Midnight before Monday 5 January 2026, UTC.
EPOCH = 1_767_571_200
FaultKind = Literal["consumers_stopped", "slower_service", "more_traffic", "producers_stopped"]

# A slow pool completes this share of what arrives, and a surge is this multiple of full capacity.
_SLOW, _SURGE = (0.4, 0.8), (1.2, 1.8)
# The smallest burst in seconds of full capacity, and a tail too heavy to have a variance.
_BURST, _BURST_TAIL = 4, 1.5
_PAUSE = 30, 100
# The autoscaler decides this often, and its consumers are ready by the next decision.
_SCALES_EVERY = int(2 * MINUTE // TICK)
_LEAST_SCALE, _SCALE_DOWN = 0.05, 0.9


@dataclass(frozen=True)
class Fault:
    """What goes wrong, named as its cause should be. `start` is in seconds from `EPOCH`."""

    kind: FaultKind
    start: float
    lasts: float


@dataclass(frozen=True)
class Samples:
    """What a monitor sees, and the true age of the oldest job, which it does not."""

    time: Floats
    length: Floats
    arrived: Floats
    completed: Floats
    wait: Floats


class Queue:
    """Some days in the life of one queue. Its runs with and without a fault share their luck."""

    def __init__(self, shape: Shape, days: int, seed: int | list[int]) -> None:
        self._shape, self._seed = shape, seed
        rng = np.random.default_rng(seed)
        self._clock = np.arange(0, days * DAY, TICK, dtype=np.float64)
        self._full = shape.rate * shape.headroom
        self._rate = _traffic(shape, self._clock, rng)
        work = TICK * self._rate + self._full * _extra_work(shape, self._clock, rng)
        self._arrivals = rng.poisson(work).astype(np.float64)
        self._in_service = rng.poisson(self._rate * shape.service)
        pace = rng.gamma(100, TICK * self._full / 100, len(work))
        self._capacity = pace * _running(shape, self._clock, rng)
        ticks = np.arange(0, len(work), shape.interval // TICK)
        self._sampled = ticks[rng.random(len(ticks)) >= shape.lost]
        self._resets = np.sort(rng.integers(0, len(work), rng.poisson(shape.resets * days)))

    def run(self, fault: Fault | None = None) -> Samples:
        shape, at = self._shape, self._sampled
        arrivals, capacity = self._under(fault) if fault else (self._arrivals, self._capacity)
        arrived = np.cumsum(arrivals)
        held = int(shape.held // TICK)
        due = np.concatenate([np.zeros(held), arrived[: len(arrived) - held]])
        # Even with nothing behind it, a job is done once its service time has passed.
        served_by = int(shape.service // TICK) + 2
        overdue = np.concatenate([np.zeros(served_by), due[:-served_by]])
        ready = np.maximum.accumulate(np.maximum(due - self._in_service, overdue))
        done = _serve(_every(shape.wakes_every, ready), capacity, float(shape.scales_at))
        completed = _every(shape.commits_every, done)
        oldest = np.minimum(np.searchsorted(arrived, completed[at], side="right"), at)
        resets = np.searchsorted(self._resets, at, side="right")

        def counter(counts: Floats) -> Floats:
            shown: Floats = counts[at] - np.append(0, counts[self._resets])[resets]
            return shown

        return Samples(
            time=EPOCH + self._clock[at],
            length=shape.floor + arrived[at] - completed[at],
            arrived=counter(arrived),
            completed=counter(completed),
            wait=TICK * (at - oldest).astype(np.float64),
        )

    def _under(self, fault: Fault) -> tuple[Floats, Floats]:
        """The arrivals and the capacity of each tick."""
        arrivals, capacity = self._arrivals.copy(), self._capacity.copy()
        during = slice(int(fault.start // TICK), int((fault.start + fault.lasts) // TICK))
        rng = np.random.default_rng([*np.atleast_1d(self._seed), during.start])
        match fault.kind:
            case "consumers_stopped":
                capacity[during] = 0
            case "slower_service":
                capacity[during] *= rng.uniform(*_SLOW) * self._rate[during].mean() / self._full
            case "more_traffic":
                extra = rng.uniform(*_SURGE) * self._full - self._rate[during].mean()
                arrivals[during] += rng.poisson(TICK * extra, len(arrivals[during]))
            case "producers_stopped":
                arrivals[during] = 0
        return arrivals, capacity


def _traffic(shape: Shape, clock: Floats, rng: np.random.Generator) -> Floats:
    """Arrivals a second: a morning and an afternoon peak, quiet weekends, and wander."""
    hours = clock[: int(DAY // TICK)] / HOUR
    peaks = np.exp(-(((hours - 10.5) / 3) ** 2)) + 0.9 * np.exp(-(((hours - 16) / 3.5) ** 2))
    busy = np.resize(peaks / peaks.max(), len(clock))
    busy *= np.where(clock // DAY % 7 < 5, 1, shape.weekend)
    minutes = clock[:: int(MINUTE // TICK)]
    wander = sum(_wander(len(minutes), memory, rng) for memory in (5, 12 * 60)) / math.sqrt(2)
    factor: Floats = np.exp(shape.noise * np.interp(clock, minutes, wander))
    return shape.rate * (shape.night + (1 - shape.night) * busy) * factor


def _wander(count: int, memory: float, rng: np.random.Generator) -> Floats:
    """Noise of unit variance that forgets its past over `memory` steps."""
    kept = math.exp(-1 / memory)
    noise: Floats = lfilter([math.sqrt(1 - kept**2)], [1, -kept], rng.standard_normal(count))
    return noise


def _extra_work(shape: Shape, clock: Floats, rng: np.random.Generator) -> Floats:
    """What scheduled jobs and bursts add in each tick, in seconds of full capacity."""
    work = np.zeros(len(clock))
    for job in shape.jobs:
        ticks = max(1, int(job.lasts // TICK))
        for due in np.arange(job.at, clock[-1], job.every):
            # A job starts up to half a minute late, and its size varies by about 15%.
            first = int((due + rng.uniform(0, 30)) // TICK)
            work[first : first + ticks] += job.size * rng.lognormal(0, 0.15) / ticks
    bursts = rng.integers(0, len(clock), rng.poisson(shape.bursts * clock[-1] / DAY))
    work[bursts] += _BURST * (1 + rng.pareto(_BURST_TAIL, len(bursts)))
    return work


def _running(shape: Shape, clock: Floats, rng: np.random.Generator) -> Floats:
    running = np.ones(len(clock))
    for first in rng.integers(0, len(clock), rng.poisson(shape.pauses * clock[-1] / DAY)):
        running[first : first + int(rng.uniform(*_PAUSE) // TICK)] = 0
    return running


def _every(period: float, counts: Floats) -> Floats:
    """`counts` as one sees them who looks only once in each `period`."""
    ticks = max(1, int(period // TICK))
    return np.repeat(counts[::ticks], ticks)[: len(counts)]


@kernel
def _serve(ready: Floats, capacity: Floats, scales_at: float) -> Floats:
    """The count of completed jobs, given the count of those that are ready."""
    completed = np.empty(len(ready))
    done, scale, ordered = 0.0, 1.0, 1.0
    for tick in range(len(ready)):
        if scales_at and tick % _SCALES_EVERY == 0:
            scale = ordered
            wanted = (ready[tick] - done) / scales_at
            ordered = min(1.0, max(wanted, _SCALE_DOWN * ordered, _LEAST_SCALE))
        done = min(ready[tick], done + scale * capacity[tick])
        completed[tick] = np.floor(done)
    return completed
