"""The archive's SQLite file: adding samples and reading them back.

Samples come a few from every stream, and are read many from one. So they pass down three tiers,
each a kind of row in one table, and `upkeep` moves them on when enough have gathered.

| Tier     | Key            | A block holds                                          |
|----------|----------------|--------------------------------------------------------|
| FRESH    | 0              | One write: all streams, in the order of arrival        |
| SHARED   | Stream // 64   | A few minutes of those streams                         |
| WHOLE    | Stream         | A few thousand samples, in order of time               |
| OUTLINE  | Stream         | The extremes of a WHOLE block, which they outlast      |
| INCIDENT | Stream         | What a WHOLE block had around incidents, once it is gone |
"""

import math
import sqlite3
import threading
import time
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from queuewatch.detectors.arrays import Floats
from queuewatch.detectors.errors import InputError
from queuewatch.stream.daemon.archive.blocks import Columns, in_order, join, pack, select, unpack
from queuewatch.stream.daemon.archive.samples import Samples
from queuewatch.stream.daemon.archive.thinning import RUN
from queuewatch.stream.events import Event

FILE_NAME = "archive.sqlite"
FRESH, SHARED, WHOLE, OUTLINE, INCIDENT = range(5)
SHARD = 64  # Streams that share a block.

_APPLICATION, _VERSION = int.from_bytes(b"qwar"), 1
_SCHEMA = f"""
PRAGMA page_size = 1024;
PRAGMA auto_vacuum = INCREMENTAL;
BEGIN;
PRAGMA application_id = {_APPLICATION};
PRAGMA user_version = {_VERSION};
-- `heard` and `written` are on the system's clock. All other times are the samples' own.
CREATE TABLE streams (
    id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE, heard REAL NOT NULL, whole_since REAL
);
CREATE TABLE blocks (
    id INTEGER PRIMARY KEY, tier INTEGER NOT NULL, key INTEGER NOT NULL, first REAL NOT NULL,
    last REAL NOT NULL, count INTEGER NOT NULL, written INTEGER NOT NULL, data BLOB NOT NULL
);
CREATE INDEX by_key ON blocks (tier, key, last);
CREATE INDEX by_age ON blocks (tier, last);
CREATE TABLE incidents (
    stream INTEGER, id TEXT, first REAL NOT NULL, last REAL NOT NULL, PRIMARY KEY (stream, id)
) WITHOUT ROWID;
-- The limits that were last given.
CREATE TABLE limits (id INTEGER PRIMARY KEY, keep REAL NOT NULL, size INTEGER NOT NULL);
COMMIT;
"""
# An outline stands in for its samples if several of its runs fit into one point that is asked for.
_FINE = f"(last - first) * {4 * RUN} > :spacing * count"
_OWN_BLOCKS = f"""
SELECT data FROM blocks AS own
WHERE tier IN ({WHOLE}, {OUTLINE}, {INCIDENT}) AND key = :key AND last >= :since AND first <= :until
AND CASE tier WHEN {WHOLE} THEN {_FINE} WHEN {INCIDENT} THEN 1 ELSE NOT ({_FINE} AND EXISTS (
    SELECT 1 FROM blocks WHERE tier = {WHOLE} AND key = :key AND last = own.last
)) END ORDER BY tier = {OUTLINE}, id
"""
_NOTE_INCIDENT = """
INSERT INTO incidents VALUES (?, ?, ?, ?) ON CONFLICT (stream, id)
DO UPDATE SET first = min(first, excluded.first), last = max(last, excluded.last)
"""
# Samples that wait in memory while the disk takes nothing: about 100 MB.
_MOST_WAITING = 2_000_000


class ArchiveError(InputError):
    """The archive cannot be read or written."""


class Archive:
    """The archive of a state folder, or with None one in memory. Any thread may use it.

    To write, the caller must hold the folder's lock. The file is opened when it is first needed.

    Attributes:
        damaged: Whether SQLite has found the file to be so. `start_afresh` is the cure.
    """

    def __init__(self, folder: Path | None, *, read_only: bool = False) -> None:
        self.path = folder and folder / FILE_NAME
        self.damaged = False
        self._read_only = read_only
        self._sql: sqlite3.Connection | None = None
        self._lock = threading.RLock()
        self._numbers: dict[str, int] = {}
        # `add` takes no lock, so that the intake never waits for the disk.
        self._waiting = deque[tuple[NDArray[Any], Columns]]()
        self._events = deque[Event](maxlen=_MOST_WAITING // 100)
        self._added = self._written = 0

    @classmethod
    def reading(cls, folder: Path) -> Self:
        """The archive of a daemon that may be running. Nothing in it is changed."""
        if not (folder / FILE_NAME).is_file():
            raise ArchiveError(
                f"{folder} has no archive of samples: name the folder that a daemon of version "
                "0.3 or later, or a replay, was given as --state"
            )
        return cls(folder, read_only=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Leave one self-contained file, unless another program is reading it."""
        with self._lock:
            if self._sql:
                with suppress(sqlite3.Error):
                    self._sql.executescript("PRAGMA busy_timeout = 0; PRAGMA journal_mode = DELETE")
                self._sql.close()
            self._sql, self._numbers = None, {}

    def start_afresh(self) -> Path:
        """Set the file aside, in place of any that was set aside before, and return its name."""
        assert self.path
        with self._lock:
            self.close()
            aside = self.path.replace(self.path.with_suffix(".damaged"))
            for suffix in ("-wal", "-shm", "-journal"):
                Path(f"{self.path}{suffix}").unlink(missing_ok=True)
            self.damaged = False
        return aside

    @property
    def waiting(self) -> int:
        """How many samples are not yet written."""
        return self._added - self._written

    def add(
        self,
        names: NDArray[Any],
        columns: Columns,
        events: Iterable[Event] = (),
        judged: Floats | None = None,
    ) -> None:
        """Take samples, each with its stream's name, for the next `flush` to write.

        `events` are those that they raised, and `judged` is what the engine noted of each.
        """
        self._events.extend(event for event in events if event.incident)
        if judged is not None:
            columns = columns | {"usual_low": judged[:, 0], "usual_high": judged[:, 1]}
            if (late := judged[:, 2] > 0).any():
                names, columns = names[~late], select(columns, ~late)
        if len(names) and self.waiting < _MOST_WAITING:
            self._added += len(names)
            self._waiting.append((names, columns))

    def add_feed(
        self,
        name: str,
        times: Floats,
        values: Floats,
        flows: Mapping[str, Floats],
        judged: Floats | None = None,
    ) -> None:
        """`add` for one stream."""
        columns = {"time": times, "value": values, **flows}
        self.add(np.full(len(times), name, object), columns, judged=judged)

    def flush(self) -> None:
        """Write what is waiting."""
        with self._lock:
            batches, events = list(self._waiting.copy()), list(self._events.copy())
            if not batches and not events:
                return
            with self.transaction() as sql:
                if batches:
                    columns = _rounded(join([columns for _, columns in batches]))
                    streams = [self._numbered(sql, names.tolist()) for names, _ in batches]
                    columns["stream"] = np.concatenate(streams)
                    sql.execute(INSERT, as_row(FRESH, 0, columns, time.time()))
                for event in events:
                    [stream] = self._numbered(sql, [event.stream])
                    first = event.time if event.change_time is None else event.change_time
                    sql.execute(_NOTE_INCIDENT, (int(stream), event.incident, first, event.time))
            for _ in batches:
                self._written += len(self._waiting.popleft()[0])
            for _ in events:
                self._events.popleft()

    def names(self) -> list[str]:
        with self.transaction() as sql:
            stored = {name for [name] in sql.execute("SELECT name FROM streams")}
            return sorted(stored.union(*(names for names, _ in self._waiting.copy())))

    def read(
        self,
        name: str,
        since: float = -math.inf,
        until: float = math.inf,
        points: float = math.inf,
    ) -> Samples:
        """A stream's samples. For a picture of so many `points`, outlines may stand in."""
        [(_, samples)] = self.each([name], since, until, points)
        return samples

    def each(
        self,
        names: Iterable[str],
        since: float = -math.inf,
        until: float = math.inf,
        points: float = math.inf,
    ) -> Iterator[tuple[str, Samples]]:
        """`read` for many streams, in an order that unpacks each block once."""
        # Samples only move down, so reading the tiers from the top can repeat some but miss none.
        shards = defaultdict[int, list[tuple[str, int, float | None]]](list)
        with self.transaction() as sql:
            waiting, blocks = self._waiting.copy(), self._blocks(sql, FRESH, 0)
            for name in names:
                found = sql.execute("SELECT id, whole_since FROM streams WHERE name = ?", [name])
                number, whole_since = found.fetchone() or (-1, None)
                shards[number // SHARD].append((name, number, whole_since))
        fresh = join(list(map(unpack, blocks)))
        for shard, streams in shards.items():
            with self.transaction() as sql:
                blocks = self._blocks(sql, SHARED, shard)
            numbers = [number for _, number, _ in streams]
            parts = (*map(unpack, blocks), fresh)
            shared = join([_of_streams(part, numbers) for part in parts])
            for name, number, whole_since in streams:
                unwritten = [_rounded(select(part, own == name)) for own, part in waiting]
                newest = join([_of_streams(shared, [number]), *unwritten])
                first, blocks = self._own_blocks(number, since, until, points)
                columns = in_order(join([*map(unpack, blocks), newest]))
                columns.pop("stream", None)
                first = min(first, newest["time"].min(initial=math.inf))
                whole = -math.inf if whole_since is None else whole_since
                yield name, Samples(columns, first, whole).between(since, until)

    def reach(self) -> tuple[float, float]:
        """Over all streams, what `Samples` calls `kept_since` and `whole_since`."""
        with self.transaction() as sql:
            oldest = "SELECT first FROM blocks WHERE tier = ? ORDER BY last LIMIT 1"
            tiers = FRESH, SHARED, OUTLINE
            firsts = [first for tier in tiers for [first] in sql.execute(oldest, [tier])]
            [[whole]] = sql.execute("SELECT max(whole_since) FROM streams")
        return min(firsts, default=math.inf), -math.inf if whole is None else whole

    def forget_names(self, before: float) -> None:
        """Drop the streams of which nothing is left, and that were last heard before that time."""
        with self.transaction() as sql:
            own = f"SELECT key FROM blocks WHERE tier >= {WHOLE}"
            sql.execute(f"DELETE FROM streams WHERE heard < ? AND id NOT IN ({own})", [before])
            sql.execute("DELETE FROM incidents WHERE stream NOT IN (SELECT id FROM streams)")
            self._numbers = {}  # So that the streams that go on are marked as heard again.

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """The connection, for this thread alone. Every failure becomes an `ArchiveError`."""
        with self._lock:
            try:
                self._sql = self._sql or self._connect()
                with self._sql as sql:
                    yield sql
            except (sqlite3.Error, UnicodeDecodeError, TypeError) as error:
                self._numbers = {}
                # A flipped bit can also turn a number into text, or spoil the name of a table.
                code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_ERROR)
                if isinstance(error, sqlite3.OperationalError) and code != sqlite3.SQLITE_ERROR:
                    cause = f"cannot use {self.path}: {error}. Is its disk full or read-only?"
                    raise ArchiveError(cause) from None
                self.damaged = True
                raise ArchiveError(f"{self.path} is damaged ({error})") from None

    def _connect(self) -> sqlite3.Connection:
        mode = "ro" if self._read_only else "rwc"
        uri = f"{self.path.absolute().as_uri()}?mode={mode}" if self.path else ":memory:"
        sql = sqlite3.connect(uri, uri=True, check_same_thread=False)
        try:
            if not self._read_only and not sql.execute("SELECT 1 FROM sqlite_master").fetchall():
                sql.executescript(_SCHEMA)
            [found] = sql.execute("SELECT * FROM pragma_application_id, pragma_user_version")
            if found[0] != _APPLICATION:
                raise sqlite3.DatabaseError("it is not an archive of queuewatch")
            if found[1] > _VERSION:
                raise ArchiveError(f"{self.path} has a newer format. Upgrade queuewatch")
            if not self._read_only:
                sql.executescript(
                    "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;"
                    "PRAGMA secure_delete = OFF"
                )
        except BaseException:
            sql.close()
            raise
        return sql

    def _numbered(self, sql: sqlite3.Connection, names: list[str]) -> Floats:
        with suppress(KeyError):
            return np.fromiter(map(self._numbers.__getitem__, names), np.float64, len(names))
        for name in dict.fromkeys(names):
            if name not in self._numbers:
                sql.execute(
                    "INSERT INTO streams (name, heard) VALUES (?, ?) "
                    "ON CONFLICT (name) DO UPDATE SET heard = excluded.heard",
                    (name, time.time()),
                )
                [[number]] = sql.execute("SELECT id FROM streams WHERE name = ?", [name])
                self._numbers[name] = number
        return self._numbered(sql, names)

    def _blocks(self, sql: sqlite3.Connection, tier: int, key: int) -> list[bytes]:
        query = "SELECT data FROM blocks WHERE tier = ? AND key = ? ORDER BY id"
        return [data for [data] in sql.execute(query, (tier, key))]

    def _own_blocks(
        self, key: int, since: float, until: float, points: float
    ) -> tuple[float, list[bytes]]:
        """The first time in a stream's own blocks, and those of them that are wanted."""
        with self.transaction() as sql:
            query = f"SELECT min(first), max(last) FROM blocks WHERE tier = {OUTLINE} AND key = ?"
            [[first, last]] = sql.execute(query, [key])
            spacing = 0 if first is None else (min(until, last) - max(since, first)) / points
            wanted = {"key": key, "since": since, "until": until, "spacing": spacing}
            blocks = [data for [data] in sql.execute(_OWN_BLOCKS, wanted)]
        return math.inf if first is None else first, blocks


INSERT = "INSERT INTO blocks VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)"


def as_row(tier: int, key: int, columns: Columns, now: float) -> tuple[object, ...]:
    """The values for `INSERT`."""
    times = columns["time"]
    return tier, key, times.min(), times.max(), len(times), int(now), pack(columns)


def _of_streams(columns: Columns, numbers: list[int]) -> Columns:
    streams = columns.get("stream", columns["time"][:0])
    wanted = np.isin(streams, numbers) if numbers[1:] else streams == numbers[0]
    return select(columns, np.flatnonzero(wanted))


def _rounded(columns: Columns) -> Columns:
    """The usual range to a hundredth of its width. More digits would outweigh the samples."""
    if "usual_low" not in columns:
        return columns
    low, high = columns["usual_low"], columns["usual_high"]
    with np.errstate(all="ignore"):
        scale = 10 ** np.fmax(0, np.minimum(2 - np.floor(np.log10(high - low)), 9))
        rounded = {"usual_low": np.rint(low * scale), "usual_high": np.rint(high * scale)}
    return columns | {name: edge / scale for name, edge in rounded.items()}


def judging(samples: int) -> dict[str, Floats]:
    """The keyword with which an engine that can do so notes what it made of each sample."""
    from inspect import signature

    from queuewatch.stream.engine import Engine

    able = "judged" in signature(Engine.feed_rows).parameters
    return {"judged": np.full((samples, 3), np.nan)} if able else {}
