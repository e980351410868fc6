"""Fewer points that draw the same picture: no peak, dip or gap is lost."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from queuewatch.detectors.arrays import Floats, Integers


@dataclass(frozen=True)
class Line:
    """Points in order of time. A value of NaN is a gap."""

    time: Floats
    value: Floats

    def at(self, chosen: NDArray[Any]) -> "Line":
        return Line(self.time[chosen], self.value[chosen])


def outline(values: Floats, run: int) -> Integers:
    """Sorted indices of both ends, and of the lowest, highest and first NaN of every `run`."""
    if run <= 2 or not len(values):
        return np.arange(len(values))
    runs = np.pad(values, (0, -len(values) % run), mode="edge").reshape(-1, run)
    missing = np.isnan(runs)
    starts = np.arange(len(runs)) * run
    chosen = np.zeros(len(values), dtype=bool)
    chosen[[0, -1]] = True
    chosen[starts + np.where(missing, np.inf, runs).argmin(axis=1)] = True
    chosen[starts + np.where(missing, -np.inf, runs).argmax(axis=1)] = True
    chosen[(starts + missing.argmax(axis=1))[missing.any(axis=1)]] = True
    return np.flatnonzero(chosen)


def outline_in_time(line: Line, most: int) -> Integers:
    """At most `most` indices, as `outline` chooses them, from equal stretches of time.

    Their length is a power of two, so thinning again as the line grows wears no part of it away.
    """
    span = max(float(line.time[-1] - line.time[0]), 1e-9)
    width = 2.0 ** math.ceil(math.log2(span / max(1, (most - 2) // 3 - 1)))
    stretch = line.time // width
    starts = np.flatnonzero(np.diff(stretch, prepend=-np.inf))
    missing = np.isnan(line.value)
    # Sorted within each stretch, its lowest, its highest and its first gap each come first once.
    firsts = [np.lexsort((key, stretch))[starts] for key in (line.value, -line.value, ~missing)]
    return np.unique(np.concatenate([*firsts, [len(stretch) - 1]]))


def break_at_gaps(times: Floats, values: Floats, longest: float) -> tuple[Floats, Floats]:
    """Put a NaN into every gap longer than `longest`, so that no line is drawn across it."""
    after = np.flatnonzero(np.diff(times) > longest) + 1
    return np.insert(times, after, times[after - 1] + longest), np.insert(values, after, np.nan)
