"""Recorded arrivals, from any file that queuewatch can read."""

from pathlib import Path

from queuewatch.sim.regime import ArrivalTrace
from queuewatch.sim.toml_tables import inside
from queuewatch.stream.files import ReadOptions, read_rows


def read_trace(
    file: str | Path, time_column: str | None = None, size_column: str | None = None
) -> ArrivalTrace:
    """One job for each row, with the first at time 0."""
    columns = () if size_column is None else (size_column,)
    recording = read_rows(file, ReadOptions(time_column=time_column, columns=columns))
    [feed] = recording.feeds
    sizes = feed.values if columns else None
    with inside(file):
        return ArrivalTrace(feed.times - feed.times[0], sizes, tuple(recording.notes))
