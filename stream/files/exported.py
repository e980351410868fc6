"""The table that `queuewatch export` writes. Nothing in it has to be guessed."""

import numpy as np
import polars as pl

from queuewatch.stream.files.numbers import read_values
from queuewatch.stream.files.recording import Feed
from queuewatch.stream.files.samples import Collector, chosen
from queuewatch.stream.files.source import Source
from queuewatch.stream.files.table import Table
from queuewatch.stream.files.tabular import require_rows
from queuewatch.stream.files.times import read_times
from queuewatch.stream.flows import ROLES

COLUMNS = ["time", "stream", "length", *ROLES]
# Before a cell, it keeps a spreadsheet from taking the text for a formula, a number or a date.
MARK = "'"


def as_cell(name: str) -> str:
    """A stream's name as text that stays text.

    >>> as_cell("orders"), as_cell("=1+1")
    ('orders', "'=1+1")
    """
    return name if name[:1].isalpha() else MARK + name


def is_export(table: Table, source: Source) -> bool:
    """Flags that give the columns other roles are left to the reader of any table."""
    options = source.options
    recast = options.flows or options.stream_columns or set(options.columns) & set(COLUMNS)
    return table.names == COLUMNS and not (recast or options.all_columns)


def exported_feeds(table: Table, source: Source) -> list[Feed]:
    require_rows(table, source)
    names = table["stream"].cast(pl.String).fill_null("").str.strip_prefix(MARK).alias("name")
    rows_of = names.to_frame().with_row_index().group_by("name", maintain_order=True).agg("index")
    source.require_streams(len(rows_of))
    wanted = chosen(source.options.columns, rows_of["name"].to_list(), source)
    times = read_times(table, ("time",), source).seconds
    filled = [name for name in COLUMNS[2:] if name == "length" or table.kinds[name] != "blank"]
    columns = {name: read_values(table, name, source) for name in filled}
    lengths, collector = columns.pop("length"), Collector(source)
    # Each row's number goes through the collector in place of its length, and brings its flows.
    numbers = np.where(np.isnan(lengths), np.nan, np.arange(len(lengths)))
    for name, rows in zip(rows_of["name"], rows_of["index"], strict=True):
        if name in wanted:
            collector.add(name, times[rows.to_numpy()], numbers[rows.to_numpy()])
    feeds = []
    for feed in collector.finish():
        kept = feed.values.astype(np.int64)
        flows = {role: column[kept] for role, column in columns.items()}
        flows = {role: column for role, column in flows.items() if not np.isnan(column).all()}
        feeds.append(Feed(feed.name, feed.times, lengths[kept], flows=flows))
    return feeds
