"""`queuewatch silence`."""

import time
from typing import Any

import click

from queuewatch.cli.daemon_api import DaemonApi, daemon_options, fits, warn_unless_stored
from queuewatch.cli.shared_flags import duration_option, json_option
from queuewatch.detectors.errors import InputError
from queuewatch.printing import print_json, printable
from queuewatch.stream.durations import format_duration


@click.command("silence")
@click.argument("pattern", required=False)
@duration_option("--for", "seconds", default="1h", help="How long it lasts. [default: 1h]")
@click.option("--comment", default="", help="Why, for whoever looks next.")
@click.option("--undo", is_flag=True, help="End the silences with this pattern or id.")
@daemon_options
@json_option
def command(
    pattern: str | None, seconds: float, comment: str, undo: bool, daemon: DaemonApi, as_json: bool
) -> None:
    """Hold back the notifications of some streams for a time.

    PATTERN is a stream's name, or a pattern such as 'kafka/*'. Without one, the silences in force
    are listed. The streams are still watched, and an incident that outlasts its silence is
    notified then.
    """
    if pattern is None:
        if undo:
            raise click.UsageError("Name the silence to end, by its pattern or its id.")
        silences = daemon.ask("api/silences")
    elif undo:
        found = [one for one in daemon.ask("api/silences") if pattern in (one["id"], one["match"])]
        if not found:
            raise InputError(f"no silence fits {pattern!r}: `queuewatch silence` lists them")
        silences = [daemon.ask(f"api/silences/{one['id']}", "DELETE") for one in found]
    else:
        wish = {"match": pattern, "for": seconds, "comment": comment}
        silences = [daemon.ask("api/silences", "POST", wish)]
        if not any(fits(stream["name"], pattern) for stream in daemon.ask("api/streams")):
            click.echo(f"No stream fits {pattern!r} yet. It must fit the whole name.", err=True)
    if as_json:
        print_json(silences)
    else:
        lines = [describe(silence, ended=undo) for silence in silences]
        click.echo("\n".join(lines) or "No silences.")
    if pattern is not None:
        warn_unless_stored(silences[-1])


def describe(silence: dict[str, Any], *, ended: bool = False) -> str:
    left = format_duration(max(1, round(silence["until"] - time.time())))
    state = "is no longer silenced" if ended else f"is silenced for {left}"
    return printable(f"{silence['id']}  {silence['match']} {state}. {silence['comment']}".rstrip())
