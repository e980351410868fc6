"""Find the series in a monitoring system's JSON answer, however deeply it is wrapped."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import polars as pl

from queuewatch.stream.files.json_tables import to_column
from queuewatch.stream.files.names import quoted, series_name
from queuewatch.stream.files.source import Source
from queuewatch.stream.files.table import Table

# A list whose first items hold no series holds none: it is a list of records or of numbers.
_LOOK_AHEAD = 100


@dataclass(frozen=True)
class _Series:
    name: str
    times: list[Any]
    values: list[Any]


def series_table(document: Any, source: Source) -> Table | None:
    """The samples of every series in `document`, or None if it has none."""
    found = list(_search(document, source))
    if not found:
        return None
    source.require_streams(len(found))
    counts = np.array([len(series.times) for series in found])
    starts = np.cumsum(counts) - counts
    names = pl.Series(_told_apart(found, source))
    which = np.repeat(np.arange(len(found)), counts)

    def place(row: int) -> str:
        return f"sample {row - starts[which[row]] + 1} of {quoted(names[int(which[row])])}"

    columns = {
        "time": to_column(list(chain.from_iterable(series.times for series in found))),
        "series": names.gather(which),
        "value": to_column(list(chain.from_iterable(series.values for series in found))),
    }
    return Table(columns, place, of_series=True)


def _search(node: Any, source: Source) -> Iterator[_Series]:
    if isinstance(node, list):
        seen = False
        for at, item in enumerate(node):
            if at == _LOOK_AHEAD and not seen:
                return
            for series in _search(item, source):
                seen = True
                yield series
    elif isinstance(node, dict):
        if node.get("status") == "error" and "errorType" in node:
            said = quoted(node.get("error", ""), 300)
            raise source.error(f"this is Prometheus's answer to a query that failed: {said}")
        if node.get("result") == [] and "resultType" in node:
            yield _Series("", [], [])
        try:
            own = list(_series_of(node, source))
        except (TypeError, ValueError, LookupError, AttributeError):
            cause = f"a series is not laid out as its format says: {quoted(node)}"
            raise source.error(cause) from None
        yield from own or chain.from_iterable(_search(item, source) for item in node.values())


def _series_of(node: dict[str, Any], source: Source) -> Iterator[_Series]:
    match node:
        case {"metric": dict(labels), "timestamps": list(times), "values": list(values)}:
            yield _paired(_name(labels), list(zip(times, values, strict=True)))  # VictoriaMetrics
        case {"metric": dict(labels), "values": list(pairs)}:  # Prometheus: a range query
            yield _paired(_name(labels), pairs)
        case {"metric": dict(labels), "value": list(pair)}:  # Prometheus: an instant query
            yield _paired(_name(labels), [pair])
        case {"metric": dict(labels), "histograms": list()}:
            source.note("skipped series of native histograms")
        case {"target": str(name), "datapoints": list(pairs)}:  # Graphite
            yield _paired(name, [(time, value) for value, time in pairs])
        case {"name": str(name), "columns": ["time", *fields], "values": list(rows)}:  # InfluxQL
            for at, field in enumerate(fields, start=1):
                labels = {**(node.get("tags") or {}), "__name__": f"{name}.{field}"}
                if not any(isinstance(row[at], str | bool) for row in rows):
                    yield _paired(_name(labels), [(row[0], row[at]) for row in rows])
                else:
                    source.note(f"skipped the field {quoted(field)}, which is not numbers")
        case {"schema": {"fields": list(fields)}, "data": {"values": list(columns)}}:  # Grafana
            typed = list(zip(fields, columns, strict=True))
            times = [column for field, column in typed if field.get("type") == "time"]
            for field, column in typed:
                if times and field.get("type") == "number":
                    labels = {"__name__": field.get("name", ""), **(field.get("labels") or {})}
                    yield _paired(_name(labels), list(zip(times[0], column, strict=True)))


def _name(labels: dict[str, Any]) -> str:
    return series_name({key: str(value) for key, value in labels.items()})


def _paired(name: str, pairs: list[Any]) -> _Series:
    if not set(map(type, pairs)) <= {list, tuple}:
        raise TypeError
    return _Series(name, [time for time, _ in pairs], [value for _, value in pairs])


def _told_apart(found: list[_Series], source: Source) -> list[str]:
    """Pages of one query share a name. Series that disagree about a time get a number each."""
    by_name: dict[str, list[int]] = {}
    for at, series in enumerate(found):
        by_name.setdefault(series.name, []).append(at)
    names = [series.name for series in found]
    for name, places in by_name.items():
        if len(places) == 1 or not name:
            continue
        if not _disagree([found[at] for at in places]):
            source.note("series of the same name and labels that follow one another are joined")
        else:
            source.note(f"{len(places):,} different series are named {quoted(name)}: numbered them")
            for number, at in enumerate(places, start=1):
                names[at] = f"{name} #{number}"
    return names


def _disagree(parts: list[_Series]) -> bool:
    seen: dict[str, str] = {}
    return any(
        seen.setdefault(str(time), str(value)) != str(value)
        for part in parts
        for time, value in zip(part.times, part.values, strict=True)
    )
