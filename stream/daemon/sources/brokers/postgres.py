"""PostgreSQL: the rows of the user's query."""

import math
import socket
import threading
from collections.abc import Collection, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from datetime import timedelta
from decimal import Decimal
from itertools import islice
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict

from queuewatch.detectors.errors import InputError
from queuewatch.stream.daemon.net.remote import RemoteError
from queuewatch.stream.daemon.setup.brokers import Postgres
from queuewatch.stream.daemon.sources.brokers.contract import Adapter, Reading, explain
from queuewatch.stream.daemon.sources.brokers.remembered import Remembered
from queuewatch.stream.flows import ROLES

# More rows than this are jobs, and not queues.
_MOST_ROWS = 200_000
# The server cancels the query after `timeout`. If it has not after this many, it hangs.
_GRACE = 1.25
# A server process that hangs keeps its place even when we hang up, so we leave only so many.
_MOST_HUNG = 2
_STILL_THERE = "SELECT pid FROM pg_stat_activity WHERE pid = ANY(%s) AND usename = session_user"
# Why a replica's rows are out of date, if they are. An idle primary sends nothing to replay, so
# the time of the last transaction does not tell by itself.
_REPLICA_TROUBLE = """
SELECT CASE
    WHEN NOT pg_is_in_recovery() THEN NULL
    WHEN pg_is_wal_replay_paused() THEN 'is paused'
    WHEN now() - pg_last_xact_replay_timestamp() < interval '5 minutes' THEN NULL
    WHEN NOT EXISTS (SELECT FROM pg_stat_wal_receiver) THEN 'is cut off from its primary'
    WHEN pg_last_wal_receive_lsn() > pg_last_wal_replay_lsn() THEN 'is over 5 minutes behind'
END
"""


def read_rows(columns: Sequence[str], rows: Sequence[Sequence[Any]]) -> list[Reading]:
    """Each row is a name, a length, and any flows under the names of their roles."""
    if len(columns) < 2:
        raise RemoteError("the query must give two columns or more: a name and a length")
    if odd := [column for column in columns[2:] if column not in ROLES]:
        roles = ", ".join(ROLES)
        raise RemoteError(f"the query's column {odd[0]!r} is not a flow: name it one of {roles}")
    if len(rows) > _MOST_ROWS:
        raise RemoteError(
            f"the query gives over {_MOST_ROWS} rows: it must give one for each queue"
        )
    readings = []
    for name, *cells in rows:
        if name is None or (isinstance(name, str | bytes) and not name):
            raise RemoteError("the query gives a row with no name: try coalesce(queue, 'default')")
        length, *figures = map(_number, columns[1:], cells)
        flows: dict[str, Any] = dict(zip(columns[2:], figures, strict=True))
        # A database whose encoding is SQL_ASCII gives bytes.
        queue = name.decode(errors="replace") if isinstance(name, bytes) else str(name)
        readings.append(Reading(queue, length, **flows, problem="the query gives it no length"))
    return readings


def _number(column: str, cell: object) -> float | None:
    if isinstance(cell, timedelta):
        return cell.total_seconds()
    if isinstance(cell, int | float | Decimal):
        return math.nan if isinstance(cell, Decimal) and cell.is_nan() else float(cell)
    if cell is not None:
        hint = ", or an interval such as now() - min(run_at)" if column == "age" else ""
        raise RemoteError(f"the query's column {column!r} must be a number{hint}")
    return None


class PostgresAdapter(Adapter[Postgres]):
    advice = "With GROUP BY, a queue shows once it has had a row."

    def __init__(self, spec: Postgres, known: Collection[str] = ()) -> None:
        super().__init__(spec)
        self._remembered = Remembered(known)
        self._connection: psycopg.Connection[Any] | None = None
        self._hung: list[int] = []  # Server processes.
        self._tells_of_replication = True
        try:
            conninfo_to_dict(spec.url.reveal())
        except psycopg.Error as error:
            raise InputError(explain(error, spec)) from None

    def read(self, now: float) -> list[Reading]:
        try:
            connection = self._connection = self._connection or self._connect()
            with self._transaction(connection):
                self._require_fit(connection)
                readings = self._ask(connection)
        except psycopg.Error as error:
            self.close()
            raise self.failure(error.diag.message_primary or error) from None
        present = {reading.queue for reading in readings}
        # GROUP BY gives no row for a queue that is empty.
        absent = set(self._remembered.including(present, now)) - present
        return readings + [Reading(queue, 0) for queue in sorted(absent)]

    def close(self) -> None:
        if self._connection:
            self._connection.close()
            self._connection = None

    @contextmanager
    def _transaction(self, connection: psycopg.Connection[Any]) -> Iterator[None]:
        """The client has no timeout for an answer, so its socket is shut under it."""
        limit, process = _GRACE * self.spec.timeout, connection.info.backend_pid
        passed = threading.Event()

        def hang_up() -> None:
            passed.set()
            with suppress(OSError):
                line.shutdown(socket.SHUT_RDWR)

        with socket.socket(fileno=socket.dup(connection.fileno())) as line:
            timer = threading.Timer(limit, hang_up)
            timer.start()
            try:
                yield
            finally:
                with suppress(psycopg.Error):
                    connection.rollback()
                timer.cancel()
                timer.join()
                if passed.is_set():
                    self._hung.append(process)
                    self.close()
                    raise RemoteError(f"the server took the login, but hung for {limit:g}s")

    def _require_fit(self, connection: psycopg.Connection[Any]) -> None:
        """Refuse a server that our query would burden further, or whose rows are out of date."""
        trouble = None
        if self._tells_of_replication:
            try:
                [[trouble]] = connection.execute(_REPLICA_TROUBLE)
            except (psycopg.ProgrammingError, psycopg.NotSupportedError, psycopg.InternalError):
                self._tells_of_replication = False  # As with servers that only resemble PostgreSQL.
                connection.rollback()
        if self._hung:
            self._hung = [pid for [pid] in connection.execute(_STILL_THERE, [self._hung])]
        if trouble:
            trouble = trouble.decode() if isinstance(trouble, bytes) else trouble
            raise RemoteError(f"this replica {trouble}, so its rows are out of date")
        if len(self._hung) >= _MOST_HUNG:
            raise RemoteError(f"the query is held back while it hangs in processes {self._hung}")

    def _ask(self, connection: psycopg.Connection[Any]) -> list[Reading]:
        # Both guards belong to the transaction, so that they hold behind a connection pooler.
        limit = math.ceil(1_000 * self.spec.timeout)
        cursor: Any = connection.execute(f"SET LOCAL statement_timeout = {limit}")
        # Unlike `execute`, this takes one statement only, so the query cannot COMMIT and go on.
        with closing(cursor.stream(self.spec.query.encode())) as stream:
            rows = list(islice(stream, 1))
            columns = [column.name for column in cursor.description or ()]
            rows += islice(stream, _MOST_ROWS)
            if len(rows) > _MOST_ROWS:
                self.close()
        return read_rows(columns, rows) if rows else []

    def _connect(self) -> psycopg.Connection[Any]:
        user, password = self.spec.login()
        connection = psycopg.connect(
            self.spec.url.reveal(),
            user=user or None,
            password=password or None,
            connect_timeout=math.ceil(self.spec.timeout),
            fallback_application_name="queuewatch",
            prepare_threshold=None,
        )
        connection.read_only = True
        return connection
