"""Reads the views of `views` off the engine's records."""

import math

import numpy as np

from queuewatch.detectors.arrays import Floats, Integers, Record
from queuewatch.detectors.compiled import kernel, routine
from queuewatch.detectors.statistics import CHARTED, NAMES
from queuewatch.stream.state.reporting import incident_id
from queuewatch.stream.views import DROPPED, GAUGES, SEVERITIES, STATES, Overview, Status, Trace
from queuewatch.stream.watch.evidence import NO_NEWS
from queuewatch.stream.watch.gauges import take_evidence
from queuewatch.stream.watch.history import LENGTH, REASONS, SCORE_STEPS
from queuewatch.stream.watch.incident import CHANGED, TROUBLED
from queuewatch.stream.watch.ring import CAPACITY
from queuewatch.stream.watch.sizing import DEFAULT_LEARN, WARNING

_ALARM, _STALE, _STUCK, _WARNING, _LEARNING, _OK = range(len(STATES))
_GAUGES = ("usual", *GAUGES, "consumers")
_COLUMNS = 7  # Before those.


def read_overview(tables: Record, names: list[str], rows: Integers, *, gauges: bool) -> Overview:
    wanted = _GAUGES if gauges else ()
    columns = np.empty((_COLUMNS + len(wanted), len(rows)))
    _gather(tables, rows, columns)
    state, progress, score, last_time, last_value, heard, severity, *figures = columns
    return Overview(
        names=names,
        state=state.astype(np.int64),
        progress=progress,
        score=score,
        last_time=last_time,
        last_value=last_value,
        heard=heard,
        severity=severity.astype(np.int64),
        gauges=dict(zip(wanted, figures, strict=True)),
    )


def read_status(tables: Record, name: str, row: int) -> Status:
    now, stream = read_overview(tables, [name], np.array([row]), gauges=True), tables[0][row]
    firing = now.severity[0] >= 0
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
        no_value=int(stream["no_value"]),
        clock_steps=int(stream["clock"]["steps"]),
        points=int(watch["points"]),
        missing=int(watch["index"] - watch["points"]),
        learn_points=int(watch["plan"]["first_alarm"]) if interval else None,
        seasonal=bool(stream["usual"]["seasonal"]),
        retired=bool(stream["vigil"]["retired"]),
        incident=incident_id(name, stream["incident"]["opened"]) if firing else None,
        severity=SEVERITIES[now.severity[0]] if firing else None,
        **{key: _known(column[0]) for key, column in now.gauges.items()},
    )


def rows_in_alarm(streams: Record) -> Integers:
    """The rows that have an open incident."""
    found = np.empty(len(streams), np.bool_)
    _mark_alarms(streams, found)
    return np.flatnonzero(found)


def read_ranges(streams: Record, rows: Integers) -> tuple[Floats, Floats]:
    """The lowest and highest lengths that raise no alarm now. NaN while they are not known."""
    check = streams["check"]
    low, high = check["dip"][rows], check["bounds"][rows, 0]
    known = streams["usual"]["fitted"][rows] & np.isfinite(high)
    floor = np.where(streams["usual"]["base"][rows] < 0, -np.inf, 0.0)
    return np.where(known, np.maximum(low, floor), np.nan), np.where(known, high, np.nan)


def count_dropped(streams: Record) -> Integers:
    """The samples of these streams that were not used, for each of `DROPPED`."""
    return np.array([streams[reason].sum() for reason in DROPPED])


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
    time, scores = time_of(stream, history["end"][at]), history["score"][at].T / SCORE_STEPS
    low, high = mean + history["low"][at], mean + history["high"][at]
    notes = history["withheld"][at], history["rates"][at].T
    return np.vstack([time, mean, history["wafm"][at], low, high, *notes, scores])


def as_trace(rows: Floats) -> Trace:
    time, mean, wafm, low, high, withheld, arrival_rate, completion_rate, *scores = rows
    if not (mean < 0).any():  # A queue is never expected to be shorter than empty.
        low = np.maximum(low, 0.0)
    return Trace(
        time=time,
        mean=mean,
        wafm=wafm,
        low=low,
        high=high,
        scores=dict(zip(NAMES[:CHARTED], scores, strict=True)),
        withheld=[REASONS[reason] for reason in withheld.astype(int).tolist()],
        arrival_rate=arrival_rate,
        completion_rate=completion_rate,
    )


def time_of(stream: Record, point: Record) -> Record:
    return stream["grid"]["origin"] - stream["clock"]["shift"] + point * stream["grid"]["interval"]


def _known(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


@routine
def is_open(incident: Record) -> bool:
    return bool(incident.phase in (CHANGED, TROUBLED))


@kernel
def _mark_alarms(streams: Record, found: Record) -> None:
    for row in range(len(streams)):
        found[row] = is_open(streams[row].incident)


@kernel
def _gather(tables: Record, rows: Integers, columns: Floats) -> None:
    streams, flows, scratch = tables[0], tables[1], tables[3][0]
    now, scratch.news = scratch.evidence, NO_NEWS
    for i, row in enumerate(rows):
        stream = streams[row]
        watch = stream.watch
        if stream.grid.interval:
            progress = min(watch.points / max(watch.plan.first_alarm, 1.0), 1.0)
        else:
            progress = min(stream.waiting.count / DEFAULT_LEARN, 0.5)
        if is_open(stream.incident):
            state = _ALARM
        elif stream.liveness.stale or stream.liveness.stuck:
            state = _STALE if stream.liveness.stale else _STUCK
        elif progress < 1:
            state = _LEARNING
        else:
            state = _WARNING if watch.score >= WARNING else _OK
        columns[0, i], columns[1, i], columns[2, i] = state, progress, watch.score
        columns[3, i] = stream.newest_time - stream.clock.shift if stream.samples else math.nan
        columns[4, i] = stream.newest_value if stream.samples else math.nan
        columns[5, i] = stream.heard
        columns[6, i] = stream.incident.severity if state == _ALARM else -1
        if len(columns) == _COLUMNS:
            continue
        if watch.points:
            take_evidence(stream, flows[stream.flows].meter, scratch)
        gauges = now.usual, now.growth, now.wait, now.drained_in, now.limit_in
        for at, gauge in enumerate((*gauges, now.arrival_rate, now.completion_rate, now.consumers)):
            columns[_COLUMNS + at, i] = gauge if watch.points else math.nan
