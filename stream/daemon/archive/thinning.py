"""Fewer samples that draw the same picture: no peak, dip or gap is lost."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from queuewatch.detectors.arrays import Floats, Integers
from queuewatch.stream.daemon.archive.blocks import Columns, select

# Samples that share one lowest and one highest in a stored outline.
RUN = 64
# A silence of more intervals is a gap. It is when a feed is called stale by default.
HELD_INTERVALS = 10


def firsts(keys: NDArray[Any]) -> Integers:
    """Where each run of equal keys begins."""
    return np.flatnonzero(np.append(True, keys[1:] != keys[:-1])[: len(keys)])


def extremes(values: Floats, keys: NDArray[Any]) -> NDArray[np.bool_]:
    """Marks the lowest, the highest, the last and the first NaN in each run of equal keys."""
    starts, kept = firsts(keys), np.zeros(len(keys), bool)
    sizes = np.diff(starts, append=len(keys))
    kept[:1] = kept[starts - 1] = True
    low, high = (np.repeat(each.reduceat(values, starts), sizes) for each in (np.fmin, np.fmax))
    for wanted in (values == low, values == high, np.isnan(values)):
        found = np.flatnonzero(wanted)
        kept[found[firsts(keys[found])]] = True
    return kept


def outline(columns: Columns, spared: NDArray[np.bool_] | bool = False) -> Columns:
    """The extremes of one stream's samples, both sides of its longest gaps, and those `spared`.

    The column `thinned` is 1 where samples were left out before this one. Such a row has their mean
    rates and their greatest age. Running counts need no help.
    """
    times = columns["time"]
    steps, runs = np.diff(times, prepend=times[0]), np.arange(len(times)) // RUN
    if (gaps := steps > HELD_INTERVALS * np.median(steps)).any():
        gaps &= extremes(steps, runs)
    values = columns.get("value", times * np.nan)
    rows = np.flatnonzero(extremes(values, runs) | gaps | np.roll(gaps, -1) | spared)
    starts = np.append(0, rows[:-1] + 1)
    thin = select(columns, rows) | {"thinned": (rows > starts).astype(float)}
    for role in columns.keys() & {"arrival_rate", "completion_rate"}:
        known = np.add.reduceat(~np.isnan(columns[role]), starts, dtype=float)
        total = np.add.reduceat(np.nan_to_num(columns[role]), starts)
        thin[role] = total / np.where(known, known, np.nan)
    if "age" in columns:
        thin["age"] = np.fmax.reduceat(columns["age"], starts)
    return thin
