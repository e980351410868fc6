"""`queuewatch tail`."""

import signal
from contextlib import suppress
from fnmatch import fnmatchcase
from typing import TYPE_CHECKING, get_args, get_type_hints

import click

from queuewatch.cli.keys import client_key_options
from queuewatch.cli.shared_flags import json_option
from queuewatch.printing import note, print_event
from queuewatch.stream.events import Event
from queuewatch.stream.settings import find_zone

if TYPE_CHECKING:
    from queuewatch.stream.daemon.net.key_files import ClientKeys


@click.command("tail")
@click.argument("endpoint")
@click.option(
    "--type",
    "types",
    multiple=True,
    type=click.Choice(get_args(get_type_hints(Event)["type"])),
    help="Only events of this type. Repeats.",
)
@click.option(
    "--stream", "streams", multiple=True, metavar="PATTERN", help="Only these streams. Repeats."
)
@click.option("--count", type=click.IntRange(min=1), metavar="N", help="Exit after N events.")
@click.option("--timezone", default="UTC", help="Zone of the printed times. [default: UTC]")
@client_key_options
@json_option
def command(
    endpoint: str,
    types: tuple[str, ...],
    streams: tuple[str, ...],
    count: int | None,
    timezone: str,
    keys: "ClientKeys | None",
    as_json: bool,
) -> None:
    """Print a daemon's events as they happen. ENDPOINT is its --publish."""
    from queuewatch.stream.daemon.sinks.listener import Listener

    find_zone(timezone)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    topics = [f"{kind}/" for kind in types] or [""]
    with suppress(KeyboardInterrupt), Listener(endpoint, topics, keys) as listener:
        connected, printed = None, 0
        while printed != count:
            if listener.connected != connected:
                connected = listener.connected
                note(f"{'Connected to' if connected else 'Waiting for'} {listener.endpoint}.")
            event = listener.receive()
            if event and any(fnmatchcase(event.stream, text) for text in streams or ["*"]):
                print_event(event, as_json=as_json, timezone=timezone)
                printed += 1
