"""Scaling on `consumers_needed`, as the KEDA example does, against scaling on the lag.

    python -m benchmarks.autoscaling [--write]

The loop is closed: the consumers decide the length and the counts from which the next decision is
made. The arrivals are those of production-like queues, at five jobs a second at their peak. A job
takes four seconds on average, and the length includes the jobs in service. The autoscaler has the
defaults of Kubernetes, and a new consumer takes a minute to start. The lag's threshold is chosen
with hindsight, for each queue.
"""

import argparse
import math
from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numba
import numpy as np

from benchmarks.tables import markdown, show
from queuewatch import Engine
from queuewatch.sim.production.model import EPOCH, TICK, Queue
from queuewatch.sim.production.shapes import SHAPES
from queuewatch.stream.durations import DAY, HOUR, format_duration
from queuewatch.stream.review.capacity import consumers_needed, estimate_capacity
from queuewatch.stream.review.steps import as_steps

QUEUES = "web workers", "hourly job", "nightly job", "heavy-tailed bursts"
DAYS, RATE, SERVICE = 4, 5, 4.0
# The example's settings, and the default `catch_up`.
MOST, FALLBACK, BUSY, CATCH_UP = 50, 10, 0.8, 300
SYNC, START, CALM, TOLERANCE = 15, 60, 300, 0.1
# Five minutes on the first morning, whose backlog shows what a consumer can do.
STOP = range(8 * 240, 8 * 240 + 20)
THRESHOLDS = np.geomspace(0.5, 2000, 36)


class Result(NamedTuple):
    """Of all days but the first. Waits are in order of arrival, and include the service."""

    hours: float
    mean: float
    p99: float

    def __str__(self):
        mean, p99 = (format_duration(wait) for wait in self[1:])
        return f"{self.hours:,.0f} h; {mean}, {p99}"


@numba.njit
def serve(length, consumers, arrivals, luck):
    """The length after some seconds, in each of which a job in service may end."""
    for second, came in enumerate(arrivals):
        length += came - np.count_nonzero(luck[second, : min(length, consumers)] < 1 / SERVICE)
    return length


def close_loop(arrivals, luck, metric, stop=()):
    """`metric(step, arrived, lengths, pools)` is the number of replicas that KEDA would ask for.

    In the steps of `stop`, no consumer runs.
    """
    arrived = np.cumsum(arrivals.sum(1)).astype(float)
    lengths, pools = np.zeros((2, len(arrived)))
    length, replicas = 0, FALLBACK
    ordered, wanted = deque([replicas], START // SYNC + 1), deque([replicas], CALM // SYNC)
    paid = np.zeros(len(arrived))
    for step in range(len(arrived)):
        pools[step] = pool = 0 if step in stop else min(ordered)
        lengths[step] = length = serve(length, pool, arrivals[step], luck[step])
        asked = metric(step, arrived, lengths, pools)
        wanted.append(replicas if abs(asked / replicas - 1) <= TOLERANCE else math.ceil(asked))
        highest = min(max(2 * replicas, replicas + 4), MOST)
        replicas = max(
            1, min(wanted[-1], highest) if wanted[-1] > replicas else min(max(wanted), replicas)
        )
        ordered.append(replicas)
        paid[step] = replicas
    first, times = int(DAY // SYNC), SYNC * np.arange(len(arrived))
    jobs = np.linspace(arrived[first], arrived[-1] - lengths[-1], 100_000)
    waits = np.interp(jobs, arrived - lengths, times) - np.interp(jobs, arrived, times)
    return Result(
        paid[first:].sum() * SYNC / HOUR, *np.round([waits.mean(), np.percentile(waits, 99)])
    )


class Needed:
    """The daemon's part: the engine at every sample, and the capacity now and then."""

    def __init__(self):
        self._engine, self._capacity, self._due = Engine(), None, 0

    def __call__(self, step, arrived, lengths, pools):
        past = slice(step + 1)
        flows = {"arrived": arrived[past], "consumers": pools[past]}
        latest = {role: column[-1:] for role, column in flows.items()}
        self._engine.feed("q", [EPOCH + SYNC * step], [lengths[step]], **latest)
        if step >= self._due:
            steps = as_steps(SYNC * np.arange(step + 1.0), lengths[past], flows)
            self._capacity = steps and estimate_capacity(steps)
            self._due = step + min(max(step / 10, 60 / SYNC), HOUR / SYNC)
        rate, capacity = self._engine.overview().gauges["arrival_rate"][0], self._capacity
        if not capacity or math.isnan(rate):
            return FALLBACK
        backlog = lengths[step] - capacity.standing
        return consumers_needed(rate, backlog, capacity.each, CATCH_UP) / BUSY


def contest(name, seed):
    shape = replace(SHAPES[name], rate=RATE, interval=TICK, lost=0, resets=0)
    rng = np.random.default_rng(seed)
    ticks = np.diff(Queue(shape, DAYS, seed).run().arrived, prepend=0).astype(int)
    arrivals = rng.multinomial(ticks, [1 / TICK] * TICK).reshape(-1, SYNC)
    luck = rng.random((*arrivals.shape, MOST), np.float32)
    unstopped, ours = (close_loop(arrivals, luck, Needed(), stop) for stop in ((), STOP))
    by_lag = [
        close_loop(arrivals, luck, lambda step, _, lengths, pools, lag=lag: lengths[step] / lag)
        for lag in THRESHOLDS
    ]
    as_cheap = min(
        (r for r in by_lag if r.hours <= ours.hours), key=lambda r: (r.p99, r.hours), default="None"
    )
    as_quick = min((r for r in by_lag if r.p99 <= ours.p99), default="None")
    return [name, unstopped, ours, as_cheap, as_quick]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="rewrite the table in the docs")
    parser.add_argument("--seed", type=int, default=1000)
    flags = parser.parse_args()
    header = ["Consumer-hours; mean and p99 wait", "`consumers_needed`", "The same after one stop"]
    header += ["Best lag threshold at no more cost", "Cheapest with no worse p99"]
    rows = [contest(name, flags.seed + number) for number, name in enumerate(QUEUES)]
    show({"autoscaling": markdown(header, rows)}, "review.md", write=flags.write)


if __name__ == "__main__":
    main()
