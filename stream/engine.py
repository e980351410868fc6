"""The engine: timed samples of many named streams in, events out."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from types import MappingProxyType
from typing import Any, get_args

import numpy as np
from numpy.typing import ArrayLike

from queuewatch.detectors.arrays import Floats, Integers, Record
from queuewatch.detectors.compiled import kernel
from queuewatch.detectors.copying import copy_record
from queuewatch.detectors.errors import InputError
from queuewatch.stream.events import Event, Excused, Verdict
from queuewatch.stream.flows import as_flows
from queuewatch.stream.intake import pass_time, take_samples
from queuewatch.stream.settings import Settings
from queuewatch.stream.state.flow_tables import FlowTables
from queuewatch.stream.state.migrations import upgrade, upgrade_held
from queuewatch.stream.state.readings import (
    as_trace,
    count_dropped,
    read_overview,
    read_points,
    read_ranges,
    read_status,
    read_windows,
    rows_in_alarm,
)
from queuewatch.stream.state.record import STREAM, as_given, take_settings
from queuewatch.stream.state.reporting import as_event, as_excused
from queuewatch.stream.state.snapshots import (
    StateMismatch,
    pack,
    require_fit,
    unpack,
    unpack_bytes,
    with_other_settings,
)
from queuewatch.stream.state.tables import bytes_of, grown, next_size
from queuewatch.stream.state.verdicts import give_verdict
from queuewatch.stream.timing.calendars import SPAN, calendar
from queuewatch.stream.values import as_values
from queuewatch.stream.views import DROPPED, Overview, Status, Trace
from queuewatch.stream.watch.history import LENGTH
from queuewatch.stream.watch.listening import Listener

__all__ = ["Engine", "StateMismatch"]

Rules = Settings | Callable[[str], Settings]

_BLANK = np.zeros(1, STREAM)
_NOT_JUDGED = np.zeros((0, 3))


class Engine:
    """Watches any number of named streams. It has no clock, and is not thread-safe.

    The same samples give the same events, however they are cut into calls. A sample that is not
    later than its stream's last is dropped and counted, so sending again is harmless. But if such
    samples keep pace with `now`, the sender's clock has stepped back, and the stream follows it.

    Args:
        settings: For all streams, or a function from a stream's name to its own.
        on_excused: Is told of each backlog that raised no alarm because its kind recurs. It is
            an attribute too.
    """

    def __init__(
        self,
        settings: Rules | None = None,
        *,
        on_excused: Callable[[Excused], object] | None = None,
    ) -> None:
        self.on_excused = on_excused
        self._rules = settings or Settings()
        self._streams = np.zeros(0, STREAM)
        self._flows = FlowTables()
        self._listener = Listener()
        self._spans = np.zeros(0, SPAN)
        self._given: dict[Settings, Record] = {}
        self._rows: dict[str, int] = {}
        self._names: list[str] = []
        self._free: list[int] = []
        self._dropped = np.zeros(len(DROPPED), np.int64)  # By removed streams, less by loaded ones.

    @property
    def rows(self) -> Mapping[str, int]:
        """Each open stream's row, for `feed_rows`."""
        return MappingProxyType(self._rows)

    @property
    def has_flows(self) -> bool:
        """Whether any stream has ever been given a flow."""
        return len(self._flows.records) > 1

    def __len__(self) -> int:
        return len(self._rows)

    def __contains__(self, name: object) -> bool:
        return name in self._rows

    def open(self, name: str) -> int:
        """The stream's row, created if new. It is valid until the stream is removed."""
        if name not in self._rows:
            given = self._given_for(name, self._rules)
            row = self._claim(name)
            self._configure(row, row + 1, given)
        return self._rows[name]

    def remove(self, name: str) -> None:
        """Forget a stream."""
        row = self._rows.pop(name)
        self._put(row, _BLANK, 0)
        self._free.append(row)

    def feed(
        self,
        name: str,
        times: ArrayLike,
        values: ArrayLike,
        now: float = math.nan,
        *,
        judged: Floats | None = None,
        **flows: ArrayLike | None,
    ) -> list[Event]:
        """Take one stream's samples, and any flows by their roles, such as `arrived=`.

        NaN is a missing value. `now` is the clock of `tick`. `judged` is filled in with a row for
        each sample: the ends of the usual range then, and 1 if it was dropped as late.
        """
        samples = _checked(times, values, flows, judged)
        return self._take(np.array([self.open(name)]), *samples, now)

    def feed_rows(
        self,
        rows: ArrayLike,
        times: ArrayLike,
        values: ArrayLike,
        now: float = math.nan,
        *,
        judged: Floats | None = None,
        **flows: ArrayLike | None,
    ) -> list[Event]:
        """Take samples of any mix of open streams, as arrays of one length."""
        samples = _checked(times, values, flows, judged)
        places = np.require(rows, np.int64, ["C", "A", "W"])
        if places.shape != samples[0].shape or not self._are_open(places):
            raise InputError("each sample needs the row of an open stream")
        return self._take(places, *samples, now)

    def tick(self, now: float) -> list[Event]:
        """Act on silence: raise `stale`, release held samples, and fill in absent zeros.

        `now` is in seconds on any clock, and is compared only with the `now` of earlier calls.
        """
        return self._pass_time(0, len(self._names), now)

    def finish(self, name: str) -> list[Event]:
        """Release a stream's held samples, at the end of a file."""
        return self._pass_time(self._rows[name], self._rows[name] + 1, math.inf)

    def trace(
        self,
        name: str,
        times: ArrayLike,
        values: ArrayLike,
        *,
        judged: Floats | None = None,
        **flows: ArrayLike | None,
    ) -> tuple[list[Event], Trace]:
        """`feed`, which also returns every window on the way."""
        at, values, figures, judged = _checked(times, values, flows, judged)
        row, events, done = self.open(name), [], 0
        stream = self._streams[row]
        parts = [read_windows(stream)[:, :0]]
        while done < len(at):
            written = stream["watch"]["history"]["written"]
            # As much as the history holds, in samples and in grid points.
            points = LENGTH // 4 * max(int(stream["watch"]["plan"]["window"]), 1)
            part = at[done : done + points]
            beyond = part > part[0] + points * (stream["grid"]["interval"] or math.inf)
            end = done + (int(beyond.argmax()) if beyond.any() else len(part))
            samples = at[done:end], values[done:end], figures[done:end], judged[done:end]
            events += self._take(np.array([row]), *samples, math.nan)
            parts.append(read_windows(stream, written))
            done = end
        return events, as_trace(np.hstack(parts))

    def mark(self, name: str, incident: str, verdict: Verdict | None) -> bool:
        """Have the like of an incident learned (`expected`) or never learned (`real`).

        `retired` leaves the stream alone until it is read again, whichever incident is named. None
        takes the verdict back. False if the stream does not remember that incident.
        """
        if verdict is not None and verdict not in get_args(Verdict):
            raise InputError(f"a verdict is expected, real, retired or None, not {verdict!r}")
        return name in self._rows and give_verdict(
            self._streams[self._rows[name]], name, incident, verdict
        )

    def status(self, name: str) -> Status:
        return read_status(self._tables(), name, self._rows[name])

    def overview(self, *, alarms_only: bool = False, gauges: bool = True) -> Overview:
        """Every stream, or only those with an open incident. The gauges take most of the time."""
        if alarms_only:
            rows = rows_in_alarm(self._streams)
            names = [self._names[row] for row in rows.tolist()]
        else:
            rows, names = np.fromiter(self._rows.values(), np.int64, len(self)), list(self._rows)
        return read_overview(self._tables(), names, rows, gauges=gauges)

    def usual_range(self, names: Iterable[str]) -> tuple[Floats, Floats]:
        """The lowest and highest lengths that are usual now, for each stream. NaN if not known."""
        return read_ranges(self._streams, np.array([self._rows[name] for name in names], np.int64))

    def dropped(self) -> dict[str, int]:
        """How many of the samples fed to this engine were not used, by reason."""
        counts = self._dropped + count_dropped(self._streams)
        return dict(zip(DROPPED, counts.tolist(), strict=True))

    def recent(self, name: str) -> tuple[Floats, Floats, Trace]:
        """The times and values of a stream's latest points, and its latest windows."""
        stream = self._streams[self._rows[name]]
        return *read_points(stream), as_trace(read_windows(stream))

    def dump(self, name: str) -> bytes:
        """All that is known of a stream, in a form that every later release can `load`."""
        row = self._rows[name]
        flows = self._flows.dump(self._streams["flows"][row])
        return pack(bytes_of(self._streams, row).data, flows)

    def load(self, name: str, blob: bytes, now: float = math.nan) -> None:
        """Open a stream from its `dump`, under this engine's settings; `now` restarts its silence.

        Raises `StateMismatch`, and changes nothing, if the state cannot be used.
        """
        (stored, flows), given = unpack(name, blob), self._given_for(name, self._rules)
        require_fit(name, stored[0], given[0])
        row = self._rows[name] if name in self._rows else self._claim(name)
        self._put(row, stored, self._flows.load(flows))
        self._configure(row, row + 1, given, now)

    def reconfigure(self, settings: Rules) -> None:
        """Change the settings of all streams, or raise `StateMismatch` and change none."""
        changes = [(name, row, self._given_for(name, settings)) for name, row in self._rows.items()]
        for name, row, given in changes:
            require_fit(name, self._streams[row], given[0])
        for _, row, given in changes:
            self._configure(row, row + 1, given)
        self._rules = settings

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_listener"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.on_excused, self._flows = None, FlowTables()
        self._dropped = np.zeros(len(DROPPED), np.int64)
        vars(self).update(state, _listener=Listener(), _given={})
        vars(self).pop("_scratch", None)
        flows = self._flows.records if "_flows" in state else ()
        self._streams, self._flows.records = upgrade(self._streams, STREAM, flows)
        self._flows.held = upgrade_held(self._flows.held)
        if self._streams["given"]["lateness"].any():
            self._flows.widen()
        for row in self._rows.values():  # Another release may have had other limits.
            self._configure(row, row + 1, self._streams["given"][[row]])

    def _dump_bare(self, names: Iterable[str]) -> Iterator[bytes]:
        """Their dumps, without checksums. Several threads may do this at once."""
        table, flows = self._streams.view(np.uint8).data, self._streams["flows"]
        for name in names:
            row = self._rows[name]
            stream = table[row * STREAM.itemsize : (row + 1) * STREAM.itemsize]
            yield pack(stream, self._flows.dump(flows[row]), bare=True)

    def _reserve(self, streams: int) -> None:
        """Begin to load that many streams into an empty engine: `_place` them, then `_adopt` them.

        If either raises `StateMismatch`, the engine is of no further use.
        """
        self._streams = grown(self._streams, streams)

    def _place(self, first: int, dumps: Iterable[tuple[str, bytes | None]]) -> dict[int, Record]:
        """Copy named dumps into the rows from `first` on. Several threads may do this at once.

        Returns their flows, by row. A stream with no dump is a new one.
        """
        table, found = self._streams.view(np.uint8).reshape(-1, STREAM.itemsize), {}
        for row, (name, blob) in enumerate(dumps, first):
            if blob is not None:
                stream, flows = unpack_bytes(name, blob)
                table[row] = np.frombuffer(stream, np.uint8)  # numpy copies without the GIL.
                if flows:
                    found[row] = np.array(flows)
        return found

    def _adopt(self, placed: Sequence[tuple[str, float]], flows: Mapping[int, Record]) -> None:
        """Open the next placed rows. Each has a name, and `now` as for `load`."""
        for row, dump in flows.items():
            self._streams["flows"][row] = self._flows.load(dump)
        end = len(self._names)
        self._dropped -= count_dropped(self._streams[end : end + len(placed)])
        alike = groupby(placed, lambda each: (_settings_of(each[0], self._rules), each[1]))
        for (settings, now), run in alike:
            first = end
            for name, _ in run:
                end = self._claim(name) + 1
            streams, given = self._streams[first:end], self._given_for(name, settings)
            for at in with_other_settings(streams, given):
                require_fit(self._names[first + at], streams[at], given[0])
            self._configure(first, end, given, now)

    def _configure(self, first: int, end: int, given: Record, now: float = math.nan) -> None:
        _configure(self._streams, self._listener.scratch, first, end, given, float(now))

    def _given_for(self, name: str, rules: Rules) -> Record:
        settings = _settings_of(name, rules)
        if settings not in self._given:
            self._given[settings] = as_given(settings, len(self._spans))
            spans = calendar(settings.timezone, settings.quiet)
            self._spans = np.concatenate([self._spans, spans], dtype=SPAN)
            if settings.lateness:
                self._flows.widen()
        return self._given[settings]

    def _claim(self, name: str) -> int:
        if not self._free:
            self._free.append(len(self._names))
            self._names.append(name)
            if len(self._names) > len(self._streams):
                # No view of the table outlives a call.
                self._streams = grown(self._streams, next_size(self._streams))
        row = self._rows[name] = self._free.pop()
        self._names[row] = name
        return row

    def _are_open(self, rows: Integers) -> bool:
        """Reading each record is slow in a fleet, and is needed only while some row is free."""
        claimed = ((rows >= 0) & (rows < len(self._names))).all()
        return bool(claimed and (not self._free or self._streams["open"][rows].all()))

    def _put(self, row: int, stored: Record, flows: int) -> None:
        stored.flags.writeable = False  # So that one compiled kernel serves all.
        self._flows.remove(_replace(self._streams, row, stored, flows, self._dropped))

    def _tables(self) -> tuple[Record, Record, Record, Record, Record]:
        return (
            self._streams,
            self._flows.records,
            self._flows.held,
            self._listener.scratch,
            self._spans,
        )

    def _take(
        self,
        rows: Integers,
        times: Floats,
        values: Floats,
        flows: Floats,
        judged: Floats,
        now: float,
    ) -> list[Event]:
        if len(flows):
            flowing = np.broadcast_to(rows, len(times))[~np.isnan(flows).all(1)]
            for row in np.unique(flowing[self._streams["flows"][flowing] == 0]):
                self._streams["flows"][row] = self._flows.add()
        self._listener.attend(self._streams)
        take_samples(self._tables(), rows, (times, values, flows), judged, float(now))
        return self._collect()

    def _pass_time(self, row: int, end: int, now: float) -> list[Event]:
        self._listener.attend(self._streams)
        pass_time(self._tables(), row, end, float(now))
        return self._collect()

    def _collect(self) -> list[Event]:
        self._listener.attend(None)  # No view of the table outlives a call.
        events = []
        for report in self._listener.collect():
            name = self._names[report.now.row]
            shift = float(self._streams["clock"]["shift"][report.now.row])
            if report.kind != "excused":
                events.append(as_event(name, report, shift))
            elif self.on_excused:
                self.on_excused(as_excused(name, report, shift))
        return events


def _settings_of(name: str, rules: Rules) -> Settings:
    return rules if isinstance(rules, Settings) else rules(name)


def _checked(
    times: ArrayLike,
    values: ArrayLike,
    flows: Mapping[str, ArrayLike | None],
    judged: Floats | None,
) -> tuple[Floats, Floats, Floats, Floats]:
    at, levels = as_values(times, "time"), as_values(values, "value")
    if len(at) != len(levels):
        raise InputError(f"there are {len(at)} times but {len(levels)} values")
    if np.isnan(at).any():
        raise InputError(f"time {np.isnan(at).argmax()} must be a finite number, not nan")
    if judged is not None and not (judged.shape == (len(at), 3) and judged.dtype == np.float64):
        raise InputError("judged needs three floats for each sample")
    return at, levels, as_flows(flows, len(at)), _NOT_JUDGED if judged is None else judged


@kernel
def _configure(
    streams: Record, scratches: Record, first: int, end: int, given: Record, now: float
) -> None:
    for row in range(first, end):
        stream = streams[row]
        if not (stream.open and math.isnan(now)):
            stream.heard = now
        stream.open = True
        take_settings(stream, scratches[0], given[0])


@kernel
def _replace(streams: Record, row: int, stored: Record, flows: int, dropped: Integers) -> int:
    """Put a stored stream in a row, and return the row of flows that this leaves unused."""
    old, new = streams[row], stored[0]
    counts = old.late - new.late, old.stray - new.stray, old.no_value - new.no_value  # `DROPPED`.
    for at, count in enumerate(counts):
        dropped[at] += count
    unused = old.flows
    copy_record(old, new)
    streams[row].flows = flows
    return int(unused)
