"""The stretches of a feed that stood out and raised no alarm, each with the reason."""

import math
from itertools import groupby
from typing import Any

import numpy as np

from queuewatch.detectors.arrays import Floats
from queuewatch.stream.views import WITHHELD
from queuewatch.web.past_incidents import past_incidents
from queuewatch.web.section import Section

# For a peak that the engine never weighed as an alarm, and so has no reason for.
WITHIN_LIMITS = "It was not high enough, for long enough, to pass this stream's limits."
# These are common, and worth a line only where the feed has left its range.
_ROUTINE = "brief", "reported", "returning", "aftermath"


def passed_over(section: Section) -> list[dict[str, Any]]:
    """In order of time. An excused backlog has exact times, so it replaces its windows."""
    time, peaks = section.trace.time, _peaks(section)
    reasons = _reasons(section, peaks)
    spans = [(each.start, each.end, each.peak, WITHHELD[each.reason]) for each in section.excused]
    told = [
        (each.start, math.inf if each.end is None else each.end)
        for each in past_incidents(section)
        if each.kind not in ("stale", "stuck")
    ]
    for start, end, *_ in (*spans, *told):
        first, last = np.searchsorted(time, [start, end])
        reasons[first : last + 1] = [""] * len(reasons[first : last + 1])
    at = 0
    for reason, windows in groupby(reasons):
        first, at = at, at + len(list(windows))
        if reason:
            start, end = float(time[max(first - 1, 0)]), float(time[at - 1])
            spans.append((start, end, float(peaks[first:at].max()), reason))
    return [dict(zip(("start", "end", "peak", "why"), span, strict=True)) for span in sorted(spans)]


def _reasons(section: Section, peaks: Floats) -> list[str]:
    """A sentence or "" for each window. One that is far above its range always has a sentence."""
    trace = section.trace
    excess = np.fmax(peaks, trace.mean) - trace.high
    outside, far = (excess > 0).tolist(), (excess > trace.high - trace.low).tolist()
    return [
        WITHHELD[reason]
        if reason and (is_outside or reason not in _ROUTINE)
        else WITHIN_LIMITS * is_far
        for reason, is_outside, is_far in zip(trace.withheld, outside, far, strict=True)
    ]


def _peaks(section: Section) -> Floats:
    """The highest sample since the window before, or NaN where the samples are no longer kept."""
    windows = np.searchsorted(section.trace.time, section.times)
    peaks = np.full(len(section.trace.time) + 1, math.nan)
    firsts = np.flatnonzero(np.diff(windows, prepend=-1))
    peaks[windows[firsts]] = np.fmax.reduceat(section.values, firsts)
    return peaks[:-1]
