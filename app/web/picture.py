"""What the browser needs to draw one stream, on the live page and in the report alike."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from queuewatch.detectors.arrays import Floats
from queuewatch.stream.daemon.archive.thinning import HELD_INTERVALS, extremes
from queuewatch.web.passed_over import passed_over
from queuewatch.web.rates import jobs_by_step, rate_line
from queuewatch.web.section import Section
from queuewatch.web.spectra import Spectra, spectra_around
from queuewatch.web.thinning import Line, break_at_gaps, corners

# Points that stay whole on each side of a time where people will zoom in.
_NEAR = 200
# Scores are rounded to this, far below a pixel, because they then compress several times better.
_SCORE_STEP = 2.0**-7


def picture(section: Section, width: float = 0, whole_near: Sequence[float] = ()) -> dict[str, Any]:
    """The stream as lines, events and spectra, with every `width` seconds thinned to an outline."""
    samples, trace = section.samples, section.trace
    events = sorted(section.events, key=lambda event: event.time)
    held = HELD_INTERVALS * section.interval
    hop = float(np.median(np.diff(trace.time))) if len(trace.time) > 1 else math.inf

    def thinned(line: Line) -> Line:
        if not width:
            return line
        kept = extremes(line.value, line.time // width)
        for index in line.time.searchsorted(whole_near):
            kept[max(0, index - _NEAR) : index + _NEAR] = True
        return line.at(kept)

    def by_sample(values: Floats) -> Line:
        return break_at_gaps(Line(samples.times, values), held, samples["thinned"])

    def by_window(values: Floats) -> Line:
        line = thinned(break_at_gaps(Line(trace.time, values), max(held, 4 * hop)))
        return line if np.isfinite(values).any() else line.at(np.zeros(0, int))

    def spectra(change: float | None) -> Spectra | None:
        """The regime that a change ended, beside the one that it began."""
        if change is None or section.status.interval is None:
            return None
        at = changes.searchsorted(change)
        return spectra_around(whole.time, whole.value, section.interval, *changes[at - 1 : at + 2])

    whole = Line(samples.times, samples.values).at(samples["thinned"] != 1)
    began = [event.change_time for event in events if event.change_time is not None]
    changes = np.unique([-math.inf, *began, math.inf])
    rates = {name: rate_line(jobs, width) for name, jobs in jobs_by_step(samples).items()}
    return {
        "status": section.status,
        "feed": (feed := thinned(by_sample(samples.values))),
        "thinned": len(feed.time) < len(samples) or bool((samples["thinned"] == 1).any()),
        "low": thinned(corners(by_sample(samples["usual_low"]))),
        "high": thinned(corners(by_sample(samples["usual_high"]))),
        **rates,
        "wafm": by_window(trace.wafm),
        "scores": {
            name: by_window(np.round(scores / _SCORE_STEP) * _SCORE_STEP)
            for name, scores in trace.scores.items()
        },
        "withheld": passed_over(section),
        "events": [event.to_dict() | {"spectra": spectra(event.change_time)} for event in events],
    }
