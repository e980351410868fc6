"""Time zones and quiet periods as tables that a kernel can search."""

import functools
from bisect import bisect_right
from datetime import datetime

import numpy as np

from queuewatch.detectors.arrays import Record, record
from queuewatch.detectors.compiled import routine
from queuewatch.stream.durations import DAY, HOUR
from queuewatch.stream.settings import find_zone

# From `start` until the next span's. A calendar's first span starts at minus infinity, and a span
# that starts at infinity ends it.
SPAN = record(start="f8", utc_offset="f8", quiet="?")

EPOCH_HOUR = 72  # Unix time began on a Thursday, and the week begins on Monday.
_YEARS = 130  # Of clock changes, from 1970.


def calendar(timezone: str, quiet: tuple[tuple[float, float], ...]) -> Record:
    changes, offsets = _clock_changes(timezone)
    starts = sorted({*changes, *(edge for period in quiet for edge in period), np.inf})
    spans = [
        (start, offsets[bisect_right(changes, start) - 1], any(a <= start < b for a, b in quiet))
        for start in starts
    ]
    return np.array(spans, SPAN)


@routine
def find_span(spans: Record, first: int, time: float) -> int:
    """The span of the calendar at `spans[first]` that holds `time`."""
    while spans[first + 1].start <= time:
        first += 1
    return first


@functools.cache
def _clock_changes(timezone: str) -> tuple[list[float], list[float]]:
    """The times from which the zone has a new offset from UTC, and those offsets."""
    zone = find_zone(timezone)

    def offset(time: float) -> float:
        shift = datetime.fromtimestamp(time, zone).utcoffset()
        return shift.total_seconds() if shift else 0.0

    changes, offsets = [-np.inf], [offset(0)]
    if zone.utcoffset(None) is not None:  # A fixed offset.
        return changes, offsets
    stride, step = int(5 * DAY), int(HOUR / 4)
    for end in range(stride, int(_YEARS * 365 * DAY), stride):
        if offset(end) != offsets[-1]:
            times = range(end - stride, end + step, step)
            changes.append(
                times[bisect_right(times, False, key=lambda t: offset(t) != offsets[-1])]
            )
            offsets.append(offset(end))
    return changes, offsets
