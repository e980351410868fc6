"""What the browser needs to draw one stream, on the live page and in the report alike."""

import math
from typing import Any

import numpy as np

from queuewatch.detectors.arrays import Floats
from queuewatch.stream.events import Event
from queuewatch.stream.views import Status
from queuewatch.web.passed_over import passed_over
from queuewatch.web.section import Section
from queuewatch.web.spectra import Spectra, spectra_around
from queuewatch.web.thinning import Line, break_at_gaps, outline

# A line is broken at a gap longer than this, which is when a feed is called stale by default.
_HELD_INTERVALS = 10
# A thinned line keeps this many points whole on each side of an event, where people zoom in.
_NEAR_EVENT = 200
# Scores are rounded to this, far below a pixel, because they then compress several times better.
_SCORE_STEP = 2.0**-7
# The fields of a trace that are drawn with the feed, and not folded away with the control charts.
_BESIDE_FEED = "mean", "low", "high"
_RATES = "arrival_rate", "completion_rate"


def picture(section: Section, run: int = 1) -> dict[str, Any]:
    """The stream as lines, events and spectra, with every `run` points thinned to an outline."""
    trace = section.trace
    events = sorted(section.events, key=lambda event: event.time)
    marks = np.array([event.time for event in events])
    scores = {name: np.round(v / _SCORE_STEP) * _SCORE_STEP for name, v in trace.scores.items()}

    def thinned(lines: dict[str, Line]) -> dict[str, Line]:
        return {name: _thin(line, run, marks) for name, line in lines.items()}

    return {
        "status": section.status,
        "thinned": run > 2,
        **thinned(main_lines(section) | _window_lines(section, {"wafm": trace.wafm})),
        "scores": thinned(_window_lines(section, scores)),
        "withheld": passed_over(section),
        "events": [
            {**event.to_dict(), "spectra": spectra}
            for event, spectra in zip(events, _spectra(section, events), strict=True)
        ],
    }


def main_lines(section: Section) -> dict[str, Line]:
    """The feed, what is usual for it, and its rates."""
    columns = {name: getattr(section.trace, name) for name in _BESIDE_FEED}
    feed = Line(*break_at_gaps(section.times, section.values, _held(section)))
    rates = _window_lines(section, {name: getattr(section.trace, name) for name in _RATES})
    rates = {name: _until_now(line, section.status, name) for name, line in rates.items()}
    return {"feed": feed, **_window_lines(section, columns), **rates}


def _until_now(line: Line, status: Status, name: str) -> Line:
    """A window ends only every so many samples, and a flow may have stopped since the last."""
    now, rate = status.last_time, getattr(status, name)
    if now is None or rate is None or not len(line.time) or line.time[-1] >= now:
        return line
    return Line(np.append(line.time, now), np.append(line.value, rate))


def _held(section: Section) -> float:
    return _HELD_INTERVALS * (section.status.interval or math.inf)


def _window_lines(section: Section, columns: dict[str, Floats]) -> dict[str, Line]:
    """A line for each column of the trace. One that is never known gets no points."""
    time = section.trace.time
    hop = float(np.median(np.diff(time))) if len(time) > 1 else math.inf
    return {
        name: Line(*break_at_gaps(time, values, max(_held(section), 4 * hop)))
        if np.isfinite(values).any()
        else Line(time[:0], values[:0])
        for name, values in columns.items()
    }


def _thin(line: Line, run: int, marks: Floats) -> Line:
    if run <= 2:
        return line
    kept = np.zeros(len(line.time), dtype=bool)
    kept[outline(line.value, run)] = True
    for index in np.searchsorted(line.time, marks):
        kept[max(0, index - _NEAR_EVENT) : index + _NEAR_EVENT] = True
    return line.at(kept)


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
