"""The analyses, on feeds as the file reader returns them."""

from dataclasses import replace

import numpy as np

from queuewatch.analysis.grids import on_grid, on_one_grid, within
from queuewatch.detectors.analysis.batch_tests import Band
from queuewatch.detectors.analysis.comparison import Comparison, compare
from queuewatch.detectors.analysis.description import Spectrum, spectrum
from queuewatch.detectors.analysis.independence import BATCH_COUNTS
from queuewatch.detectors.analysis.inputs import require_count
from queuewatch.detectors.analysis.lag_windows import Window
from queuewatch.stream.files import Feed


def period_of(feed: Feed, start: float, end: float) -> Feed:
    """The part of `feed` from `start` up to, but not including, `end`.

    An event log keeps all its jobs, since some are still there from before `start`.
    """
    inside = slice(*np.searchsorted(feed.times, [start, end]))
    return replace(feed, times=feed.times[inside], values=feed.values[inside])


def compare_feeds(
    a: Feed,
    b: Feed,
    *,
    interval: float | None = None,
    batches: int | None = None,
    band: Band | None = None,
    lags: int | None = None,
) -> Comparison:
    """`compare` on a common grid, with the inter-arrival test if both feeds are event logs.

    Without `interval`, samples get the wider of their two spacings, and event logs the grid of
    Morgan and Barton: a power of two of steps in a batch, with two events seldom in one step.
    """
    most = BATCH_COUNTS[0] if batches is None else require_count("batches", batches, 2)
    first, second, warnings = on_one_grid(
        replace(a, name="A"), replace(b, name="B"), interval, most
    )
    arrivals = [within(log.arrivals, log) for log in (a, b) if log.arrivals is not None]
    found = compare(
        first.values,
        second.values,
        interval=first.interval,
        batches=batches,
        band=band,
        lags=lags,
        arrivals=(arrivals[0], arrivals[1]) if len(arrivals) == 2 else None,
    )
    return replace(found, warnings=warnings + found.warnings)


def feed_spectrum(
    feed: Feed,
    *,
    interval: float | None = None,
    lags: int | None = None,
    window: Window = "parzen",
    prewhiten: bool = True,
    confidence: float = 0.95,
) -> Spectrum:
    """`spectrum` on the feed's grid, whose spacing is inferred if absent. Times are in seconds."""
    grid = on_grid(replace(feed, name="The feed"), interval)
    found = spectrum(
        grid.values,
        interval=grid.interval,
        lags=lags,
        window=window,
        prewhiten=prewhiten,
        confidence=confidence,
    )
    return replace(found, warnings=grid.warnings + found.warnings)
