"""PostgreSQL: the rows of the user's query."""

import math
from collections.abc import Collection, Sequence
from datetime import timedelta
from decimal import Decimal
from typing import Any

import psycopg

from queuewatch.stream.daemon.net.remote import RemoteError
from queuewatch.stream.daemon.setup.brokers import Postgres
from queuewatch.stream.daemon.sources.brokers.contract import Adapter, Reading
from queuewatch.stream.daemon.sources.brokers.remembered import Remembered
from queuewatch.stream.flows import ROLES

# More rows than this are jobs, and not queues.
_MOST_ROWS = 200_000


def read_rows(columns: Sequence[str], rows: Sequence[Sequence[Any]]) -> list[Reading]:
    """Each row is a name, a length, and any flows under the names of their roles."""
    if len(columns) < 2:
        raise RemoteError("the query must give two columns or more: a name and a length")
    for column in columns[2:]:
        if column not in ROLES:
            raise RemoteError(
                f"the query's column {column!r} is not a flow: name it one of {', '.join(ROLES)}"
            )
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

    def read(self, now: float) -> list[Reading]:
        try:
            columns, rows = self._ask()
        except psycopg.Error as error:
            self.close()
            raise self.failure(error.diag.message_primary or error) from None
        readings = read_rows(columns, rows) if rows else []
        present = {reading.queue for reading in readings}
        # GROUP BY gives no row for a queue that is empty.
        absent = set(self._remembered.including(present, now)) - present
        return readings + [Reading(queue, 0) for queue in sorted(absent)]

    def close(self) -> None:
        if self._connection:
            self._connection.close()
            self._connection = None

    def _ask(self) -> tuple[list[str], list[Any]]:
        connection = self._connection = self._connection or self._connect()
        rows: list[Any] = []
        # Both guards belong to the transaction, so that they hold behind a connection pooler.
        with connection.cursor() as cursor:
            cursor.execute(f"SET LOCAL statement_timeout = {math.ceil(1_000 * self.spec.timeout)}")
            # Unlike `execute`, this takes one statement only, so the query cannot COMMIT and go on.
            for row in cursor.stream(self.spec.query.encode()):
                if not rows:
                    columns = [column.name for column in cursor.description or ()]
                rows.append(row)
                if len(rows) > _MOST_ROWS:
                    self.close()
                    return columns, rows
        connection.rollback()
        return columns if rows else [], rows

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
