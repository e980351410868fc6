"""Find a column by its name, and tell measurements from the bookkeeping beside them."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from queuewatch.detectors.arrays import Floats
from queuewatch.stream.files import vocabulary as known
from queuewatch.stream.files.names import listing, matching, quoted, words
from queuewatch.stream.files.source import Mask, Source
from queuewatch.stream.files.table import Table
from queuewatch.stream.files.times import FIRST_UNIX_TIME
from queuewatch.stream.files.vocabulary import consists_of, is_id_name, is_time_name, mentions

# Rows looked at to tell how a column behaves.
HEAD = 2_000
# As a share of a Unix time, this is three weeks.
_NEAR = 0.001


def find_column(table: Table, wanted: str, flag: str, source: Source) -> str:
    """The one column that a flag names."""
    matches = matching(wanted, table.names)
    if len(matches) != 1:
        raise source.error(
            f"{flag} {quoted(wanted)} matches {'several columns' if matches else 'no column'}: "
            f"there are {listing(matches or table.names, 20)}"
        )
    return matches[0]


def value_columns(table: Table, taken: Sequence[str], times: Floats) -> dict[str, str | None]:
    """Each column that is not `taken`, with the reason why it is no feed, if it is none."""
    reasons: dict[str, str | None] = {}
    timed = ~np.isnan(times)
    others = [name for name in table.names if not mentions(name, known.LENGTH)]
    stamps = times_beside(table, taken[0], others) if taken else []
    stamps += ["ns"] if "clock" in taken else []  # Zabbix keeps the fraction of a second apart.
    for name, kind in table.kinds.items():
        if name in taken:
            continue
        if kind != "number":
            reasons[name] = {"blank": "empty", "text": "text"}.get(kind, "times")
        elif name in stamps or (is_time_name(name) and unix_columns(table, [name])):
            reasons[name] = "times"
        elif _is_label(name, table[name], timed):
            reasons[name] = "labels"
        elif is_index(table, name):
            reasons[name] = "row numbers"
        elif is_id_name(name) or (_is_numbered(name) and table[name].head(HEAD).is_unique().all()):
            reasons[name] = "ids"
        elif consists_of(name, known.ELAPSED | known.TIME) and _follows(table, name, times):
            reasons[name] = "times"
        else:
            reasons[name] = None
    return reasons


def named_by_user(table: Table, source: Source) -> set[str]:
    """The columns of numbers that `--column` names outright. They are given no other part."""
    wishes = [wish for wish in source.options.columns if "*" not in wish]
    numbers = table.of_kind("number")
    return {name for wish in wishes for name in matching(wish, table.names) if name in numbers}


def first_steps(table: Table, name: str) -> Floats:
    head = first_numbers(table, name)
    return np.diff(head[np.isfinite(head)].clip(-1e300, 1e300))


def unix_columns(table: Table, names: list[str]) -> list[str]:
    """The columns whose numbers are all large enough to be Unix times."""
    heads = {name: first_numbers(table, name) for name in names if table.kinds[name] == "number"}
    return [
        name
        for name, head in heads.items()
        if (head >= FIRST_UNIX_TIME).sum() > 0.9 * np.isfinite(head).sum()
    ]


def times_beside(table: Table, clock: str, names: Sequence[str]) -> list[str]:
    """The other columns whose numbers stay so near the Unix times in `clock` as to be times too."""
    if not unix_columns(table, [clock]):
        return []
    times = first_numbers(table, clock)

    def is_near(name: str) -> bool:
        with np.errstate(all="ignore"):
            apart = np.abs(first_numbers(table, name) / times - 1)
        return bool((apart < _NEAR).sum() > 0.9 * np.isfinite(apart).sum())

    return [name for name in unix_columns(table, list(names)) if name != clock and is_near(name)]


def is_index(table: Table, name: str) -> bool:
    """Whether a column is named like an index and counts like one, even with rows filtered out."""
    unnamed = name.startswith("column_") if table.named else name == "column_1"
    if not (unnamed or name == "#" or consists_of(name, known.INDEX)):
        return False
    steps = first_steps(table, name)
    ones = max((steps == 1).sum(), (steps == -1).sum())
    ordered = (steps >= 1).all() or (steps <= -1).all() or ones > 0.9 * len(steps)
    return bool(len(steps) and ordered and (ones >= len(steps) / 2 or not unnamed))


def first_numbers(table: Table, name: str, count: int = HEAD) -> Floats:
    """The first rows of a column, as far as they are plain numbers."""
    column = table[name].head(count)
    if column.dtype == pl.String:
        column = column.str.strip_chars().str.replace(",", ".")
    return column.cast(pl.Float64, strict=False).to_numpy()


def _is_numbered(name: str) -> bool:
    """Whether a column is named like `job` or `ticket_no`."""
    first, *rest = words(name) or [""]
    return len(first) > 1 and first in known.NUMBERED and rest in ([], ["no"], ["nr"], ["number"])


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
    head = first_numbers(table, name)
    both = np.isfinite(head) & np.isfinite(times[:HEAD])
    steps, ticks = np.diff(head[both]), np.diff(times[:HEAD][both])
    return bool(len(steps) > 1 and (np.sign(steps) == np.sign(ticks)).all())
