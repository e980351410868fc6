"""The journal: the calls made to the engine since each stream's last snapshot.

A fleet's states are too large to rewrite every few seconds, but its samples are not, and the
engine is deterministic. So snapshots are taken a few at a time, and after a crash each stream is
loaded where its snapshot was taken and given the rest of the journal. The journal begins with the
rules in force and records each change to them, so that it replays exactly as it first ran.
"""

from collections import deque
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Self

import msgspec
import numpy as np

from queuewatch.detectors.arrays import Floats, Integers
from queuewatch.stream.daemon.setup.rules import Rules
from queuewatch.stream.daemon.store.database import Database, Entry, Snapshot
from queuewatch.stream.events import Event

if TYPE_CHECKING:
    from queuewatch.stream.engine import Engine

# The position of a snapshot that `replay` made. Its stream counts as heard when it is loaded.
OFFLINE = -1


def encode_samples(ids: Integers, times: Floats, values: Floats) -> bytes:
    """Three little-endian columns, one after the other."""
    return b"".join(column.astype("<f8").tobytes() for column in (ids, times, values))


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
        self._waiting = deque(database.streams())
        self._ids = np.sort(np.array([stream.id for stream in self._waiting], dtype=np.int64))
        # The engine's row for each of `_ids`, and -1 until that stream is loaded.
        self._rows = np.full(len(self._ids), -1, dtype=np.int64)

    def replay(self) -> Recovery | None:
        """The engine at the journal's end, or None if there is no journal."""
        entries = self._database.entries()
        if (first := next(entries, None)) is None:
            return None
        recovery = Recovery.empty(self._rules(first))
        recovery.behind = True
        engine, clock = recovery.engine, first.clock
        self._load(recovery, first.position, clock)
        for entry in entries:
            clock = entry.clock
            self._load(recovery, entry.position, clock)
            if entry.kind == "samples":
                recovery.events += engine.feed_rows(*self._samples(entry), now=clock)
            elif entry.kind == "tick":
                recovery.events += engine.tick(clock)
            elif (rules := self._rules(entry)) != recovery.rules:
                engine.reconfigure(rules)
                recovery.rules = rules
        self._load(recovery, np.inf, clock)
        return recovery

    def _load(self, recovery: Recovery, before: float, clock: float) -> None:
        while self._waiting and self._waiting[0].position < before:
            stream = self._waiting.popleft()
            row = load_snapshot(self._database, stream, recovery.engine, clock)
            self._rows[self._ids.searchsorted(stream.id)] = row
            recovery.ids[stream.name] = stream.id

    def _samples(self, entry: Entry) -> tuple[Integers, Floats, Floats]:
        """The entry's samples, less those of streams removed since, or with a later snapshot."""
        ids, times, values = np.frombuffer(entry.body, dtype="<f8").reshape(3, -1)
        places = self._ids.searchsorted(ids.astype(np.int64))
        known = np.flatnonzero(places < len(self._ids))
        known = known[(self._ids[places[known]] == ids[known]) & (self._rows[places[known]] >= 0)]
        return self._rows[places[known]], times[known], values[known]

    def _rules(self, entry: Entry) -> Rules:
        try:
            return msgspec.json.decode(entry.body, type=Rules)
        except msgspec.DecodeError as error:
            raise self._database.damaged(f"journal entry {entry.position}: {error}") from None


def load_snapshot(database: Database, stream: Snapshot, engine: "Engine", clock: float) -> int:
    """Put a stored stream into `engine`, and return its row."""
    if (state := database.state(stream.id)) is not None:
        engine.load(stream.name, state, now=clock if stream.position == OFFLINE else np.nan)
    return engine.open(stream.name)
