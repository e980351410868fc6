"""What the browser needs to draw one stream, on the live page and in the report alike."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from queuewatch.detectors.arrays import Floats
from queuewatch.stream.events import Event
from queuewatch.stream.views import Status, Trace
from queuewatch.web.spectra import Spectra, spectra_around
from queuewatch.web.thinning import break_at_gaps, outline

# A line is broken at a gap longer than this, which is when a feed is called stale by default.
_HELD_INTERVALS = 10
# A thinned line keeps this many points whole on each side of an event, where people zoom in.
_NEAR_EVENT = 200
# Scores are rounded to this, far below a pixel, because they then compress several times better.
_SCORE_STEP = 2.0**-7


@dataclass(frozen=True)
class Section:
    """One stream: its samples in order of time, and what the engine made of them."""

    name: str
    times: Floats
    values: Floats
    events: Sequence[Event]
    trace: Trace
    status: Status


def picture(section: Section, run: int = 1) -> dict[str, Any]:
    """The stream as lines, events and spectra, with every `run` points thinned to an outline."""
    trace = section.trace
    events = sorted(section.events, key=lambda event: event.time)
    marks = np.array([event.time for event in events])
    held = _HELD_INTERVALS * (section.status.interval or math.inf)
    hop = float(np.median(np.diff(trace.time))) if len(trace.time) > 1 else math.inf

    def windows(values: Floats) -> dict[str, Floats]:
        return _line(trace.time, values, max(held, 4 * hop), run, marks)

    return {
        "status": section.status,
        "thinned": run > 2,
        "feed": _line(section.times, section.values, held, run, marks),
        "mean": windows(trace.mean),
        "wafm": windows(trace.wafm),
        "low": windows(trace.low),
        "high": windows(trace.high),
        "scores": {
            name: windows(np.round(scores / _SCORE_STEP) * _SCORE_STEP)
            for name, scores in trace.scores.items()
        },
        "events": [
            {**event.to_dict(), "spectra": spectra}
            for event, spectra in zip(events, _spectra(section, events), strict=True)
        ],
    }


def _line(times: Floats, values: Floats, gap: float, run: int, marks: Floats) -> dict[str, Floats]:
    times, values = break_at_gaps(times, values, gap)
    if run > 2:
        kept = np.zeros(len(times), dtype=bool)
        kept[outline(values, run)] = True
        for index in np.searchsorted(times, marks):
            kept[max(0, index - _NEAR_EVENT) : index + _NEAR_EVENT] = True
        times, values = times[kept], values[kept]
    return {"time": times, "value": values}


def _spectra(section: Section, events: list[Event]) -> list[Spectra | None]:
    """For each event, the regime that it ended beside the one that it began."""
    interval = section.status.interval
    if interval is None or not len(section.times):
        return [None] * len(events)
    first, end = section.times[0], section.times[-1] + interval
    changes = [event.change_time for event in events if event.change_time is not None]
    edges = np.unique([first, end, *(time for time in changes if first < time < end)])

    def around(event: Event) -> Spectra | None:
        change = event.change_time
        if change is None or not first < change < end:
            return None
        at = np.searchsorted(edges, change)
        since, until = edges[at - 1], edges[at + 1]
        return spectra_around(section.times, section.values, interval, since, change, until)

    return [around(event) for event in events]
