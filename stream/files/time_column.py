"""Decide which column of a table holds its times."""

import numpy as np
import polars as pl

from queuewatch.stream.files import vocabulary as known
from queuewatch.stream.files.columns import (
    HEAD,
    find_column,
    first_steps,
    is_index,
    times_beside,
    unix_columns,
)
from queuewatch.stream.files.names import listing, matching, quoted
from queuewatch.stream.files.roles import may_be_flow
from queuewatch.stream.files.source import Source
from queuewatch.stream.files.table import Table
from queuewatch.stream.files.vocabulary import is_part_name, is_time_name, mentions


def time_columns(table: Table, source: Source) -> tuple[str, ...]:
    """The column of times; a date and a time of day; or none, if the rows are evenly spaced."""
    dates, clocks, numbers = (table.of_kind(kind) for kind in ("date", "clock", "number"))
    if source.options.time_column is not None:
        name = find_column(table, source.options.time_column, "--time-column", source)
        if name in clocks and len(days := [day for day in dates if _is_day(table, day)]) == 1:
            return days[0], name
        return _with_clock(table, name, clocks) if name in dates else (name,)
    named = [name for name, kind in table.kinds.items() if is_time_name(name) and kind != "blank"]
    # A day adds nothing to a full time, and a query's bounds are the same in every row.
    full = [name for name in dates if not _is_day(table, name)]
    if dates and (set(full) & set(named) or not unix_columns(table, named)):
        dates = _distinct(table, full or dates)
        if len(dates) > 1:
            dates = [name for name in dates if table[name].n_unique() > 1] or dates
        [name] = _only_one([name for name in dates if name in named] or dates, source)
        return _with_clock(table, name, clocks)
    if named := unix_columns(table, named) or named:
        return tuple(_only_one(_distinct(table, named), source))
    if clocks:
        return (clocks[0],)
    return _unnamed_time(table, numbers, source)


def _with_clock(table: Table, day: str, clocks: list[str]) -> tuple[str, ...]:
    """A column of dates and, if it has no time of day, the column that holds that."""
    named = [name for name in clocks if is_time_name(name)]
    # Beside one date a row, a column of clocks is more likely a duration.
    clocks = named or (clocks if clocks and table[day].is_duplicated().any() else [])
    return (day, clocks[0]) if clocks and _is_day(table, day) else (day,)


def _distinct(table: Table, names: list[str]) -> list[str]:
    """`names` without the columns that copy the first."""
    first = table[names[0]] if names else pl.Series()
    return names[:1] + [name for name in names[1:] if not table[name].equals(first)]


def _only_one(names: list[str], source: Source) -> list[str]:
    if len(names) > 1:
        raise source.error(
            f"more than one column holds times ({listing(names)}): choose with --time-column or, "
            "for an event log, --arrival-column and --departure-column"
        )
    return names


def _is_day(table: Table, name: str) -> bool:
    """Whether a column of dates has no time of day."""
    column = table[name]
    if column.dtype != pl.String:
        return column.dtype == pl.Date
    return not column.drop_nulls().head(HEAD).str.contains(r":|[0-9]{8}.[0-9]{4}").any()


def _unnamed_time(table: Table, numbers: list[str], source: Source) -> tuple[str, ...]:
    """With no dates and no telling name, the time is a column that only ever moves one way."""

    def is_ordered(name: str) -> bool:
        steps = first_steps(table, name)
        ahead, back = sorted(((steps > 0).sum(), (steps < 0).sum()), reverse=True)
        return bool(ahead >= len(steps) / 2 and back <= 0.05 * ahead)

    def is_measure(name: str) -> bool:
        named = mentions(name, known.BACKLOG | known.COUNTER) or is_part_name(name)
        return name in asked or named or may_be_flow(name, source)

    def counts_time(name: str) -> bool:
        # If the rows are said to be evenly spaced, what grows unevenly is a backlog.
        spaced = source.options.interval and not mentions(name, known.CLOCK | known.ELAPSED)
        return not spaced or len(np.unique(first_steps(table, name).round(9))) <= 1

    asked = {name for wanted in source.options.columns for name in matching(wanted, numbers)}
    free = [name for name in numbers if not is_measure(name)] if len(numbers) > 1 else []
    ordered = [name for name in free if is_ordered(name)]
    indexes = [name for name in ordered if is_index(table, name)]
    unix = [name for name in unix_columns(table, free) if name in ordered or not table.named]
    # Several times in each row and no length: a log of jobs, which must not pass for gauges.
    has_length = asked or any(mentions(name, known.BACKLOG | known.VALUE) for name in numbers)
    if unix and table.named and not has_length:
        _only_one(_distinct(table, [unix[0], *times_beside(table, unix[0], free)]), source)
    found = (
        unix
        or [n for n in numbers[:-1][:2] if n in ordered and n not in indexes and counts_time(n)]
        or ([] if source.options.interval else indexes)
    )
    if found:
        source.note(f"column {quoted(found[0])} is taken as the time; --time-column names another")
        return (found[0],)
    if source.options.interval or not numbers:
        return ()
    if len(numbers) == 1 and not table.of_kind("text"):
        source.note(
            "there are no times, so the rows are taken as 1s apart; --interval changes that"
        )
        return ()
    raise source.error(
        f"no column of times was found among {listing(table.names, 20)}: name it with "
        "--time-column or, if the rows are evenly spaced, give --interval. If each row is a job, "
        "give --arrival-column and --departure-column"
    )
