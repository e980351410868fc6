"""The feeds of a table, wide or long."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from queuewatch.stream.files import vocabulary as known
from queuewatch.stream.files.columns import value_columns
from queuewatch.stream.files.event_log import event_columns, number_in_system
from queuewatch.stream.files.names import listing, matching, quoted, series_name
from queuewatch.stream.files.numbers import read_values
from queuewatch.stream.files.recording import Feed
from queuewatch.stream.files.samples import Collector, chosen, groups
from queuewatch.stream.files.source import Source
from queuewatch.stream.files.stream_columns import stream_columns
from queuewatch.stream.files.table import Table
from queuewatch.stream.files.time_column import time_columns
from queuewatch.stream.files.times import Times, read_times
from queuewatch.stream.files.vocabulary import consists_of


def table_feeds(table: Table, source: Source) -> list[Feed]:
    """One feed for each column of values and each stream that the rows name."""
    require_rows(table, source)
    if log := event_columns(table, source):
        return number_in_system(table, *log, source)
    clock = time_columns(table, source)
    times = read_times(table, clock, source) if clock else _evenly_spaced(table, source)
    keys = stream_columns(table, clock, times.seconds, source)
    reasons = value_columns(table, [*clock, *keys], times.seconds)
    usual = [name for name, reason in reasons.items() if reason is None]
    if taken := [wish for wish in source.options.columns if wish in (*clock, *keys)]:
        what = "times" if taken[0] in clock else "names of the streams"
        raise source.error(f"--column {quoted(taken[0])} holds the {what}: name a column of values")
    columns, streams = _split_wishes(source.options.columns, list(reasons))
    if not columns:
        _note_left_out(reasons, table, source)
    if not (columns := columns or usual):
        raise source.error(
            f"no column of numbers was found beside the times: there are "
            f"{listing(table.names, 20)}. Check --separator, or name one with --column"
        )
    timed = ~np.isnan(times.seconds)
    parts = groups([table[key] for key in keys], source)
    source.require_streams(len(parts) * len(columns))
    names = [
        (_name(column, dict(zip(keys, labels, strict=True)), usual, table), column, rows)
        for labels, rows in parts
        if timed[rows].any()
        for column in columns
    ]
    [(name, count)] = Counter(name for name, _, _ in names).most_common(1) or [("", 0)]
    if count > 1:
        raise source.error(f"two streams would be named {quoted(name)}: fill in {listing(keys)}")
    kept = chosen(streams, [name for name, _, _ in names], source)
    wanted = None if timed.all() else timed
    values = {column: read_values(table, column, source, wanted) for column in columns}
    collector = Collector(source)
    for name, column, rows in names:
        if name in kept:
            fold = None if times.fold is None else times.fold[rows]
            collector.add(name, times.seconds[rows], values[column][rows], fold)
    return collector.finish()


def require_rows(table: Table, source: Source) -> None:
    """Refuse a table that has nothing below its header."""
    if all(kind == "blank" for kind in table.kinds.values()):
        raise source.error(f"there are no rows below the header {listing(table.names)}")


def _evenly_spaced(table: Table, source: Source) -> Times:
    """Times for rows that have none. An empty row keeps its place, as a missing value does."""
    return Times(np.arange(table.length, dtype=np.float64) * (source.options.interval or 1.0))


def _split_wishes(wishes: Sequence[str], columns: list[str]) -> tuple[list[str], list[str]]:
    """The columns that `--column` names, and what else it names, which must be streams."""
    matches = {wish: matching(wish, columns) for wish in wishes}
    named = dict.fromkeys(name for names in matches.values() for name in names)
    return list(named), [wish for wish, names in matches.items() if not names]


def _note_left_out(reasons: dict[str, str | None], table: Table, source: Source) -> None:
    left = [
        f"{quoted(name)} ({reason})"
        for name, reason in reasons.items()
        if reason and (reason != "empty" or not name.startswith("column_"))
    ]
    if left:
        more = f" and {len(left) - 8:,} more" if len(left) > 8 else ""
        cure = "; --stream-column splits the rows by one" if "text" in reasons.values() else ""
        source.note(f"columns that are no feeds: {', '.join(left[:8])}{more}{cure}")


def _name(column: str, labels: dict[str, str], usual: list[str], table: Table) -> str:
    """A stream's name, which does not depend on which other columns were asked for."""
    alone = usual == [column]
    if not labels:
        return "value" if alone and not table.named else column
    if alone and len(labels) == 1:
        [(key, label)] = labels.items()
        if label and table.kinds[key] == "text":
            return label
    if alone and consists_of(column, known.VALUE):
        metric = next((key for key in labels if consists_of(key, known.METRIC)), None)
        if metric and labels[metric]:
            column = labels.pop(metric)
    return series_name({**labels, "__name__": column})
