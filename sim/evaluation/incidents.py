"""Recorded feeds, with what is known to have happened in them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from queuewatch.detectors.arrays import Floats
from queuewatch.detectors.errors import InputError
from queuewatch.stream.files import Feed, ReadOptions, Recording, read

# An alarm this many samples after a label ends still counts: a detector must see some of an
# incident before it can speak, and many incidents are only two or three samples long.
GRACE_SAMPLES = 10


@dataclass(frozen=True)
class LabelledFeed:
    """A feed and its incidents, in order of time.

    Attributes:
        starts, ends: When each incident began and ended. They are equal for a change.
        deadlines: The last moment at which an alarm still finds it.
    """

    feed: Feed
    starts: Floats
    ends: Floats
    deadlines: Floats


def with_labels(feed: Feed, labels: Feed, within: float | None = None) -> LabelledFeed:
    """Each unbroken run of labels other than zero is one incident. No label counts as zero."""
    times = np.union1d(feed.times, labels.times)
    marked = np.isin(times, labels.times[np.nan_to_num(labels.values) != 0])
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False))
    starts, ends = times[edges[::2]], times[edges[1::2] - 1]
    if within is None:
        steps = np.diff(times)
        within = GRACE_SAMPLES * float(np.median(steps)) if len(steps) else 0
    return LabelledFeed(feed, starts, ends, ends + within)


def with_changes(feed: Feed, changes: Sequence[float], within: float | None = None) -> LabelledFeed:
    """Each change can be found until the next one, or for `within` seconds."""
    starts = np.unique(np.array(changes, dtype=np.float64))
    starts = starts[(feed.times[0] <= starts) & (starts <= feed.times[-1])]
    return LabelledFeed(feed, starts, starts, starts + (np.inf if within is None else within))


def changes_in(column: Feed) -> list[float]:
    """The times at which a column, such as a version or a count of servers, takes a new value."""
    known = ~np.isnan(column.values)
    times: list[float] = column.times[known][1:][np.diff(column.values[known]) != 0].tolist()
    return times


def read_marked(path: str | Path, column: str, reading: ReadOptions) -> tuple[Recording, Feed]:
    """The feeds of a file, and apart from them the `column` that marks incidents or changes."""
    recording = read(path, replace(reading, columns=(*(reading.columns or ["*"]), column)))
    alike = [feed for feed in recording.feeds if feed.name.casefold() == column.casefold()]
    if not alike or len(recording.feeds) == 1:
        raise InputError(
            f"{path}: {column!r} must be a column of numbers beside the values, "
            "in a table with one row for each time"
        )
    marks = max(alike, key=lambda feed: feed.name == column)
    return replace(recording, feeds=[feed for feed in recording.feeds if feed is not marks]), marks
