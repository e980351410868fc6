"""Chains of queues, second by second, in which each stage's completions arrive at the next."""

import numpy as np

from queuewatch.stream.files import Feed

START = 1_790_000_010.0  # On a whole half minute.


def traffic(rng, seconds, rate=40.0, since=0):
    """Arrivals with a ripple of their own, on the daily pattern that all streams share."""
    clock = np.arange(seconds)
    daily = 1 + 0.5 * np.sin(2 * np.pi * (clock + since) / 86_400)
    return rng.poisson(rate * daily * rng.lognormal(0, 0.1, seconds // 45 + 1)[clock // 45])


def serve(arrivals, capacity):
    """Completions in each second, by Lindley's recursion."""
    surplus = np.cumsum(arrivals - capacity)
    waiting = surplus - np.minimum(np.minimum.accumulate(surplus), 0)
    return np.diff(np.cumsum(arrivals) - waiting, prepend=0)


def sampled(name, arrivals, completions, every=15, phase=0):
    """As Kafka shows it: completions count only once they are committed, every 7 seconds."""
    seen = np.arange(phase, len(arrivals), every)
    arrived = np.cumsum(arrivals)[seen].astype(float)
    completed = np.cumsum(completions)[seen - seen % 7].astype(float)
    flows = {"arrived": arrived, "completed": completed}
    return Feed(name, START + seen, arrived - completed, flows=flows)


def chain(names, arrivals, faults=(), *, headroom=(5, 4, 2.5, 1.8), **sampling):
    """A fault is a name, a first and a last second, and the share of the traffic that is done."""
    feeds, usual = [], arrivals.mean()
    for name, room in zip(names, headroom, strict=False):
        capacity = np.full(len(arrivals), round(room * usual))
        for _, start, end, share in (fault for fault in faults if fault[0] == name):
            capacity[start:end] = round(share * arrivals[start - 600 : start].mean())
        completions = serve(arrivals, capacity)
        feeds.append(sampled(name, arrivals, completions, **sampling))
        arrivals = completions
    return feeds
