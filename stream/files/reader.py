"""From a path to feeds."""

from pathlib import Path

import numpy as np

from queuewatch.stream.files.columns import find_column
from queuewatch.stream.files.formats import open_table
from queuewatch.stream.files.numbers import read_values
from queuewatch.stream.files.options import ReadOptions
from queuewatch.stream.files.recording import Feed, Recording
from queuewatch.stream.files.series import series_feeds
from queuewatch.stream.files.source import Source
from queuewatch.stream.files.tabular import require_rows, table_feeds
from queuewatch.stream.files.time_column import time_columns
from queuewatch.stream.files.times import read_times, unfold


def read(path: str | Path, options: ReadOptions | None = None) -> Recording:
    """The feeds in a file of any format that queuewatch knows; `-` is standard input.

    Raises:
        InputError: If the file cannot be read, or can be read in more than one way.
    """
    source = _source(path, options)
    table = open_table(path, source)
    feeds = series_feeds(table, source) if table.of_series else table_feeds(table, source)
    return Recording(feeds, source.notes)


def read_rows(path: str | Path, options: ReadOptions | None = None) -> Recording:
    """One feed with a sample for every row, for files in which each row is a job.

    Rows that share a time are all kept. The values are those of the one column in
    `options.columns`, or 1 if none is named.
    """
    source = _source(path, options)
    table = open_table(path, source)
    require_rows(table, source)
    lone = table.names if len(table.names) == 1 else ()
    if not (clock := tuple(lone) or time_columns(table, source)):
        raise source.error("no column of times was found: name it with --time-column")
    if len(source.options.columns) > 1:
        raise source.error("only one column can be read beside the times")
    times = read_times(table, clock, source)
    seconds = times.seconds if times.fold is None else unfold(times.seconds, times.fold)
    timed = ~np.isnan(seconds)
    name, values = "rows", np.ones(len(seconds))
    for wanted in source.options.columns:
        name = find_column(table, wanted, "--column", source)
        values = read_values(table, name, source, timed)
        source.skipped(timed & np.isnan(values), table.place, "with no value")
    rows = np.flatnonzero(timed & ~np.isnan(values))
    if not len(rows):
        raise source.error("no row has both a time and a value")
    rows = rows[np.argsort(seconds[rows], kind="stable")]
    return Recording([Feed(name, seconds[rows], values[rows])], source.notes)


def _source(path: str | Path, options: ReadOptions | None) -> Source:
    return Source("standard input" if path == "-" else str(path), options or ReadOptions())
