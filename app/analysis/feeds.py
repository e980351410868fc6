"""The analyses, on feeds as the file reader returns them."""

from dataclasses import replace
from typing import Any

import numpy as np

from queuewatch.analysis.grids import on_grid, on_one_grid, within
from queuewatch.detectors.analysis.batch_tests import BATCH_COUNTS
from queuewatch.detectors.analysis.comparison import Comparison, compare
from queuewatch.detectors.analysis.description import Spectrum, spectrum
from queuewatch.detectors.analysis.inputs import require_count
from queuewatch.stream.files import Feed


def period_of(feed: Feed, start: float, end: float) -> Feed:
    """The part of `feed` from `start` up to, but not including, `end`.

    An event log keeps all its jobs, since some are still there from before `start`.
    """
    inside = slice(*np.searchsorted(feed.times, [start, end]))
    return replace(feed, times=feed.times[inside], values=feed.values[inside])


def compare_feeds(
    a: Feed, b: Feed, *, interval: float | None = None, batches: int | None = None, **options: Any
) -> Comparison:
    """`compare`, with its `options`, on a common grid. Two event logs get the inter-arrival test.

    Without `interval`, samples get the wider of their two spacings, and event logs the grid of
    Morgan and Barton: a power of two of steps in a batch, with two events seldom in one step.
    """
    most = BATCH_COUNTS[0] if batches is None else require_count("batches", batches, 2)
    one, two, warnings = on_one_grid(replace(a, name="A"), replace(b, name="B"), interval, most)
    if a.arrivals is not None and b.arrivals is not None:
        options["arrivals"] = within(a.arrivals, a), within(b.arrivals, b)
    found = compare(one.values, two.values, interval=one.interval, batches=batches, **options)
    return replace(found, warnings=warnings + found.warnings)


def feed_spectrum(feed: Feed, *, interval: float | None = None, **options: Any) -> Spectrum:
    """`spectrum`, with its `options`, on the feed's grid. Times are in seconds."""
    grid = on_grid(replace(feed, name="The feed"), interval)
    found = spectrum(grid.values, interval=grid.interval, **options)
    return replace(found, warnings=grid.warnings + found.warnings)
