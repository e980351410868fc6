"""The stretches of a feed that stood out and raised no alarm, each with the reason."""

import math
from itertools import groupby
from typing import Any

import numpy as np

from queuewatch.stream.daemon.archive.thinning import HELD_INTERVALS
from queuewatch.stream.daemon.incidents.past import incidents_of, start_of
from queuewatch.stream.views import WITHHELD
from queuewatch.web.section import Section

# For a peak that the engine never weighed as an alarm, and so has no reason for.
WITHIN_LIMITS = "It was not high enough, for long enough, to pass this stream's limits."
# A stretch stands out if it rises above the usual range by this share of the range, and by 1.
_CLEARLY = 0.5
_MOST = 200  # The highest are listed.


def passed_over(section: Section) -> list[dict[str, Any]]:
    """In order of time. An excused backlog is listed as the engine gave it."""
    spans = [(each.start, each.end, each.peak, WITHHELD[each.reason]) for each in section.excused]
    spans = spans or _excused_in_trace(section)
    told = [(start, end) for start, end, *_ in spans] + [
        (start_of(each), math.inf if each.ended is None else each.ended)
        for each in incidents_of(section.events)
        if each.event.type == "alarm"
    ]
    for start, end, peak in _above_range(section, told):
        first, last = section.trace.time.searchsorted([start, end])
        # The live page has samples from long before the engine's first window.
        reasons = section.trace.withheld[max(first, 1) : last + 1]
        spans.append(
            (start, end, peak, WITHHELD.get(next(filter(None, reasons), ""), WITHIN_LIMITS))
        )
    return [dict(zip(("start", "end", "peak", "why"), span, strict=True)) for span in sorted(spans)]


def _excused_in_trace(section: Section) -> list[tuple[float, float, float, str]]:
    """A daemon keeps no list of them, and they may lie within the usual range."""
    spans, trace, samples = [], section.trace, section.samples
    for reason, run in groupby(range(1, len(trace.time)), trace.withheld.__getitem__):
        if reason in ("recurring", "expected"):
            windows = list(run)
            start, end = float(trace.time[windows[0] - 1]), float(trace.time[windows[-1]])
            if len(values := samples.values[(start <= samples.times) & (samples.times <= end)]):
                spans.append((start, end, float(np.nanmax(values)), WITHHELD[reason]))
    return spans


def _above_range(section: Section, told: list[tuple[float, float]]) -> list[list[float]]:
    """The start, end and peak of each stretch that stands out, and touches none that was `told`."""
    samples = section.samples
    above = np.flatnonzero(samples.values > samples["usual_high"])
    if not len(above):
        return []
    times, values, high = samples.times[above], samples.values[above], samples["usual_high"][above]
    apart = (np.diff(above) > 1) & (np.diff(times) > HELD_INTERVALS * section.interval)
    firsts = np.flatnonzero(np.append(True, apart))
    starts, ends = times[firsts], times[np.append(firsts[1:], 0) - 1]
    clear = values - high >= np.fmax(_CLEARLY * (high - samples["usual_low"][above]), 1)
    listed = np.logical_or.reduceat(clear, firsts)
    for start, end in told:
        listed[ends.searchsorted(start) : starts.searchsorted(end, "right")] = False
    rows = np.column_stack([starts, ends, np.maximum.reduceat(values, firsts)])[listed]
    return list(rows[np.argsort(-rows[:, 2])[:_MOST]].tolist())
