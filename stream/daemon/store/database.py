"""The SQLite file of a state folder. Every failure becomes a `StoreError` that says what to do.

Format N is what the first N of `_STEPS` make, with every blob a checksummed Zstandard frame.
"""

import math
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple, TypeVar

import msgspec
import zstandard

from queuewatch.detectors.errors import InputError
from queuewatch.stream.daemon.store.answers import Answer
from queuewatch.stream.daemon.store.batches import batched
from queuewatch.stream.daemon.store.drafts import draft_of, replacing
from queuewatch.stream.daemon.store.frames import packer, unpacker
from queuewatch.stream.daemon.store.lock import locked
from queuewatch.stream.events import Event

FILE_NAME = "state.sqlite"
# How the names of sources' and sinks' marks begin.
SOURCE_MARK, SINK_MARK = "source/", "sink/"
_APPLICATION = int.from_bytes(b"qwch")
# The byte of SQLite's header that, above 2, lets the file open and then refuses every write.
_WRITE_VERSION = 18

_FORMAT_1 = f"""
PRAGMA application_id = {_APPLICATION};
-- `state` takes in the journal up to `position`; it is NULL for a stream opened there.
CREATE TABLE streams (
    id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE, position INTEGER NOT NULL, state BLOB
);
CREATE TABLE journal (
    position INTEGER PRIMARY KEY, kind TEXT NOT NULL, clock REAL NOT NULL, body BLOB NOT NULL
);
CREATE TABLE events (
    number INTEGER PRIMARY KEY, raised REAL NOT NULL, live INTEGER NOT NULL, event TEXT NOT NULL
);
-- Counters, the daemon's clock, and how far each source has read and each sink has delivered.
CREATE TABLE marks (name TEXT PRIMARY KEY, value REAL NOT NULL);
"""
# Its journal may also hold flows and verdicts, which a reader of format 1 does not know.
_FORMAT_2 = """
ALTER TABLE events ADD COLUMN handling TEXT NOT NULL DEFAULT 'sent';
-- Silences, and the verdicts on incidents, as JSON.
CREATE TABLE answers (id TEXT PRIMARY KEY, answer TEXT NOT NULL);
"""
_FORMAT_3 = """
-- The names of the sinks that an event went to, as JSON.
ALTER TABLE events ADD COLUMN sinks TEXT NOT NULL DEFAULT 'null';
"""
_STEPS = (_FORMAT_1, _FORMAT_2, _FORMAT_3)
FORMAT = len(_STEPS)

_DRAFT_PRAGMAS = """
-- Large pages are far quicker to write. They would make a small fleet's every save large.
PRAGMA page_size = 65536;
-- 32 MB, to hold the index of names, which may come in any order.
PRAGMA cache_size = -32768;
-- A draft that is cut short is thrown away.
PRAGMA journal_mode = OFF;
"""
# An update leaves the index of names alone.
_PUT_STREAM = """
REPLACE INTO streams VALUES (?, ?, ?, ?)
ON CONFLICT (id) DO UPDATE SET position = excluded.position, state = excluded.state
"""

# Whether an event was for the sinks, or held back by a silence or a verdict. A `late` record is
# no new event: it repeats one that was held, at the point where the sinks are told after all.
Handling = Literal["sent", "held", "late"]
Row = TypeVar("Row")


class StoreError(InputError):
    """The state folder cannot be used. Nothing in it has been changed."""


class Snapshot(NamedTuple):
    """One stream as of a position in the journal."""

    id: int
    name: str
    position: int
    state: bytes | None


EntryKind = Literal["rules", "samples", "flows", "tick", "mark"]


class Entry(NamedTuple):
    """One call to the engine."""

    position: int
    kind: EntryKind
    clock: float
    body: bytes


class Record(NamedTuple):
    """An event, numbered in order, with the Unix time at which it was raised.

    One that is not `live` was found in old data: it is history, and is delivered to nobody.
    `sinks` are those chosen for one that begins or escalates an incident, if that is known.
    """

    number: int
    raised: float
    live: bool
    event: Event
    handling: Handling = "sent"
    sinks: tuple[str, ...] | None = None


@dataclass
class Changes:
    """What one transaction writes.

    Attributes:
        snapshots: By id, with their states already packed as frames.
        removed: Ids of streams to forget.
        journal_from, events_from: The first position and the first number worth keeping.
        pinned: Numbers of earlier events that are kept all the same.
        answers: By id. None deletes one.
    """

    snapshots: dict[int, Snapshot] = field(default_factory=dict)
    removed: list[int] = field(default_factory=list)
    entries: list[Entry] = field(default_factory=list)
    records: list[Record] = field(default_factory=list)
    marks: dict[str, float] = field(default_factory=dict)
    journal_from: int = 0
    events_from: int = 0
    pinned: list[int] = field(default_factory=list)
    answers: dict[str, Answer | None] = field(default_factory=dict)


class Database:
    """An open, locked and checked state folder. One thread at a time may use it.

    With `check_later`, the caller must `check_pages` before any other use. With `read_only` it is
    neither locked nor checked through, and a daemon may be running with it.
    """

    def __init__(self, folder: Path, *, check_later: bool = False, read_only: bool = False) -> None:
        self.path = folder / FILE_NAME
        self._pack, self._unpack = packer(), unpacker()
        with self._explained(), ExitStack() as opened:
            if folder.exists() and not folder.is_dir():
                raise StoreError(f"{folder} is a file, but the state needs a folder")
            if not read_only:
                self._claim(folder, opened)
            self._format = self._check_format()
            if not (check_later or read_only):
                self.check_pages()
            self._sql, self._writing = self._connect("ro" if read_only else "rwc"), False
            opened.callback(lambda: self._sql.close())
            self._opened = opened.pop_all()

    def check_pages(self) -> None:
        """Look for damage to the structure of the file, which takes reading all of it."""
        with self._explained(), closing(self._connect_to_check()) as sql:
            [[verdict]] = sql.execute("PRAGMA quick_check(1)")
        if verdict != "ok":
            raise self.damaged(verdict.splitlines()[-1])

    def close(self) -> None:
        """Leave one self-contained file, and release the lock."""
        if self._writing:
            with suppress(sqlite3.Error):  # With a full disk, the log stays and is read next time.
                self._sql.execute("PRAGMA journal_mode = DELETE")
        self._opened.close()

    def write(self, changes: Changes) -> None:
        """Store all of `changes` or none of them."""
        entries = (
            (*entry[:3], self._pack(entry.body))
            for entry in changes.entries
            if entry.position >= changes.journal_from
        )
        records = (
            (*record[:3], _json(record.event.to_dict()), record.handling, _json(record.sinks))
            for record in changes.records
        )
        answers = ((name, _json(answer)) for name, answer in changes.answers.items() if answer)
        with self._explained(), self._sql as sql:
            self._prepare()
            sql.executemany("DELETE FROM streams WHERE id = ?", zip(changes.removed))
            sql.executemany(_PUT_STREAM, changes.snapshots.values())
            sql.execute("DELETE FROM journal WHERE position < ?", [changes.journal_from])
            sql.executemany("REPLACE INTO journal VALUES (?, ?, ?, ?)", entries)
            sql.executemany("REPLACE INTO events VALUES (?, ?, ?, ?, ?, ?)", records)
            old = sql.execute("SELECT number FROM events WHERE number < ?", [changes.events_from])
            unpinned = {number for [number] in old}.difference(changes.pinned)
            sql.executemany("DELETE FROM events WHERE number = ?", zip(sorted(unpinned)))
            sql.executemany("DELETE FROM answers WHERE id = ?", zip(changes.answers))
            sql.executemany("INSERT INTO answers VALUES (?, ?)", answers)
            marks = [mark for mark in changes.marks.items() if not math.isnan(mark[1])]
            sql.executemany("DELETE FROM marks WHERE name = ?", zip(changes.marks))
            sql.executemany("INSERT INTO marks VALUES (?, ?)", marks)

    def replace_streams(self, batches: Iterable[list[Snapshot]]) -> None:
        """Store these streams in place of all streams and the journal, or change nothing.

        They go into a new file, which takes room on the disk, but writes each once and not twice.
        """
        with self._explained():
            self._prepare()
            try:
                with replacing(self.path) as draft:
                    self._copy_with(batches, draft)
                    # The old file's log must not outlive it, or it would be applied to the new one.
                    if self._sql.execute("PRAGMA journal_mode = DELETE").fetchone() != ("delete",):
                        raise StoreError(f"{self.path} is open in another program")
            finally:
                self._sql.close()
                self._sql, self._writing = self._connect(), False

    def marks(self) -> dict[str, float]:
        return dict(self._rows("SELECT name, value FROM marks", tuple[str, float]))

    def streams(self) -> list[Snapshot]:
        """Every stream, oldest snapshot first, without its state."""
        return self._rows("SELECT id, name, position, NULL FROM streams ORDER BY 3, 1", Snapshot)

    def state(self, stream: int) -> bytes | None:
        """The snapshot of the stream with that id."""
        with self._explained():
            query = "SELECT CAST(state AS BLOB) FROM streams WHERE id = ?"
            if (row := self._sql.execute(query, [stream]).fetchone()) is None:
                raise self.damaged(f"stream {stream} is listed, but is not there")
            [blob] = row
            return None if blob is None else self._unpack(blob)

    def count_streams(self) -> int:
        return self._rows("SELECT count(*) FROM streams", tuple[int])[0][0]

    def packed_snapshots(self) -> Iterator[list[Snapshot]]:
        """Every stream, in batches, with its state still packed as a frame."""
        with self._explained():
            query = "SELECT id, name, position, CAST(state AS BLOB) FROM streams ORDER BY 1"
            for rows in batched(self._sql.execute(query)):
                yield msgspec.convert(rows, list[Snapshot])

    def entries(self) -> Iterator[Entry]:
        with self._explained():
            query = "SELECT position, kind, clock, CAST(body AS BLOB) FROM journal ORDER BY 1"
            for row in self._sql.execute(query):
                entry = msgspec.convert(row, Entry)
                yield entry._replace(body=self._unpack(entry.body))

    def records(self) -> list[Record]:
        decode = msgspec.json.Decoder(Event).decode
        handling = "handling" if self._format > 1 else "'sent'"
        sinks = "sinks" if self._format > 2 else "'null'"
        names = msgspec.json.Decoder(tuple[str, ...] | None).decode
        query = f"SELECT number, raised, live, event, {handling}, {sinks} FROM events ORDER BY 1"
        with self._explained():
            rows = self._rows(query, tuple[int, float, int, str, Handling, str])
            return [
                Record(n, at, bool(live), decode(e), how, names(to))
                for n, at, live, e, how, to in rows
            ]

    def answers(self) -> list[Answer]:
        """The silences and the verdicts, oldest first."""
        if self._format == 1:
            return []
        decode = msgspec.json.Decoder(Answer).decode
        with self._explained():
            rows = self._rows("SELECT answer FROM answers ORDER BY rowid", tuple[str])
            return [decode(text) for [text] in rows]

    def damaged(self, cause: object) -> StoreError:
        return StoreError(
            f"{self.path} is damaged ({cause}) and has been left as it is. Restore it from a "
            "backup, or move the folder aside to learn afresh"
        )

    def _rows(self, query: str, shape: type[Row]) -> list[Row]:
        """SQLite checks no types, and one flipped bit can turn a number into text."""
        with self._explained():
            return [msgspec.convert(row, shape) for row in self._sql.execute(query)]

    def _claim(self, folder: Path, opened: ExitStack) -> None:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        try:
            opened.enter_context(locked(folder / "lock"))
        except BlockingIOError:
            raise StoreError(
                f"{folder} is in use: another queuewatch is running with it and holds its "
                "lock. Stop that one first, or name another state folder"
            ) from None
        if not self.path.exists():
            self._create()

    def _connect(self, mode: str = "rwc") -> sqlite3.Connection:
        uri = f"{self.path.absolute().as_uri()}?mode={mode}"
        return sqlite3.connect(uri, uri=True, check_same_thread=False)

    def _create(self) -> None:
        # The file appears whole, so that an empty one can only be damage.
        draft = draft_of(self.path)
        draft.unlink(missing_ok=True)
        with closing(sqlite3.connect(draft)) as sql:
            _migrate(sql, 0, FORMAT)
        draft.rename(self.path)

    def _copy_with(self, batches: Iterable[list[Snapshot]], draft: Path) -> None:
        """Write a file with these streams, no journal, and all else as it is."""
        with closing(sqlite3.connect(draft)) as sql:
            sql.executescript(_DRAFT_PRAGMAS)
            _migrate(sql, 0, FORMAT)
            for batch in batches:
                sql.executemany("INSERT INTO streams VALUES (?, ?, ?, ?)", batch)
                sql.commit()  # The disk works while the next batches are being packed.
            for table in ("events", "marks", "answers"):
                rows = self._sql.execute(f"SELECT * FROM {table} ORDER BY rowid")
                places = ", ".join("?" for _ in rows.description)
                sql.executemany(f"INSERT INTO {table} VALUES ({places})", rows)
            sql.commit()

    def _connect_to_check(self) -> sqlite3.Connection:
        # Closing a writable connection would fold the write-ahead log into a file we may refuse.
        # But only a writable one can roll back a crash during a change of journal mode.
        return self._connect("rw" if Path(f"{self.path}-journal").exists() else "ro")

    def _check_format(self) -> int:
        """The format of a file whose header and schema are sound."""
        with self.path.open("rb") as file:
            header = file.read(_WRITE_VERSION + 1)
        if not header:
            raise self.damaged("it is empty")
        with closing(self._connect_to_check()) as sql:
            [[application]] = sql.execute("PRAGMA application_id")
            [[version]] = sql.execute("PRAGMA user_version")
            if application != _APPLICATION:
                raise StoreError(f"{self.path} is not a queuewatch state file")
            if version > FORMAT:
                raise StoreError(
                    f"{self.path} has format {version}, newer than the format {FORMAT} of this "
                    "version, and has been left as it is. Upgrade queuewatch"
                )
            if version < 1 or not _columns_of_format(version) <= _columns(sql):
                raise self.damaged(f"its tables are not those of format {version}")
            if header[_WRITE_VERSION] > 2:
                raise self.damaged("its header forbids writing")
        return int(version)

    def _prepare(self) -> None:
        """Put off until the first write, so that a refused start changes no byte."""
        if self._writing:
            return
        draft_of(self.path).unlink(missing_ok=True)  # A kill during a stop leaves one.
        for pragma in ("journal_mode = WAL", "synchronous = FULL", "secure_delete = OFF"):
            self._sql.execute(f"PRAGMA {pragma}")
        self._sql.execute(f"PRAGMA journal_size_limit = {2**26}")
        if self._format < FORMAT:
            _migrate(self._sql, self._format, FORMAT)
            self._format = FORMAT
        self._writing = True

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise StoreError(f"{error.filename or self.path}: {error.strerror}") from None
        except sqlite3.OperationalError as error:
            if getattr(error, "sqlite_errorcode", sqlite3.SQLITE_ERROR) == sqlite3.SQLITE_ERROR:
                raise self.damaged(error) from None
            raise StoreError(
                f"cannot use {self.path}: {error}. Is its disk full or read-only? What was "
                "stored before is intact"
            ) from None
        except (sqlite3.DatabaseError, zstandard.ZstdError, msgspec.DecodeError) as error:
            raise self.damaged(error) from None
        except UnicodeDecodeError as error:  # SQLite's own complaint quotes the damaged bytes.
            raise self.damaged(error.object[:200].decode(errors="replace")) from None


def _json(value: object) -> str:
    return msgspec.json.encode(value).decode()


def _migrate(sql: sqlite3.Connection, old: int, new: int) -> None:
    """In one transaction, so that a crash leaves the one format or the other."""
    sql.executescript(f"BEGIN; {''.join(_STEPS[old:new])} PRAGMA user_version = {new}; COMMIT;")


def _columns(sql: sqlite3.Connection) -> set[tuple[object, ...]]:
    """Every table's columns, with their places, types and constraints."""
    return set(sql.execute("SELECT t.name, c.* FROM sqlite_master t, pragma_table_info(t.name) c"))


def _columns_of_format(number: int) -> set[tuple[object, ...]]:
    with closing(sqlite3.connect(":memory:")) as sql:
        _migrate(sql, 0, number)
        return _columns(sql)
