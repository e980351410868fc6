"""Decide which columns of a long table say what stream a row belongs to."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from queuewatch.detectors.arrays import Floats
from queuewatch.stream.files import vocabulary as known
from queuewatch.stream.files.columns import find_column
from queuewatch.stream.files.roles import may_be_flow
from queuewatch.stream.files.source import Source
from queuewatch.stream.files.table import Table
from queuewatch.stream.files.vocabulary import consists_of, mentions

# Two streams repeat half of their times. One stream repeats a few: an hour in autumn, a retry.
_REPEATS_OF_STREAMS = 0.2


def stream_columns(table: Table, clock: Sequence[str], times: Floats, source: Source) -> list[str]:
    """The columns of a long table that say which stream a row belongs to."""
    if wanted := source.options.stream_columns:
        return list({find_column(table, name, "--stream-column", source): 0 for name in wanted})
    free = [
        name
        for name, kind in table.kinds.items()
        if name not in clock
        if kind == "text" or (kind == "number" and not may_be_flow(name, source))
    ]
    texts = [name for name in free if table.kinds[name] == "text"]
    parts = [name for name in free if name not in texts and _is_part(name)]
    rising = bool((times[1:] > times[:-1]).all())
    if not texts and not parts and (rising or len(free) < 2):
        return []
    timed = ~np.isnan(times)
    cells, times = {name: table[name].filter(timed) for name in free}, times[timed]
    keys = [name for name in texts if _names_streams(name, cells[name], times)]
    keys += [name for name in parts if cells[name].n_unique() <= len(times) / 2]
    if not keys and not table.named:  # With no header, the rows are all that can give a name.
        keys = [name for name in texts[:1] if cells[name].n_unique() == 1]
    if not rising:
        spare = [name for name in free if name not in keys]
        keys += _telling_apart(table, cells, times, keys, spare)
    return [name for name in free if name in keys]


def _is_part(name: str) -> bool:
    """Whether a column of numbers is named like `partition` or `queue_id`."""
    named = mentions(name, known.PART) and mentions(name, known.SOURCE)
    return named and consists_of(name, known.PART | known.SOURCE)


def _names_streams(name: str, column: pl.Series, times: Floats) -> bool:
    """Whether a column of text names streams, as opposed to remarking on the rows of one."""
    count = column.n_unique()
    if column.dtype == pl.Boolean or mentions(name, known.REMARK):
        return False
    if consists_of(name, known.STREAM):
        return True
    if count <= 1 or count > len(column) / 2:
        return False
    if mentions(name, known.SOURCE):
        return True
    # Streams that are sampled in turn, or written one after another with the time starting anew.
    changes = column.ne_missing(column.shift()).to_numpy()[1:]
    steps = np.diff(times)
    against = steps < 0 if (steps > 0).sum() >= (steps < 0).sum() else steps > 0
    turns = changes.mean() > 0.9 or (against[changes].mean() > 0.9 and changes.sum() == count - 1)
    return bool(turns) and not column.has_nulls()


def _telling_apart(
    table: Table, cells: dict[str, pl.Series], times: Floats, keys: list[str], spare: list[str]
) -> list[str]:
    """The further columns needed so that no stream has two rows for one time."""

    def distinct(names: list[str]) -> int:
        columns = [pl.Series(times), *(cells[name] for name in names)]
        return pl.DataFrame({str(at): column for at, column in enumerate(columns)}).n_unique()

    found: list[str] = []
    count, moments = distinct(keys), distinct([])
    numbers = [name for name in table.of_kind("number") if name in spare]
    for name in sorted(spare, key=lambda name: name in numbers):
        if count > (1 - _REPEATS_OF_STREAMS) * len(times):
            break
        labels = cells[name].n_unique()
        if labels > len(times) / 2 or mentions(name, known.VALUE) or [name] == numbers[-1:]:
            continue
        split = distinct([*keys, *found, name])
        # A measurement or a status also tells rows apart, but is not every value at every time.
        doubtful = name in numbers or mentions(name, known.REMARK)
        is_name = not doubtful or split >= 0.9 * labels * moments
        if is_name and count < (1 - _REPEATS_OF_STREAMS) * split:
            found.append(name)
            count = split
    return found
