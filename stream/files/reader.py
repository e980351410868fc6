"""From a path to feeds."""

import sys
from pathlib import Path

import polars as pl

from queuewatch.detectors.errors import InputError
from queuewatch.stream.files.options import ReadOptions
from queuewatch.stream.files.recording import Feed, Recording


def read(path: str | Path, options: ReadOptions | None = None) -> Recording:
    """The feeds of a clean CSV file; `-` is standard input."""
    options = options or ReadOptions()
    data = sys.stdin.buffer.read() if path == "-" else Path(path).read_bytes()
    try:
        table = pl.read_csv(data, try_parse_dates=True, infer_schema_length=None)
        clock = options.time_column or table.columns[0]
        table = table.drop_nulls(clock).sort(clock, maintain_order=True)
        times = table[clock]
        if times.dtype.is_temporal():
            times = times.dt.epoch("us") / 1e6
        names = options.columns or [
            column.name for column in table.drop(clock) if column.dtype.is_numeric()
        ]
        seconds = times.cast(pl.Float64).to_numpy(writable=True)
        feeds = [
            Feed(name, seconds, table[name].cast(pl.Float64).to_numpy(writable=True))
            for name in names
        ]
    except pl.exceptions.PolarsError as error:
        raise InputError(f"{path}: {error}") from None
    if not feeds:
        raise InputError(f"{path}: no column of numbers")
    return Recording(feeds, [])
