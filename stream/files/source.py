"""The file being read: its name, the user's options, and what has to be said about it."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from queuewatch.detectors.errors import InputError
from queuewatch.stream.files.names import counted
from queuewatch.stream.files.options import DateOrder, ReadOptions

Mask = NDArray[np.bool_]

# Where a row came from, in words: "line 12".
Place = Callable[[int], str]

MOST_COLUMNS = 10_000
_MOST_STREAMS = 200_000
# Ragged rows are padded, so a small file can stand for a huge table. A cell takes 16 bytes.
_CELLS_PER_MEGABYTE = 125_000
_CELLS_ALWAYS_ALLOWED = 1_000_000


class NoSamples(InputError):
    """A file holds nothing. Among other files, that is a quiet day and no fault."""


class OrderInDoubt(InputError):
    """A file's dates can be read in more than one order. Another file's may settle it."""


@dataclass
class Source:
    """Every step of the reader reports through this, so that each message names the file.

    Attributes:
        day: The date in the file's name.
        date_order: The order of day, month and year that the file's dates have proved.
        undated: Whether its times are times of day, of no known day.
    """

    name: str
    options: ReadOptions
    notes: list[str] = field(default_factory=list)
    day: str | None = None
    date_order: DateOrder | None = None
    undated: bool = False

    def note(self, text: str) -> None:
        """Record something that was skipped or assumed."""
        if (text := f"{self.name}: {text}") not in self.notes[-20:]:
            self.notes.append(text)

    def error(
        self, cause: str, place: str | None = None, kind: type[InputError] = InputError
    ) -> InputError:
        """The error to raise."""
        return kind(f"{self.name}, {place}: {cause}" if place else f"{self.name}: {cause}")

    def left_out(self, count: int, noun: str, why: str = "") -> None:
        """Note that so many things are skipped, if there are any."""
        if count:
            self.note(f"skipped {counted(count, noun)} {why}".rstrip())

    def skipped(self, rows: Mask, place: Place, what: str, noun: str = "row") -> None:
        """The same for `rows`, with the place of the first."""
        if rows.any():
            self.left_out(int(rows.sum()), noun, f"{what} (first: {place(int(rows.argmax()))})")

    def refuse(self, count: int, place: str, cause: str, rest: bool = True) -> None:
        """Stop at the first of `count` bad rows, unless told to skip. `rest`: some are good."""
        if not self.options.skip_bad_rows:
            others = f"all {count:,} such rows" if count > 1 else "the row"
            cure = f"--skip-bad-rows leaves out {others}" if rest else "no row can be used"
            raise self.error(f"{cause}; {cure}", place)
        self.note(f"skipped {counted(count, 'bad row')} (first: {place}: {cause})")

    def require_bytes(self, size: float) -> None:
        """Refuse a file past the limit."""
        if size > self.options.max_megabytes * 1e6:
            raise self.error(
                f"larger than the limit of {self.options.max_megabytes:,g} MB: "
                "split the file, or raise --max-megabytes"
            )

    def require_size(self, rows: int, columns: int) -> None:
        """Refuse a table past the limits before it is built."""
        if columns > MOST_COLUMNS:
            raise self.error(
                f"{columns:,} columns are past the limit of {MOST_COLUMNS:,}: "
                "write one row for each sample, with the stream's name in a column"
            )
        most = max(self.options.max_megabytes * _CELLS_PER_MEGABYTE, _CELLS_ALWAYS_ALLOWED)
        if rows * columns > most:
            raise self.error(
                f"{rows:,} rows of {columns:,} columns are past the limit of {most:,.0f} cells: "
                "split the file, or raise --max-megabytes"
            )

    def require_streams(self, count: int) -> None:
        """Refuse more streams than the limit."""
        if count > _MOST_STREAMS:
            raise self.error(
                f"{count:,} streams are past the limit of {_MOST_STREAMS:,}: split the file, "
                "or choose with --column and --stream-column"
            )
