"""A feed with flows, and a record of what engines are given, to compare the ways in."""

from collections import defaultdict
from functools import cache

import numpy as np

from queuewatch.stream.engine import Engine
from queuewatch.stream.flows import ROLES


@cache
def flowing(seed=1, length=6_000, start=1_700_000_000.0, step=1.0, stop=(4_500, 4_800)):
    """Times, lengths and flows of a queue whose four consumers all stop for a while."""
    rng = np.random.default_rng(seed)
    arrivals, capacity = rng.poisson(5, length), rng.poisson(8, length)
    capacity[slice(*stop)] = 0
    walk = np.cumsum(arrivals - capacity)
    lengths = (walk - np.minimum.accumulate(np.minimum(walk, 0))).astype(float)
    arrived = np.cumsum(arrivals).astype(float)
    flows = {"arrived": arrived, "completed": arrived - lengths, "consumers": np.full(length, 4.0)}
    flows["arrived"][rng.random(length) < 0.01] = np.nan
    return start + step * np.arange(length), lengths, flows


def cut(flows, part):
    return {role: column[part] for role, column in flows.items()}


def as_table(times, values, flows):
    """A row for each sample: its time, its value and each role."""
    unknown = np.full(len(times), np.nan)
    return np.column_stack([times, values, *(flows.get(role, unknown) for role in ROLES)])


class Witness:
    """Notes the samples that `feed_rows` is given, by engine and by stream."""

    def __init__(self, monkeypatch):
        self._given = defaultdict(list)
        feed_rows = Engine.feed_rows

        def noting(engine, rows, times, values, now=np.nan, **flows):
            table = as_table(times, values, flows)
            for name, row in engine.rows.items():
                self._given[engine, name].append(table[rows == row])
            return feed_rows(engine, rows, times, values, now, **flows)

        monkeypatch.setattr(Engine, "feed_rows", noting)

    def table(self, engine, name):
        return np.vstack([np.zeros((0, 2 + len(ROLES))), *self._given[engine, name]])
