"""The spectrum of a feed on each side of a change."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from queuewatch.detectors.arrays import Floats

# Grid points read on each side. More would say little that is new, and reach into other days.
_REACH = 4_096
# The window is the longest of these that fits several times into the shorter side.
_WINDOWS = (128, 64, 32, 16, 8)
_FITS = 6
# A value held for longer than this many grid points is drawn, and treated, as missing.
HELD_POINTS = 10


@dataclass(frozen=True)
class Spectra:
    """Frequency-weighted Fourier magnitudes by period in seconds. Their mean is waFm."""

    period: Floats
    before: Floats
    after: Floats


def spectra_around(
    times: Floats, values: Floats, interval: float, since: float, change: float, until: float
) -> Spectra | None:
    """Compare `since..change` with `change..until`. None if a side has too few samples."""
    reach = _REACH * interval
    before = _on_grid(times, values, interval, max(since, change - reach), change)
    after = _on_grid(times, values, interval, change, min(until, change + reach))
    shorter = min(np.isfinite(side).sum() for side in (before, after))
    for window in _WINDOWS:
        if window * _FITS <= shorter or window == _WINDOWS[-1]:
            first, second = _magnitudes(before, window), _magnitudes(after, window)
            if first is not None and second is not None:
                return Spectra(window * interval / np.arange(1, window // 2 + 1), first, second)
    return None


def _on_grid(times: Floats, values: Floats, interval: float, start: float, end: float) -> Floats:
    # Reading between the grid's points keeps rounding from taking one sample twice.
    points = max(0, math.floor((end - start) / interval + 0.5))
    grid = start + interval * (np.arange(points) + 0.5)
    last = np.searchsorted(times, grid, side="right") - 1
    held = (last >= 0) & (grid - times[last] <= HELD_POINTS * interval)
    return np.where(held, values[last], np.nan)


def _magnitudes(points: Floats, window: int) -> Floats | None:
    """The mean over half-overlapping windows with no gap. Differencing is the frequency weight."""
    if len(points) <= window:
        return None
    steps = sliding_window_view(np.diff(points), window)[:: window // 2]
    whole = steps[np.isfinite(steps).all(axis=1)]
    if not len(whole):
        return None
    magnitudes: Floats = np.abs(np.fft.rfft(whole)[:, 1:]).mean(axis=0) / math.sqrt(window)
    return magnitudes
