"""Decide what each column of a table is: the time, a stream's name, a value, or none of these."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from queuewatch.detectors.arrays import Floats
from queuewatch.stream.files import vocabulary as known
from queuewatch.stream.files.names import listing, matching, quoted, words
from queuewatch.stream.files.source import Mask, Source
from queuewatch.stream.files.table import Table
from queuewatch.stream.files.times import FIRST_UNIX_TIME
from queuewatch.stream.files.vocabulary import consists_of, is_time_name, mentions

# Rows looked at to tell whether a column counts up.
_HEAD = 2_000
# Two streams repeat half of their times. One stream repeats a few: an hour in autumn, a retry.
_REPEATS_OF_STREAMS = 0.2


def find_column(table: Table, wanted: str, flag: str, source: Source) -> str:
    """The one column that a flag names."""
    matches = matching(wanted, table.names)
    if len(matches) != 1:
        raise source.error(
            f"{flag} {quoted(wanted)} matches {'several columns' if matches else 'no column'}: "
            f"there are {listing(matches or table.names, 20)}"
        )
    return matches[0]


def time_columns(table: Table, source: Source) -> tuple[str, ...]:
    """The column of times; a date and a time of day; or none, if the rows are evenly spaced."""
    kinds = table.kinds
    dates, clocks, numbers = (_of_kind(table, kind) for kind in ("date", "clock", "number"))
    if source.options.time_column is not None:
        name = find_column(table, source.options.time_column, "--time-column", source)
        if name in clocks and len(days := [day for day in dates if _is_day(table, day)]) == 1:
            return days[0], name
        dates = [name]
    dates = _distinct(table, dates)
    if len(dates) > 1:
        # A day beside a full time adds nothing, and a window's bounds stay the same in every row.
        dates = [name for name in dates if table[name].n_unique() > 1] or dates
        dates = [name for name in dates if not _is_day(table, name)] or dates
        dates = _only_one([name for name in dates if is_time_name(name)] or dates, source)
    named = [name for name in kinds if is_time_name(name) and kinds[name] != "blank"]
    if dates:
        if kinds[dates[0]] == "date" and _is_day(table, dates[0]):
            if clocks := [name for name in clocks if name in named] or clocks:
                return dates[0], clocks[0]
            if not source.options.time_column and (unix := _unix(table, named)):
                return (unix[0],)
        return (dates[0],)
    if named := _unix(table, named) or named:
        return tuple(_only_one(_distinct(table, named), source))
    if clocks:
        return (clocks[0],)
    return _unnamed_time(table, numbers, source)


def stream_columns(table: Table, clock: Sequence[str], times: Floats, source: Source) -> list[str]:
    """The columns of a long table that say which stream a row belongs to."""
    if wanted := source.options.stream_columns:
        return list({find_column(table, name, "--stream-column", source): 0 for name in wanted})
    free = [
        name
        for name, kind in table.kinds.items()
        if kind in ("text", "number") and name not in clock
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


def value_columns(table: Table, taken: Sequence[str], times: Floats) -> dict[str, str | None]:
    """Each column that is not `taken`, with the reason why it is no feed, if it is none."""
    reasons: dict[str, str | None] = {}
    timed = ~np.isnan(times)
    for name, kind in table.kinds.items():
        if name in taken:
            continue
        if kind != "number":
            reasons[name] = {"blank": "empty", "text": "text"}.get(kind, "times")
        elif is_time_name(name) and _unix(table, [name]):
            reasons[name] = "times"
        elif _is_label(name, table[name], timed):
            reasons[name] = "labels"
        elif _is_index(table, name):
            reasons[name] = "row numbers"
        elif consists_of(name, known.ELAPSED | known.TIME) and _follows(table, name, times):
            reasons[name] = "times"
        else:
            reasons[name] = None
    return reasons


def _of_kind(table: Table, wanted: str) -> list[str]:
    return [name for name, kind in table.kinds.items() if kind == wanted]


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
    return not column.drop_nulls().head(_HEAD).str.contains(r":|[0-9]{8}.[0-9]{4}").any()


def _head(table: Table, name: str) -> Floats:
    """The first rows of a column, as far as they are plain numbers."""
    column = table[name].head(_HEAD)
    if column.dtype == pl.String:
        column = column.str.strip_chars().str.replace(",", ".")
    return column.cast(pl.Float64, strict=False).to_numpy()


def _steps(table: Table, name: str) -> Floats:
    head = _head(table, name)
    return np.diff(head[np.isfinite(head)].clip(-1e300, 1e300))


def _unix(table: Table, names: list[str]) -> list[str]:
    """The columns whose numbers are all large enough to be Unix times."""
    heads = {name: _head(table, name) for name in names if table.kinds[name] == "number"}
    return [
        name
        for name, head in heads.items()
        if (head >= FIRST_UNIX_TIME).sum() > 0.9 * np.isfinite(head).sum()
    ]


def _is_index(table: Table, name: str) -> bool:
    """Whether a column is named like an index and counts like one, even with rows filtered out."""
    if not consists_of(name, known.INDEX) and name != "column_1":
        return False
    steps = _steps(table, name)
    ones = max((steps == 1).sum(), (steps == -1).sum())
    ordered = (steps >= 1).all() or (steps <= -1).all() or ones > 0.9 * len(steps)
    return bool(len(steps) and ordered and (ones >= len(steps) / 2 or name != "column_1"))


def _is_label(name: str, column: pl.Series, timed: Mask) -> bool:
    """Whether a column marks anomalies, or the true switches that `queuewatch simulate` writes."""
    if not mentions(name, known.LABEL):
        return words(name) == ["regime"]
    column = column.filter(timed)
    if column.dtype == pl.String:
        column = column.unique().str.strip_chars().str.replace(",", ".")
    return bool(column.cast(pl.Float64, strict=False).drop_nulls().is_in([0.0, 1.0]).all())


def _follows(table: Table, name: str, times: Floats) -> bool:
    """Whether a column is the time over again, in another unit or from another start."""
    head = _head(table, name)
    both = np.isfinite(head) & np.isfinite(times[:_HEAD])
    steps, ticks = np.diff(head[both]), np.diff(times[:_HEAD][both])
    return bool(len(steps) > 1 and (np.sign(steps) == np.sign(ticks)).all())


def _unnamed_time(table: Table, numbers: list[str], source: Source) -> tuple[str, ...]:
    """With no dates and no telling name, the time is a column that only ever moves one way."""

    def is_ordered(name: str) -> bool:
        steps = _steps(table, name)
        ahead, back = sorted(((steps > 0).sum(), (steps < 0).sum()), reverse=True)
        return bool(ahead >= len(steps) / 2 and back <= 0.05 * ahead)

    asked = {name for wanted in source.options.columns for name in matching(wanted, numbers)}
    free = [name for name in numbers if name not in asked] if len(numbers) > 1 else []
    unix = _unix(table, free)
    ordered = [name for name in free if is_ordered(name)]
    indexes = [name for name in ordered if _is_index(table, name)]
    found = (
        [name for name in unix if name in ordered or not table.named]
        or [name for name in numbers[:-1][:2] if name in ordered and name not in indexes]
        or ([] if source.options.interval else indexes)
    )
    if found:
        source.note(f"column {quoted(found[0])} is taken as the time; --time-column names another")
        return (found[0],)
    if source.options.interval or not numbers:
        return ()
    if len(numbers) == 1 and not _of_kind(table, "text"):
        source.note(
            "there are no times, so the rows are taken as 1s apart; --interval changes that"
        )
        return ()
    raise source.error(
        f"no column of times was found among {listing(table.names, 20)}: name it with "
        "--time-column or, if the rows are evenly spaced, give --interval"
    )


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
    numbers = [name for name in _of_kind(table, "number") if name in spare]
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
