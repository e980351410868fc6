"""Reads the views of `views` off the engine's records."""

import math

import numpy as np

from queuewatch.detectors.arrays import Floats, Integers, Record
from queuewatch.detectors.compiled import kernel
from queuewatch.detectors.statistics import CHARTED, NAMES
from queuewatch.stream.views import GAUGES, STATES, Overview, Status, Trace
from queuewatch.stream.watch.history import LENGTH, SCORE_STEPS
from queuewatch.stream.watch.ring import CAPACITY
from queuewatch.stream.watch.sizing import DEFAULT_LEARN, WARNING

_ALARM, _STALE, _STUCK, _WARNING, _LEARNING, _OK = range(len(STATES))
_RANGE = 2.5  # Standard deviations either side of the expected level that are drawn as its range.


def read_overview(streams: Record, names: list[str], rows: Integers) -> Overview:
    columns = np.empty((6, len(rows)))
    _gather(streams, rows, columns)
    state, progress, score, last_time, last_value, heard = columns
    return Overview(
        names=names,
        state=state.astype(np.int64),
        progress=progress,
        score=score,
        last_time=last_time,
        last_value=last_value,
        heard=heard,
        severity=np.where(state == _ALARM, 1, -1),
        gauges={name: np.full(len(rows), np.nan) for name in ("usual", *GAUGES)},
    )


def read_status(streams: Record, name: str, row: int) -> Status:
    now, stream = read_overview(streams, [name], np.array([row])), streams[row]
    watch, interval = stream["watch"], float(stream["grid"]["interval"])
    return Status(
        name=name,
        state=STATES[now.state[0]],
        progress=float(now.progress[0]),
        score=float(now.score[0]),
        interval=interval or None,
        false_alarm_every=float(watch["plan"]["false_alarm_every"]) * interval or None,
        last_time=_known(now.last_time[0]),
        last_value=_known(now.last_value[0]),
        samples=int(stream["samples"]),
        late=int(stream["late"]),
        stray=int(stream["stray"]),
        points=int(watch["points"]),
        missing=int(watch["index"] - watch["points"]),
        learn_points=int(watch["plan"]["first_alarm"]) if interval else None,
        seasonal=bool(watch["seasonal"]),
    )


def read_points(stream: Record) -> tuple[Floats, Floats]:
    """The times and values in the ring buffer, or of the samples that wait for a grid."""
    if not stream["grid"]["interval"]:
        waiting = stream["waiting"]
        return waiting["time"][: waiting["count"]].copy(), waiting["value"][
            : waiting["count"]
        ].copy()
    ring = stream["watch"]["ring"]
    at = np.arange(max(ring["written"] - CAPACITY, 0), ring["written"]) % CAPACITY
    return time_of(stream, ring["index"][at]), ring["level"][at] + ring["step"][at]


def read_windows(stream: Record, first: int = 0) -> Floats:
    """The windows still in the history from number `first` on, as the rows of a `Trace`."""
    history = stream["watch"]["history"]
    at = np.arange(max(history["written"] - LENGTH, first), history["written"]) % LENGTH
    mean = history["mean"][at]
    expected, reach = mean - history["excess"][at], _RANGE * history["spread"][at]
    time, scores = time_of(stream, history["end"][at]), history["score"][at].T / SCORE_STEPS
    return np.vstack([time, mean, history["wafm"][at], expected - reach, expected + reach, scores])


def as_trace(rows: Floats) -> Trace:
    time, mean, wafm, low, high, *scores = rows
    if not (mean < 0).any():  # A queue is never expected to be shorter than empty.
        low = np.maximum(low, 0.0)
    named = dict(zip(NAMES[:CHARTED], scores, strict=True))
    return Trace(
        time=time,
        mean=mean,
        wafm=wafm,
        low=low,
        high=high,
        scores=named,
        withheld=[""] * len(time),
        arrival_rate=time * np.nan,
        completion_rate=time * np.nan,
    )


def time_of(stream: Record, point: Record) -> Record:
    return stream["grid"]["origin"] + point * stream["grid"]["interval"]


def _known(value: float) -> float | None:
    return None if math.isnan(value) else float(value)


@kernel
def _gather(streams: Record, rows: Integers, columns: Floats) -> None:
    for i, row in enumerate(rows):
        stream = streams[row]
        watch = stream.watch
        if stream.grid.interval:
            progress = min(watch.points / max(watch.plan.first_alarm, 1.0), 1.0)
        else:
            progress = min(stream.waiting.count / DEFAULT_LEARN, 0.5)
        if watch.firing:
            state = _ALARM
        elif stream.liveness.stale or stream.liveness.stuck:
            state = _STALE if stream.liveness.stale else _STUCK
        elif progress < 1:
            state = _LEARNING
        else:
            state = _WARNING if watch.score >= WARNING else _OK
        columns[0, i], columns[1, i], columns[2, i] = state, progress, watch.score
        columns[3, i] = stream.newest_time if stream.samples else math.nan
        columns[4, i] = stream.newest_value if stream.samples else math.nan
        columns[5, i] = stream.heard
