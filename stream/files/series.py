"""Feeds from the formats that name each sample's series themselves."""

from collections.abc import Callable

import numpy as np
import polars as pl

from queuewatch.stream.files.counters import without_counters
from queuewatch.stream.files.names import counted, quantity, quoted
from queuewatch.stream.files.numbers import read_values
from queuewatch.stream.files.recording import Feed
from queuewatch.stream.files.roles import find_roles, flow_names, require_flagged
from queuewatch.stream.files.samples import chosen, collect, groups
from queuewatch.stream.files.source import NoSamples, Source
from queuewatch.stream.files.table import Table
from queuewatch.stream.files.times import read_times


def series_feeds(table: Table, source: Source) -> list[Feed]:
    """The feeds of a table with the columns `time`, `series` and `value`."""
    if not table.length:
        raise source.error("there are no samples with a number for a value", kind=NoSamples)
    if table["time"].null_count() == table.length:
        raise source.error(
            f"this is a single scrape: {counted(table.length, 'value')} "
            "with no times, so there is no history to read. Export a range query or add "
            "timestamps, or let `queuewatch run` scrape the endpoint"
        )
    streams = {name: rows for (name,), rows in groups([table["series"]], source)}
    kept = chosen(source.options.columns, list(streams), source)
    roles = find_roles(list(streams), kept if source.options.columns else (), source)
    require_flagged(roles, list(streams), source)
    times = read_times(table, ("time",), source)
    wanted = ~np.isnan(times.seconds)
    for name in streams.keys() - kept - flow_names(roles).keys():
        wanted[streams[name]] = False
    values = read_values(table, "value", source, None if wanted.all() else wanted)
    series = {name: (values, rows) for name, rows in streams.items()}
    kept -= flow_names(roles).keys() - set(source.options.columns)
    feeds = collect(series, kept, roles, times, source)
    if not source.options.columns and not source.options.all_columns:
        feeds = without_counters(feeds, quantity, source)
    if len(feeds) > 1 and all(len(feed.times) == 1 for feed in feeds):
        source.note("each series has one sample: this is a snapshot, not a history")
    return feeds


def lined_table(frame: pl.DataFrame) -> Table:
    """A table for `series_feeds`, from a frame that also has each sample's `line`."""
    lines = frame["line"]
    samples = {name: frame[name] for name in ("time", "series", "value")}
    return Table(samples, lambda row: f"line {lines[row]}", of_series=True)


def matched_lines(data: bytes, pattern: str, form: str, source: Source) -> pl.DataFrame:
    """The named groups of `pattern` in each line. Lines that are not of that `form` are bad."""
    text = pl.col("text")
    parts = (
        pl.scan_lines(data, name="text", row_index_name="line", row_index_offset=1)
        .with_columns(text.str.strip_chars())
        .filter((text != "") & ~text.str.starts_with("#"))
        .with_columns(parts=text.str.extract_groups(pattern))
        .unnest("parts")
        .collect(engine="streaming")
    )
    if len(bad := parts.filter(pl.col("series").is_null())):
        cause = f"{quoted(bad['text'][0])} is not {form}"
        source.refuse(len(bad), f"line {bad['line'][0]}", cause, len(bad) < len(parts))
    return parts.drop("text").drop_nulls("series")


def renamed(spellings: pl.Series, name: Callable[[str], str], source: Source) -> pl.Series:
    """The name of each sample's series. `name` is called once for each spelling of one."""
    distinct = spellings.unique(maintain_order=True)
    source.require_streams(len(distinct))
    names = pl.Series([name(spelling) for spelling in distinct], dtype=pl.String)
    return names.gather(spellings.cast(pl.Enum(distinct)).to_physical())
