"""Fewer samples that draw the same picture: no peak, dip or gap is lost."""

import numpy as np

from queuewatch.detectors.arrays import Floats, Integers
from queuewatch.stream.daemon.archive.blocks import Columns, select

# Samples that share one lowest and one highest in a stored outline.
RUN = 64
# A silence of more intervals is a gap. It is when a feed is called stale by default.
HELD_INTERVALS = 10


def extremes(values: Floats, run: int) -> Integers:
    """Sorted indices of both ends, and of the lowest, highest and first NaN of every `run`."""
    if run <= 2 or not len(values):
        return np.arange(len(values))
    runs = np.append(values, np.full(-len(values) % run, values[-1])).reshape(-1, run)
    missing = np.isnan(runs)
    starts = np.arange(len(runs)) * run
    chosen = np.zeros(len(values), dtype=bool)
    chosen[[0, -1]] = True
    chosen[starts + np.where(missing, np.inf, runs).argmin(axis=1)] = True
    chosen[starts + np.where(missing, -np.inf, runs).argmax(axis=1)] = True
    chosen[(starts + missing.argmax(axis=1))[missing.any(axis=1)]] = True
    return np.flatnonzero(chosen)


def outline(columns: Columns) -> Columns:
    """The extremes of one stream's samples, and the two sides of its longest gaps.

    The column `thinned` is 1 where samples were left out before this one. Such a row has their mean
    rates and their greatest age. Running counts need no help.
    """
    times = columns["time"]
    steps = np.diff(times, prepend=times[0])
    longest = extremes(steps, RUN)
    gaps = longest[steps[longest] > HELD_INTERVALS * np.median(steps)]
    values = columns.get("value", np.full(len(times), np.nan))
    rows = np.unique(np.concatenate([extremes(values, RUN), gaps - 1, gaps]))
    starts = np.append(0, rows[:-1] + 1)
    thin = select(columns, rows) | {"thinned": (rows > starts).astype(float)}
    for role in columns.keys() & {"arrival_rate", "completion_rate"}:
        known = np.add.reduceat(~np.isnan(columns[role]), starts, dtype=float)
        total = np.add.reduceat(np.nan_to_num(columns[role]), starts)
        thin[role] = total / np.where(known, known, np.nan)
    if "age" in columns:
        thin["age"] = np.fmax.reduceat(columns["age"], starts)
    return thin
