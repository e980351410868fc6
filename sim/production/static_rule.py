"""The peer to beat: an alert of the form "above X for Y minutes", fitted to the queue."""

import numpy as np
from scipy.ndimage import minimum_filter1d

from queuewatch.detectors.arrays import Floats
from queuewatch.stream.durations import MINUTE

HOLDS = tuple(MINUTE * minutes for minutes in (0, 1, 2, 5, 10, 15, 30, 60))
# X lies this share of the healthy range above its top.
MARGIN = 0.2


def lowest_over(lengths: Floats, samples: int) -> Floats:
    """For each sample, the least of it and the `samples` before it."""
    lowest: Floats = minimum_filter1d(lengths, samples + 1, origin=samples // 2, mode="nearest")
    return lowest


def fit_height(healthy: Floats, samples: int) -> float:
    """An X that the `healthy` lengths never passed for so long, with a margin."""
    top = lowest_over(healthy, samples).max()
    return float(top + MARGIN * (top - healthy.min()) + 1)


def firings(times: Floats, lengths: Floats, samples: int, height: float) -> Floats:
    """The times at which the alert begins to fire."""
    firing = lowest_over(lengths, samples) > height
    return times[firing & np.diff(firing, prepend=False)]
