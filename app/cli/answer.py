"""`queuewatch answer`."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any
from urllib.parse import quote

import click

from queuewatch.cli.daemon_api import DaemonApi, daemon_options, fits, warn_unless_stored
from queuewatch.cli.shared_flags import json_option
from queuewatch.detectors.errors import InputError
from queuewatch.printing import print_json, printable

_TEACHING = "expected", "real", "retired"
_VERDICTS = {"ack": "acknowledged", **{word: word for word in _TEACHING}, "undo": None}
# Each request waits for the disk, and those that come together share one write.
_AT_ONCE = 32


@click.command("answer")
@click.argument("word", type=click.Choice(list(_VERDICTS)))
@click.argument("targets", metavar="INCIDENT...", nargs=-1, required=True)
@daemon_options
@json_option
def command(word: str, targets: tuple[str, ...], daemon: DaemonApi, as_json: bool) -> None:
    """Acknowledge incidents, or say whether they were expected, real or of a retired queue.

    An INCIDENT is an id from `queuewatch status`, or a stream's name or pattern, which stands for
    its open incidents.

    \b
    ack       Somebody is on it: notify again only if the severity rises.
    expected  The same, and learn that the like of it is usual.
    real      The same, and never learn it, however often it comes.
    retired   Nobody is meant to read this queue any more: leave it until somebody does.
    undo      Take the answer back.
    """
    known = daemon.incidents(ended=True)
    if word in _TEACHING:
        known = [one for one in known if one["type"] == "alarm" or one["id"] in targets]
    chosen = {one["id"]: one for target in targets for one in _fitting(known, target)}

    def give(incident: str) -> Any:
        path = f"api/incidents/{quote(incident, safe='')}"
        return daemon.ask(path, "POST", {"verdict": _VERDICTS[word]})

    with ThreadPoolExecutor(_AT_ONCE) as pool:
        answers = list(pool.map(give, chosen))
    if as_json:
        print_json(answers)
    else:
        for one in answers:
            click.echo(printable(f"{one['id']}  {one['stream']}: {one['verdict'] or 'no answer'}"))
    warn_unless_stored(answers[-1])


def _fitting(incidents: list[dict[str, Any]], target: str) -> list[dict[str, Any]]:
    found = [one for one in incidents if one["id"] == target] or [
        one for one in incidents if one["open"] and fits(one["stream"], target)
    ]
    if not found:
        raise InputError(f"no incident fits {target!r}: `queuewatch status --ended` lists them")
    return found
