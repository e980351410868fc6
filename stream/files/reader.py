"""From a path to feeds."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from queuewatch.detectors.errors import InputError
from queuewatch.stream.files.columns import find_column
from queuewatch.stream.files.exported import exported_feeds, is_export
from queuewatch.stream.files.formats import open_table
from queuewatch.stream.files.joining import Inputs, combine
from queuewatch.stream.files.names import counted, listing
from queuewatch.stream.files.numbers import read_values
from queuewatch.stream.files.options import ReadOptions
from queuewatch.stream.files.paths import day_in_name, files_in
from queuewatch.stream.files.recording import Feed, Recording
from queuewatch.stream.files.series import series_feeds
from queuewatch.stream.files.source import NoSamples, OrderInDoubt, Source
from queuewatch.stream.files.tabular import require_rows, table_feeds
from queuewatch.stream.files.time_column import time_columns
from queuewatch.stream.files.times import read_times, unfold

_Result = tuple[list[Feed], Source] | InputError


def read(path: str | Path, options: ReadOptions | None = None) -> Recording:
    """The feeds in a file of any format that queuewatch knows; `-` is standard input.

    A folder, or a pattern such as `logs/*.csv`, is read as one recording.

    Raises:
        InputError: If a file cannot be read, or can be read in more than one way.
    """
    files, notes = files_in([path])
    inputs = read_files(files, options or ReadOptions())
    return Recording(inputs.feeds, notes + inputs.notes)


def read_files(
    files: Sequence[str],
    options: ReadOptions,
    *,
    per_file: bool = False,
    zone_of: Callable[[str], str] | None = None,
    each: Callable[[Callable[[str], _Result], Sequence[str]], Iterable[_Result]] = map,
) -> Inputs:
    """The feeds of several files, joined where they follow one another.

    Args:
        zone_of: The zone of a stream's dates, where it is not that of `options`.
        each: A `map`, which may read several files at once.
    """

    def attempt(file: str, options: ReadOptions = options) -> _Result:
        try:
            return _read_in_zone(file, options, zone_of)
        except (NoSamples, OrderInDoubt) as error:
            return error

    results = dict(zip(files, each(attempt, files), strict=True))
    orders = {result[1].date_order for result in results.values() if isinstance(result, tuple)}
    orders.discard(None)
    recordings, undated = {}, set()
    empty: list[str] = []
    for file, result in results.items():
        if isinstance(result, OrderInDoubt) and len(orders) == 1 and Path(file).is_file():
            result = attempt(file, replace(options, date_order=next(iter(orders))))
        if isinstance(result, NoSamples) and len(empty) < len(files) - 1:
            empty.append(file)
        elif isinstance(result, InputError):
            raise result
        else:
            recordings[file] = Recording(result[0], result[1].notes)
            undated |= {file} if result[1].undated else set()
    inputs = combine(recordings, undated, Source("the files together", options), per_file)
    if empty:
        inputs.notes.append(f"skipped {counted(len(empty), 'empty file')}: {listing(empty)}")
    return inputs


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


def _read_in_zone(
    file: str, options: ReadOptions, zone_of: Callable[[str], str] | None
) -> tuple[list[Feed], Source]:
    """A file's streams are only known once it is read, so another zone takes a second reading."""
    source = _source(file, options)
    table = open_table(file, source)
    as_feeds = exported_feeds if is_export(table, source) else table_feeds
    feeds = series_feeds(table, source) if table.of_series else as_feeds(table, source)
    if zone_of and (zones := {zone_of(feed.name) for feed in feeds}) != {options.timezone}:
        if len(zones) == 1 and Path(file).is_file():
            return _read_in_zone(file, replace(options, timezone=zones.pop()), None)
        source.note(
            f"any dates without a zone are read in {options.timezone}, not in each stream's"
        )
    return feeds, source


def _source(path: str | Path, options: ReadOptions | None) -> Source:
    name = "standard input" if path == "-" else str(path)
    return Source(name, options or ReadOptions(), day=day_in_name(name))
