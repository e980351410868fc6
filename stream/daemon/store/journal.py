"""The journal: the calls made to the engine since each stream's last snapshot.

A fleet's states are too large to rewrite every few seconds, but its samples are not, and the
engine is deterministic. So snapshots are taken a few at a time, and after a crash each stream is
loaded where its snapshot was taken and given the rest of the journal. The journal begins with the
rules in force and records each change to them, so that it replays exactly as it first ran.

| Kind    | Body                                                                              |
|---------|-----------------------------------------------------------------------------------|
| rules   | The rules, as JSON                                                                |
| samples | Stream ids, times and values: three columns of little-endian doubles              |
| flows   | MessagePack: such a body, and by role a bit for each sample and the known figures |
| tick    | Empty                                                                             |
| mark    | JSON: a stream's id, an incident and a verdict                                    |
"""

from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Self, TypeVar

import msgspec
import numpy as np

from queuewatch.detectors.arrays import Floats, Integers
from queuewatch.stream.daemon.setup.rules import Rules
from queuewatch.stream.daemon.store.database import Database, Entry, Snapshot
from queuewatch.stream.events import Event, Verdict

if TYPE_CHECKING:
    from queuewatch.stream.engine import Engine

# The position of a snapshot that `replay` made. Its stream counts as heard when it is loaded.
OFFLINE = -1

_WithFlows = tuple[bytes, dict[str, tuple[bytes, bytes]]]
_Mark = tuple[int, str, Verdict | None]
Body = TypeVar("Body")
_decode_rules = msgspec.json.Decoder(Rules).decode
_decode_flows = msgspec.msgpack.Decoder(_WithFlows).decode
_decode_mark = msgspec.json.Decoder(_Mark).decode


def encode_samples(ids: Integers, times: Floats, values: Floats) -> bytes:
    return b"".join(column.astype("<f8").tobytes() for column in (ids, times, values))


def encode_flows(samples: bytes, flows: Mapping[str, Floats]) -> bytes:
    """Only known figures are stored, so a stream without flows pays nothing for its neighbours."""
    columns = {}
    for role, column in flows.items():
        known = ~np.isnan(column)
        columns[role] = np.packbits(known).tobytes(), column[known].astype("<f8").tobytes()
    return msgspec.msgpack.encode((samples, columns))


def encode_mark(stream: int, incident: str, verdict: Verdict | None) -> bytes:
    return msgspec.json.encode((stream, incident, verdict))


def encode_rules(rules: Rules) -> bytes:
    return msgspec.json.encode(rules)


@dataclass
class Recovery:
    """An engine as it was at the last save.

    Attributes:
        rules: Those in force then.
        ids: The stored id of each stream.
        events: Those that the journal raised again.
        behind: Whether some snapshots are older than the journal's end.
    """

    engine: "Engine"
    rules: Rules
    ids: dict[str, int] = field(default_factory=dict)
    events: list[Event] = field(default_factory=list)
    behind: bool = False

    @classmethod
    def empty(cls, rules: Rules) -> Self:
        # Importing the engine may compile it, and a daemon answers health checks before that.
        from queuewatch.stream.engine import Engine

        return cls(Engine(rules), rules)


class Replayer:
    """Puts snapshots and journal together. It only reads."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._entries = database.entries()
        self._first = next(self._entries, None)
        self._waiting = deque(database.streams() if self._first else ())
        self._ids = np.sort(np.array([stream.id for stream in self._waiting], dtype=np.int64))
        # The engine's row for each of `_ids`, and -1 until that stream is loaded.
        self._rows = np.full(len(self._ids), -1, dtype=np.int64)
        self._loaded: dict[int, str] = {}  # Names, by id.

    def replay(self) -> Recovery | None:
        """The engine at the journal's end, or None if there is no journal."""
        if (first := self._first) is None:
            return None
        recovery = Recovery.empty(self._read(first, _decode_rules))
        recovery.behind = True
        engine, clock = recovery.engine, first.clock
        self._load(recovery, first.position, clock)
        for entry in self._entries:
            clock = entry.clock
            self._load(recovery, entry.position, clock)
            if entry.kind in ("samples", "flows"):
                recovery.events += self._feed(engine, entry)
            elif entry.kind == "tick":
                recovery.events += engine.tick(clock)
            elif entry.kind == "mark":
                stream, incident, verdict = self._read(entry, _decode_mark)
                if stream in self._loaded:
                    engine.mark(self._loaded[stream], incident, verdict)
            elif (rules := self._read(entry, _decode_rules)) != recovery.rules:
                engine.reconfigure(rules)
                recovery.rules = rules
        self._load(recovery, np.inf, clock)
        return recovery

    def _load(self, recovery: Recovery, before: float, clock: float) -> None:
        while self._waiting and self._waiting[0].position < before:
            stream = self._waiting.popleft()
            row = load_snapshot(self._database, stream, recovery.engine, clock)
            self._rows[self._ids.searchsorted(stream.id)] = row
            recovery.ids[stream.name], self._loaded[stream.id] = stream.id, stream.name

    def _feed(self, engine: "Engine", entry: Entry) -> list[Event]:
        """Feed its samples, less those of streams removed since, or with a later snapshot."""
        samples, columns = entry.body, dict[str, tuple[bytes, bytes]]()
        if entry.kind == "flows":
            samples, columns = self._read(entry, _decode_flows)
        ids, times, values = np.frombuffer(samples, dtype="<f8").reshape(3, -1)
        places = self._ids.searchsorted(ids.astype(np.int64))
        known = np.flatnonzero(places < len(self._ids))
        known = known[(self._ids[places[known]] == ids[known]) & (self._rows[places[known]] >= 0)]
        flows = {role: _spread(*column, len(ids))[known] for role, column in columns.items()}
        rows = self._rows[places[known]]
        return engine.feed_rows(rows, times[known], values[known], entry.clock, **flows)

    def _read(self, entry: Entry, decode: Callable[[bytes], Body]) -> Body:
        try:
            return decode(entry.body)
        except msgspec.DecodeError as error:
            raise self._database.damaged(f"journal entry {entry.position}: {error}") from None


def _spread(bits: bytes, figures: bytes, samples: int) -> Floats:
    """A role's column as it was before `encode_flows`."""
    column = np.full(samples, np.nan)
    known = np.unpackbits(np.frombuffer(bits, np.uint8), count=samples).astype(bool)
    column[known] = np.frombuffer(figures, "<f8")
    return column


def heard_at(stream: Snapshot, clock: float) -> float:
    """The `now` with which to load it."""
    return clock if stream.position == OFFLINE else np.nan


def load_snapshot(database: Database, stream: Snapshot, engine: "Engine", clock: float) -> int:
    """Put a stored stream into `engine`, and return its row."""
    if (state := database.state(stream.id)) is not None:
        engine.load(stream.name, state, now=heard_at(stream, clock))
    return engine.open(stream.name)
