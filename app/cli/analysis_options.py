"""What the offline analyses share: their flags, their choice of a feed, and how they print."""

import textwrap
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from queuewatch.cli.file_options import zoned_file_options
from queuewatch.cli.shared_flags import json_option
from queuewatch.detectors.errors import InputError
from queuewatch.printing import print_notes, printable
from queuewatch.stream.durations import parse_duration
from queuewatch.stream.settings import find_zone

if TYPE_CHECKING:
    from queuewatch.stream.files import Feed, ReadOptions

_PLOT_SUFFIXES = (".png", ".svg", ".pdf")
_LISTED = 300  # Characters of a list of names.


def _plot_path(text: str) -> Path:
    """Refuse now what would otherwise fail after the work is done."""
    path = Path(text)
    if path.suffix.lower() not in _PLOT_SUFFIXES:
        raise InputError(f"the name of a plot must end in one of {', '.join(_PLOT_SUFFIXES)}")
    if not path.parent.is_dir():
        raise InputError(f"there is no folder {str(path.parent)!r}")
    return path


plot_option = click.option(
    "--plot", type=_plot_path, metavar="FILE", help="Draw the result in a .png, .svg or .pdf file."
)
confidence_option = click.option(
    "--confidence",
    type=click.FloatRange(0.5, 1, max_open=True),
    default=0.95,
    metavar="P",
    help="The level of intervals and verdicts. [default: 0.95]",
)
lags_option = click.option(
    "--lags",
    type=click.IntRange(min=2),
    metavar="M",
    help="Length of the lag window, in samples. Follows the feed's memory if absent.",
)


def analysis_options(command: Any) -> Any:
    """The last flags of `compare`, `spectrum` and `screen`."""
    return confidence_option(plot_option(json_option(zoned_file_options(command))))


def read_feeds(path: str, reading: "ReadOptions", count: int = 1) -> list["Feed"]:
    """The file's feeds, if there are no more than `count`. Its notes go to standard error."""
    from queuewatch.stream.files import read

    recording = read(path, reading)
    # The analyses count an event log on a grid of their own, not on the reader's.
    print_notes(note for note in recording.notes if "is counted every" not in note)
    names = [repr(feed.name) for feed in recording.feeds]
    if len(names) > count:
        listed = textwrap.shorten(", ".join(names[:_LISTED]), max(_LISTED, len(names[0]) + 10))
        wanted = "one" if count == 1 else "two"
        raise InputError(f"{path} has {len(names)} feeds ({listed}): choose {wanted} with --column")
    return recording.feeds


def moment(text: str, timezone: str, flag: str) -> float:
    """An ISO time, or a number of seconds, or a duration from zero."""
    with suppress(InputError):
        return parse_duration(text)
    with suppress(ValueError, OverflowError):
        date = datetime.fromisoformat(text.strip())
        return date.replace(tzinfo=date.tzinfo or find_zone(timezone)).timestamp()
    raise InputError(
        f"{flag} {text!r} is not a time: write 2026-03-14T09:30, Unix seconds, or 6h from zero"
    )


def print_result(heading: Sequence[str], verdict: str, details: Iterable[Any]) -> None:
    """Print what was analysed, the verdict, and then each table or line of detail."""
    from rich.console import Console

    console = Console(markup=False, highlight=False, emoji=False)
    # In a pipe a sentence stays on one line, for grep.
    console.soft_wrap = not console.is_terminal
    console.print("\n".join(map(printable, heading)), end="\n\n")
    console.print(verdict, style="bold")
    for detail in details:
        console.print()
        console.print(detail)


def print_warnings(warnings: Iterable[str]) -> None:
    print_notes(f"Warning: {warning}" for warning in warnings)
