"""How events and notes are printed: as JSON lines for programs, as text for people."""

import sys
from collections.abc import Iterable, Sequence
from datetime import datetime

import click
import msgspec

from queuewatch.stream.events import Event
from queuewatch.stream.settings import find_zone

# Times before 1973 are taken to count from the start of a run, not from 1970.
_FIRST_DATE = 1e8
_COLOURS = {
    "alarm": "red",
    "recovered": "green",
    "settled": "green",
    "stale": "yellow",
    "stuck": "yellow",
    "resumed": "green",
}
# Laying out a table costs about a millisecond a row, and nobody reads a longer one.
_LONGEST_TABLE = 500


def printable(text: str) -> str:
    r"""`text` with the characters that would command a terminal spelled out.

    >>> printable("red\x1b[31m")
    'red\\x1b[31m'
    """
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def format_time(seconds: float, timezone: str = "UTC") -> str:
    """A date on the clock of `timezone`, or plain seconds if too small to be a Unix time."""
    try:
        if seconds >= _FIRST_DATE:
            return f"{datetime.fromtimestamp(seconds, find_zone(timezone)):%Y-%m-%d %H:%M:%S}"
    except (OverflowError, OSError, ValueError):
        pass
    return f"{seconds:.10g}s"


def note(text: str) -> None:
    """Print a remark on standard error, where it stays out of the results."""
    click.echo(printable(text), err=True)


def print_notes(notes: Iterable[str]) -> None:
    """Print each remark on standard error."""
    for text in notes:
        note(text)


def print_event(event: Event, *, as_json: bool = False, timezone: str = "UTC") -> None:
    """Print one event on one line, at once."""
    if as_json:
        click.echo(msgspec.json.encode(event.to_dict()))
    else:
        kind = click.style(f"{printable(_kind(event)):<14}", fg=_COLOURS.get(event.type))
        rest = printable(f"{event.stream}  {event.summary}")
        click.echo(f"{format_time(event.time, timezone)}  {kind}  {rest}")


def print_events(events: Sequence[Event], *, as_json: bool = False, timezone: str = "UTC") -> None:
    """Print events as JSON lines or as a table."""
    if as_json or len(events) > _LONGEST_TABLE:
        for event in events:
            print_event(event, as_json=as_json, timezone=timezone)
    elif events:
        _print_table(events, timezone)


def _kind(event: Event) -> str:
    return f"{event.type} {event.direction}" if event.direction else event.type


def _print_table(events: Sequence[Event], timezone: str) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    dated = any(event.time >= _FIRST_DATE for event in events)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for title in (f"Time ({timezone})" if dated else "Time", "Stream", "Event", "Began", "Summary"):
        table.add_column(title, overflow="fold")
    for event in events:
        table.add_row(
            format_time(event.time, timezone),
            Text(printable(event.stream)),
            Text(_kind(event), style=_COLOURS.get(event.type, "")),
            "" if event.change_time is None else format_time(event.change_time, timezone),
            Text(printable(event.summary)),
        )
    # In a pipe, one event stays on one line, for grep.
    Console(width=None if sys.stdout.isatty() else 10_000).print(table)
