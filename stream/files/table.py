"""Rows and columns as a file has them, before any is given a meaning."""

import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import polars as pl

from queuewatch.stream.files.source import Place
from queuewatch.stream.files.spellings import MISSING, Kind, kind_of, proven_mark

# Cells looked at to tell what a column holds. Every cell is checked when the column is read.
_SAMPLE = 25
# Rows searched for a number that shows the decimal mark.
WITNESS_ROWS = 1_000


@dataclass(frozen=True)
class Table:
    """Cells, as text or in the types that the file gave them.

    Attributes:
        place: Where a row came from.
        separator: The character between cells, which hints at the decimal mark.
        named: Whether the file named its columns.
        of_series: Whether the format itself says that the columns are `time`, `series`, `value`.
    """

    columns: dict[str, pl.Series]
    place: Place
    separator: str = ","
    named: bool = True
    of_series: bool = False

    def __post_init__(self) -> None:
        # Not a DataFrame, and no series keeps its name: polars takes `*` and `^a$` for patterns.
        for name, column in self.columns.items():
            self.columns[name] = column.alias("")

    def __getitem__(self, name: str) -> pl.Series:
        return self.columns[name]

    @property
    def names(self) -> list[str]:
        return list(self.columns)

    @property
    def length(self) -> int:
        return len(next(iter(self.columns.values()), ()))

    @cached_property
    def kinds(self) -> dict[str, Kind]:
        """What most cells of each column look like."""
        return {name: _kind(column) for name, column in self.columns.items()}

    def of_kind(self, wanted: Kind) -> list[str]:
        return [name for name, kind in self.kinds.items() if kind == wanted]

    @cached_property
    def decimal_mark(self) -> str | None:
        """The mark that the first rows prove, in any column. Between commas, a point is usual."""
        heads = [as_text(self[name].head(WITNESS_ROWS)) for name in self.of_kind("number")]
        if self.separator == "," and not any(head.str.contains(",").any() for head in heads):
            return "."
        return proven_mark(pl.concat(heads)) if heads else None


def column_names(header: Iterable[str]) -> list[str]:
    """A distinct name for each column. One that has none is named after its position."""
    names: dict[str, None] = {}
    for position, cell in enumerate(header, start=1):
        name = unicodedata.normalize("NFC", cell).strip() or f"column_{position}"
        while name in names:
            name = f"{name}_{position}"
        names[name] = None
    return list(names)


def as_text(column: pl.Series) -> pl.Series:
    """A column as trimmed text, with whole numbers written as such whatever their type."""
    text = column.cast(pl.String)
    return text.str.strip_suffix(".0") if column.dtype.is_float() else text.str.strip_chars()


def _kind(column: pl.Series) -> Kind:
    if column.null_count() == len(column):
        return "blank"
    if column.dtype.is_numeric():
        return "number"
    if column.dtype != pl.String:
        return "date" if column.dtype in (pl.Date, pl.Datetime) else "text"
    kinds = _sampled_kinds(column)
    if kinds.total() < _SAMPLE / 2:
        filled = column.filter(~column.str.strip_chars().str.to_lowercase().is_in(MISSING))
        kinds = _sampled_kinds(filled)
    # A tie goes to the numbers, so that the odd cell is reported and not the column passed over.
    return max(kinds, key=lambda kind: (kinds[kind], kind != "text"), default="blank")


def _sampled_kinds(column: pl.Series) -> Counter[Kind]:
    cells = column.gather_every(max(1, len(column) // _SAMPLE))
    return Counter(kind for kind in map(kind_of, cells) if kind != "blank")
