"""The engine on Spark, for archives and for Structured Streaming. Needs the `spark` extra."""

import logging
import math
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, get_type_hints

import numpy as np

from queuewatch.detectors.errors import InputError
from queuewatch.stream.engine import Engine, Rules
from queuewatch.stream.events import Event
from queuewatch.stream.flows import ROLES, require_role
from queuewatch.stream.settings import Settings, require_number

try:
    import pandas as pd
    from pyspark.sql import Column, DataFrame, functions, types
    from pyspark.sql.streaming.stateful_processor import StatefulProcessor
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        f"queuewatch.spark needs {error.name}: install queuewatch with its spark extra",
        name=error.name,
    ) from None

__all__ = ["detect"]

# The fields of `Event`.
_TYPES = {
    float: "double",
    float | None: "double",
    int | None: "bigint",
    dict[str, str] | None: "map<string,string>",
}
_COLUMNS = {name: _TYPES.get(kind, "string") for name, kind in get_type_hints(Event).items()}
_SCHEMA = ", ".join(f"`{name}` {kind}" for name, kind in _COLUMNS.items())
_STATE_STORE = "spark.sql.streaming.stateStore.providerClass"
_ROCKSDB = "org.apache.spark.sql.execution.streaming.state.RocksDBStateStoreProvider"

_log = logging.getLogger(__name__)


def detect(
    samples: DataFrame,
    settings: Rules | None = None,
    *,
    stream: str = "stream",
    time: str = "time",
    value: str = "value",
    tick_every: float | None = None,
    **flows: str | None,
) -> DataFrame:
    """The events of every stream in `samples`, which is an archive or a streaming DataFrame.

    Args:
        samples: One sample a row, in any order.
        settings: How streams are watched, or a function from a stream's name to that.
        stream, time, value: The columns. A time is a timestamp, a date or Unix seconds. A value
            that is null, NaN or infinite is no sample, as in a file.
        tick_every: For a streaming query: look at a silent stream this often, in seconds of
            Spark's clock, so that `stale` is raised without waiting for its next sample.
        flows: The column of each role, such as `completed="acked"`. A numeric column that is
            named after a role is taken as that role, unless the role is given as None.

    Returns:
        One event a row, with the fields of `Event` as columns.
    """
    rules = Settings() if settings is None else settings
    if tick_every is not None and require_number("tick_every", tick_every) <= 0:
        raise InputError(f"tick_every must be more than zero, not {tick_every}")
    flows = _named_roles(samples, {stream, time, value, *flows.values()}) | flows
    roles = {require_role(role): name for role, name in flows.items()}
    figures = {role: _number(samples, name, role) for role, name in roles.items() if name}
    rows = samples.select(
        _column(samples, stream, "stream").cast("string").alias("stream"),
        _seconds(samples, time).alias("time"),
        _number(samples, value, "value").alias("value"),
        *(figures[role].alias(role) for role in ROLES if role in figures),
    ).dropna(subset="value")
    if not samples.isStreaming:
        # Sorted by Spark, a stream passes through in batches, so it need not fit in memory.
        ordered = rows.repartition("stream").sortWithinPartitions(*rows.columns)
        return ordered.mapInPandas(partial(_replay, rules), _SCHEMA)
    if "RocksDB" not in samples.sparkSession.conf.get(_STATE_STORE):
        raise InputError(f"Spark keeps this state only in RocksDB: set {_STATE_STORE}={_ROCKSDB}")
    return rows.groupBy("stream").transformWithStateInPandas(
        _Watcher(rules, tick_every), _SCHEMA, "Append", "ProcessingTime" if tick_every else "None"
    )


def _replay(rules: Rules, batches: Iterable[pd.DataFrame]) -> Iterator[pd.DataFrame]:
    """The events of a partition that is sorted by stream and time."""
    engine = Engine(rules)
    for batch in batches:
        if not (usable := _usable(batch)).all():
            raise InputError(f"filter out the {_describe(batch[~usable])}")
        events: list[Event] = []
        for name, rows in batch.groupby("stream", sort=False):
            if name not in engine:
                events += _finish(engine)
            events += _feed(engine, name, rows, math.nan)
        yield from _frames(events)
    yield from _frames(_finish(engine))


def _finish(engine: Engine) -> list[Event]:
    events: list[Event] = []
    for name in list(engine.rows):
        events += engine.finish(name)
        engine.remove(name)
    return events


class _Watcher(StatefulProcessor):  # type: ignore[misc]
    """Spark holds each stream's state, and lends it to the engine for one micro-batch."""

    def __init__(self, rules: Rules, tick_every: float | None) -> None:
        self._rules = rules
        self._tick_every = tick_every

    def init(self, handle: Any) -> None:
        self._handle = handle
        self._engine = Engine(self._rules)
        # Checkpoints hold this name and this field, so both stay as they are.
        self._state = handle.getValueState("queuewatch", "dump binary")

    def handleInputRows(
        self, key: tuple[str], rows: Iterator[pd.DataFrame], timerValues: Any
    ) -> Iterator[pd.DataFrame]:
        batch = pd.concat(rows)
        if not (usable := _usable(batch)).all():
            # Raising would stop the query at this batch after every restart.
            _log.warning("queuewatch skipped %d %s", (~usable).sum(), _describe(batch[~usable]))
        if not usable.any():
            return
        (name,), now = key, self._now(timerValues)
        # Nulls first, as Spark sorts an archive.
        ordered = batch[usable].sort_values(list(batch.columns[1:]), na_position="first")
        for timer in list(self._handle.listTimers()) if self._tick_every else ():
            self._handle.deleteTimer(timer)
        with self._borrowed(name, now) as engine:
            events = _feed(engine, name, ordered, now)
        yield from _frames(events)

    def handleExpiredTimer(
        self, key: tuple[str], timerValues: Any, expiredTimerInfo: Any
    ) -> Iterator[pd.DataFrame]:
        now = self._now(timerValues)
        with self._borrowed(key[0], now) as engine:
            events = engine.tick(now)
        yield from _frames(events)

    def _now(self, clocks: Any) -> float:
        return float(clocks.getCurrentProcessingTimeInMs() / 1000) if self._tick_every else math.nan

    @contextmanager
    def _borrowed(self, name: str, now: float) -> Iterator[Engine]:
        """The engine, with this one stream in it."""
        if (stored := self._state.get()) is not None:
            self._engine.load(name, zlib.decompress(stored[0]))
        yield self._engine
        self._state.update((zlib.compress(self._engine.dump(name), level=1),))
        # With no timer, a stale stream costs nothing until it returns.
        if self._tick_every and self._engine.status(name).state != "stale":
            self._handle.registerTimer(math.ceil(1000 * (now + self._tick_every)))
        self._engine.remove(name)


def _usable(batch: pd.DataFrame) -> Any:
    return batch["stream"].notna() & np.isfinite(batch["time"])


def _describe(unusable: pd.DataFrame) -> str:
    name, time = unusable[["stream", "time"]].iloc[0]
    return f"rows that lack a stream or a finite time, such as stream {name!r} at time {time}"


def _feed(engine: Engine, name: str, rows: pd.DataFrame, now: float) -> list[Event]:
    times, values, *figures = (rows[column].to_numpy(np.float64) for column in rows.columns[1:])
    return engine.feed(
        name, times, values, now, **dict(zip(rows.columns[3:], figures, strict=True))
    )


def _frames(events: list[Event]) -> Iterator[pd.DataFrame]:
    if events:
        yield pd.DataFrame([vars(event) for event in events], columns=list(_COLUMNS), dtype=object)


def _column(samples: DataFrame, name: str, role: str) -> Column:
    if name not in samples.columns:
        raise InputError(
            f"there is no column {name!r}: pass one of {', '.join(samples.columns)} as {role}="
        )
    return functions.col(f"`{name.replace('`', '``')}`")


def _named_roles(samples: DataFrame, in_use: set[str | None]) -> dict[str, str | None]:
    numeric = {
        field.name for field in samples.schema if isinstance(field.dataType, types.NumericType)
    }
    return {role: role for role in ROLES if role in numeric - in_use}


def _number(samples: DataFrame, name: str, role: str) -> Column:
    """The column as doubles, with null for whatever is not finite."""
    column, kind = _column(samples, name, role), samples.schema[name].dataType
    if not isinstance(kind, types.NumericType):
        raise InputError(f"the column {name!r} holds {kind.simpleString()}: cast it to a number")
    number = column.cast("double")
    # To Spark, NaN is larger than infinity.
    return functions.when(functions.abs(number) < math.inf, number)


def _seconds(samples: DataFrame, name: str) -> Column:
    column, kind = _column(samples, name, "time"), samples.schema[name].dataType
    if isinstance(kind, types.NumericType | types.TimestampType):
        return column.cast("double")
    if isinstance(kind, types.TimestampNTZType | types.DateType):
        # A plain cast would read them in the session's zone, which differs between clusters.
        epoch = functions.expr("TIMESTAMP_NTZ '1970-01-01 00:00:00'")
        return functions.timestamp_diff("MICROSECOND", epoch, column.cast("timestamp_ntz")) / 1e6
    raise InputError(
        f"the column {name!r} holds {kind.simpleString()}: cast it to a timestamp or Unix seconds"
    )
