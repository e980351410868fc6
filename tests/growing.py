"""Simulated queues whose waits, capacity and growth are known."""

import numpy as np
import polars as pl

from queuewatch.sim import Exponential, Profile, Regime, simulate
from queuewatch.stream.durations import DAY
from queuewatch.stream.files import Feed

CAPACITY = 0.25  # Jobs a second, of the four consumers of a growing queue.
MONDAY = 1_767_571_200.0
# Each hour's traffic, as a share of the busiest.
OFFICE_DAY = np.interp(
    np.arange(24), [0, 6, 10, 13, 16, 21, 23], [0.25, 0.25, 1, 0.8, 0.9, 0.3, 0.25]
)


def as_feed(run, interval, name="q", start=MONDAY, **more):
    lengths = run.sample(interval)
    flows = run.counts(interval) | {role: lengths * 0 + value for role, value in more.items()}
    return Feed(name, start + interval * np.arange(len(lengths)), lengths, flows=flows)


def growing(days, load, growth, *, seed=1, daily=True, wander=0.0, linear=False):
    """Every job of a queue whose busiest hour ends at `load`, having grown by `growth` a day.

    With `daily`, nights and weekends are quiet. Each day differs by `wander` from what is usual.
    With `linear`, each day adds the same amount.
    """
    hours = np.arange(24 * days)
    ago = days - (hours + 0.5) / 24
    shares = 1 - growth * ago / (1 + growth * days) if linear else np.exp(-growth * ago)
    if daily:
        shares *= OFFICE_DAY[hours % 24] * np.where(hours // 24 % 7 < 5, 1, 0.6)
    shares *= np.exp(wander * np.random.default_rng(seed).standard_normal(days)).repeat(24)
    rates = Profile(load * CAPACITY * shares, days * DAY)
    regime = Regime(arrival_rate=rates, servers=4, service=Exponential(4 / CAPACITY))
    return simulate([regime], days * DAY, seed=seed)


def write_feeds(path, feeds):
    tables = [
        pl.DataFrame({"time": feed.times, "stream": feed.name, "length": feed.values, **feed.flows})
        for feed in feeds
    ]
    pl.concat(tables, how="diagonal").write_csv(path)
    return path
