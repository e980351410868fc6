"""Fewer points that draw the same picture: no peak, dip or gap is lost."""

import numpy as np

from queuewatch.detectors.arrays import Floats, Integers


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


def break_at_gaps(times: Floats, values: Floats, longest: float) -> tuple[Floats, Floats]:
    """Put a NaN into every gap longer than `longest`, so that no line is drawn across it."""
    after = np.flatnonzero(np.diff(times) > longest) + 1
    return np.insert(times, after, times[after - 1] + longest), np.insert(values, after, np.nan)
