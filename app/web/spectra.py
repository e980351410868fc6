"""The spectrum of a feed on each side of a change."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from queuewatch.detectors.arrays import Floats
from queuewatch.stream.timing.grid import resample

# Grid points read on each side. More would say little that is new, and reach into other days.
_REACH = 4_096
# The window is the longest of these that fits several times into the shorter side.
_WINDOWS = (128, 64, 32, 16, 8)
_FITS = 6
# Frequencies are averaged in bands that start at these Fourier indices, about two to an octave.
_BANDS = np.array([1, 2, 3, 4, 6, 8, 11, 16, 23, 32, 45])


@dataclass(frozen=True)
class Spectra:
    """Frequency-weighted Fourier magnitudes, whose mean is waFm, by period in seconds.

    The spans are the seconds of the feed that were read on each side.
    """

    period: Floats
    before: Floats
    after: Floats
    span_before: float
    span_after: float


def spectra_around(
    times: Floats, values: Floats, interval: float, since: float, change: float, until: float
) -> Spectra | None:
    """Compare `since..change` with `change..until`. None if a side has too few samples."""
    reach = _REACH * interval
    edges = max(since, change - reach), change, min(until, change + reach)
    first, middle, end = np.searchsorted(times, edges)
    if not first < middle < end:
        return None
    before, after = (
        resample(times[side], values[side], interval)[2]
        for side in (slice(first, middle), slice(middle, end))
    )
    shorter = min(np.isfinite(side).sum() for side in (before, after))
    for window in _WINDOWS:
        if window * _FITS > shorter and window != _WINDOWS[-1]:
            continue
        old, new = _magnitudes(before, window), _magnitudes(after, window)
        if old is not None and new is not None:
            period = window * interval / _in_bands(np.arange(1.0, window // 2))
            spans = len(before) * interval, len(after) * interval
            return Spectra(period, _in_bands(old), _in_bands(new), *spans)
    return None


def _magnitudes(points: Floats, window: int) -> Floats | None:
    """The mean over half-overlapping windows with no gap. Differencing is the frequency weight."""
    if len(points) <= window:
        return None
    steps = sliding_window_view(np.diff(points), window)[:: window // 2]
    whole = steps[np.isfinite(steps).all(axis=1)]
    if not len(whole):
        return None
    # The Nyquist term is real, so it is smaller on average and would end every curve in a hook.
    magnitudes: Floats = np.abs(np.fft.rfft(whole)[:, 1:-1]).mean(axis=0) / math.sqrt(window)
    return magnitudes


def _in_bands(by_frequency: Floats) -> Floats:
    starts = _BANDS[: np.searchsorted(_BANDS, len(by_frequency), side="right")] - 1
    return np.array([band.mean() for band in np.split(by_frequency, starts[1:])])
