"""The daemon's figures in Prometheus's text format."""

from collections.abc import Iterator, Mapping, Sequence
from importlib.metadata import version
from typing import Any, TypeAlias, get_args, get_type_hints

import numpy as np
from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from queuewatch.detectors.arrays import Floats, Integers
from queuewatch.stream.daemon.monitoring.view import DaemonView, Sizing
from queuewatch.stream.events import Event
from queuewatch.stream.review.capacity import consumers_needed
from queuewatch.stream.views import SEVERITIES, STATES, Overview
from queuewatch.web.listing import count_states, in_slices

# Values by their tuple of label values.
Series: TypeAlias = Mapping[Any, float]

# Each is exported from the start, as zero: `increase` misses the first event of a new series.
EVENT_TYPES: tuple[str, ...] = get_args(get_type_hints(Event)["type"])

# The name and meaning of the series for each of an overview's gauges.
_GAUGES = {
    "growth": ("stream_growth", "Change of the length per second."),
    "wait": ("stream_wait_seconds", "Age of the oldest unfinished job."),
    "drained_in": ("stream_drained_in_seconds", "Time until the usual level, at this pace."),
    "limit_in": ("stream_limit_in_seconds", "Time until a stated limit, at this pace."),
    "arrival_rate": ("stream_arrival_rate", "Arrivals per second."),
    "completion_rate": ("stream_completion_rate", "Completions per second."),
}
# The meaning of the series that size a stream, by the end of their names.
_SIZES = {
    "length": "Its latest length.",
    "usual_low": "The lowest length that is usual now.",
    "usual_high": "The highest length that is usual now.",
    "consumers": "How many consumers it has.",
    "capacity": "Jobs a second that they can do.",
    "capacity_is_lower_bound": "1 if they may be able to do more.",
    "load": "Arrivals over capacity, now.",
    "peak_load": "The same in the busiest hour of a usual week.",
    "full_in_seconds": "Time until the peak load reaches 1, at the present trend.",
    "consumers_needed": "To serve the arrivals, and clear the backlog within catch_up.",
}


def daemon_registry(view: DaemonView) -> CollectorRegistry:
    """The metrics whose number does not grow with the number of streams."""
    registry = CollectorRegistry()
    registry.register(_DaemonCollector(view))
    ProcessCollector(registry=registry)
    return registry


class _DaemonCollector(Collector):
    def __init__(self, view: DaemonView) -> None:
        self._view = view
        self._version = version("queuewatch")

    def collect(self) -> Iterator[Metric]:
        view = self._view
        yield _counter("samples", "Samples accepted.", {(): view.samples})
        rejected = {(reason,): count for reason, count in view.rejected.items()}
        yield _counter("rejected", "Messages refused.", rejected, "reason")
        if view.ready:
            dropped = {(reason,): count for reason, count in view.engine.dropped().items()}
            yield _counter("dropped_samples", "Samples accepted but not used.", dropped, "reason")
        events = {(kind,): view.event_counts[kind] for kind in EVENT_TYPES}
        yield _counter("events", "Events raised.", events, "type")
        yield _counter("expired_streams", "Idle streams forgotten.", {(): view.expired})
        yield _gauge("ready", "1 once the daemon is watching.", {(): view.ready})
        yield _gauge("lag_seconds", "Wait of the oldest unprocessed message.", {(): view.lag})
        yield _gauge("backlog_bytes", "Size of unprocessed messages.", {(): view.backlog_bytes})
        reloaded = view.reload_problem is None
        yield _gauge("config_last_reload_successful", "0 if it was refused.", {(): reloaded})
        yield _gauge("build_info", "The version.", {(self._version,): 1}, "version")
        yield from self._parts()

    def _parts(self) -> Iterator[Metric]:
        parts = {(part.kind, part.name): part for part in self._view.parts}
        up = {key: part.up for key, part in parts.items()}
        yield _gauge("part_up", "1 while a source, sink or the store works.", up, "kind", "name")
        failures = {key: part.failures for key, part in parts.items()}
        yield _counter("part_failures", "Its failed attempts.", failures, "kind", "name")
        worked = {key: part.last_success or 0 for key, part in parts.items()}
        text = "When it last worked; 0 if never."
        yield _gauge("part_last_success_timestamp_seconds", text, worked, "kind", "name")
        sinks = [part for part in parts.values() if part.kind == "sink"]
        pending = {(sink.name,): sink.pending for sink in sinks}
        yield _gauge("sink_pending_events", "Events yet to be delivered.", pending, "name")
        dropped = {(sink.name,): sink.dropped for sink in sinks}
        yield _counter("sink_dropped_events", "Events given up on.", dropped, "name")


def _counter(name: str, text: str, series: Series, *labels: str) -> Metric:
    return _filled(CounterMetricFamily(f"queuewatch_{name}", text, labels=labels), series)


def _gauge(name: str, text: str, series: Series, *labels: str) -> Metric:
    return _filled(GaugeMetricFamily(f"queuewatch_{name}", text, labels=labels), series)


def _filled(family: CounterMetricFamily | GaugeMetricFamily, series: Series) -> Metric:
    for labels, value in series.items():
        family.add_metric(labels, value)
    return family


def stream_metrics(overview: Overview, chosen: Integers) -> Iterator[str]:
    """The count of all streams by state, then the series of those `chosen`, a slice at a time.

    These lines are written here, because prometheus_client renders a family only as a whole, and
    takes about a second over 100,000 series.
    """
    yield _head("streams", "Streams in each state.")
    for state, count in count_states(overview).items():
        yield f'queuewatch_streams{{state="{state}"}} {count}\n'

    yield _head("stream_state", "1 for the state that the stream is in.")
    yield from _named("state", STATES, overview, overview.state, chosen)
    yield _head("stream_severity", "1 for the severity of the stream's open incident.")
    yield from _named("severity", SEVERITIES, overview, overview.severity, chosen)

    learning = overview.progress[chosen] < 1
    yield _head("stream_learning_progress", "Share done of the first learning period.")
    yield from _series("stream_learning_progress", overview, overview.progress, chosen[learning])
    yield _head("stream_score", "Largest share of its limit that a chart has reached.")
    yield from _series("stream_score", overview, overview.score, chosen[~learning])
    for gauge, (name, text) in _GAUGES.items():
        yield _head(name, text)
        yield from _series(name, overview, overview.gauges[gauge], chosen)


def size_metrics(
    view: DaemonView, overview: Overview, chosen: Integers, catch_up: float
) -> Iterator[str]:
    """The series of `_SIZES`, a slice at a time. `catch_up` is in seconds."""
    unknown = np.full(len(overview.names), np.nan)
    usual, sizings = np.tile(unknown, (2, 1)), np.tile(unknown, (len(Sizing._fields), 1))
    for indices in in_slices(chosen):
        names = {at: name for at in indices.tolist() if (name := overview.names[at]) in view.engine}
        usual[:, list(names)] = view.engine.usual_range(names.values())
        if sized := {at: view.sizings[name] for at, name in names.items() if name in view.sizings}:
            sizings[:, list(sized)] = np.transpose(list(sized.values()))
        yield ""
    capacity, each, is_lower_bound, standing, peak_load, full_in = sizings
    # An autoscaler must not act on the last figures of a feed that has gone silent.
    current = np.where(overview.state == STATES.index("stale"), np.nan, 1)
    length, rate = overview.last_value * current, overview.gauges["arrival_rate"] * current
    consumers = overview.gauges.get("consumers", unknown) * current
    capacity = np.where(np.isnan(each * consumers), capacity, each * consumers)
    load = rate / np.where(capacity > 0, capacity, np.nan)
    needed = consumers_needed(rate, length - standing, each, catch_up)
    columns = length, *usual, consumers, capacity, is_lower_bound, load, peak_load, full_in
    for (name, text), values in zip(_SIZES.items(), (*columns, needed), strict=True):
        yield _head(f"stream_{name}", text)
        yield from _series(f"stream_{name}", overview, values, chosen, digits=10)


def _head(name: str, text: str) -> str:
    return f"# HELP queuewatch_{name} {text}\n# TYPE queuewatch_{name} gauge\n"


def _named(
    key: str, names: Sequence[str], overview: Overview, numbers: Integers, chosen: Integers
) -> Iterator[str]:
    """Series of 1 whose label `key` is one of `names`. A negative number has none."""
    for indices in in_slices(chosen[numbers[chosen] >= 0]):
        pairs = zip(_labels(overview, indices), numbers[indices].tolist(), strict=True)
        yield "".join(
            f'queuewatch_stream_{key}{{stream="{label}",{key}="{names[number]}"}} 1\n'
            for label, number in pairs
        )


def _series(
    name: str, overview: Overview, values: Floats, chosen: Integers, digits: int = 4
) -> Iterator[str]:
    for indices in in_slices(chosen[np.isfinite(values[chosen])]):
        pairs = zip(_labels(overview, indices), values[indices].tolist(), strict=True)
        yield "".join(
            f'queuewatch_{name}{{stream="{label}"}} {value:.{digits}g}\n' for label, value in pairs
        )


def _labels(overview: Overview, indices: Integers) -> list[str]:
    return [
        overview.names[index].replace("\\", r"\\").replace("\n", r"\n").replace('"', r"\"")
        for index in indices.tolist()
    ]
