"""`queuewatch check`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from queuewatch.cli.shared_flags import FILE, duration_option, json_option
from queuewatch.detectors.errors import InputError
from queuewatch.printing import note, print_json, printable
from queuewatch.stream.durations import format_duration

if TYPE_CHECKING:
    from queuewatch.stream.daemon.setup.plan import Plan


@click.command("check")
@click.argument("file", type=FILE, required=False)
@click.option("--config", type=FILE, help="The same as FILE, spelt as for `run`.")
@click.option("--stream", metavar="NAME", help="Show where an alarm of this stream would go.")
@click.option("--test", "sink", metavar="SINK", help="Send a test alarm to the sink of this name.")
@duration_option(
    "--for", "lasts", default="1m", help="How long a test page stays open. [default: 1m]"
)
@json_option
def command(
    file: Path | None,
    config: Path | None,
    stream: str | None,
    sink: str | None,
    lasts: float,
    as_json: bool,
) -> None:
    """Check a configuration file, with the secrets and keys that it names.

    It is read exactly as `run` reads it, but no socket is opened, and only --test asks a server.
    """
    from queuewatch.config import Flags, load_plan
    from queuewatch.stream.daemon.net.addresses import format_address

    if (file is None) == (config is None):
        raise click.UsageError("Name one configuration file.")
    plan = load_plan(file or config, Flags())
    summary: dict[str, Any] = {
        "sources": [*plan.listen, *plan.subscribe, *(pull.name for pull in plan.pulls)],
        "sinks": [*plan.publish, *(receiver.name for receiver in plan.receivers)],
        "rules": [pattern for pattern, _ in plan.rules.patterns],
        "http": [format_address(*plan.http)] if plan.http else [],
        "state": [str(plan.state)] if plan.state else [],
        "security": [name for name, on in (("curve", plan.curve), ("token", plan.token)) if on],
    }
    route = {} if stream is None else _route(plan, stream)
    if sink is not None:
        _test(plan, sink, lasts)
    if as_json:
        print_json(summary | ({"stream": route} if route else {}))
        return
    click.echo(printable(f"{file or config} is valid."))
    for title, items in summary.items():
        click.echo(printable(f"  {title + ':':<10}{', '.join(items) or 'none'}"))
    if route:
        click.echo(printable(f"An alarm of {stream}:"))
        labels = [f"{name}={text}" for name, text in route["labels"].items()]
        for title, items in {"labels": labels, "feeds": route["feeds"], **route["sinks"]}.items():
            click.echo(printable(f"  {title + ':':<10}{', '.join(items) or 'none'}"))


def _route(plan: Plan, stream: str) -> dict[str, Any]:
    """The stream's labels and links, and the sinks that would get its alarm of each severity."""
    from queuewatch.stream.daemon.incidents.ledger import Incidents
    from queuewatch.stream.daemon.sinks.routing import hears
    from queuewatch.stream.daemon.store.database import Record
    from queuewatch.stream.events import Event
    from queuewatch.stream.views import SEVERITIES

    profile, sinks = plan.rules.profile(stream), {}
    for severity in SEVERITIES:
        alarm = Event(type="alarm", id="", stream=stream, time=0, summary="", severity=severity)
        notice = Incidents().follow(Record(1, 0, True, profile.label(alarm)))
        sinks[severity] = [spec.name for spec in plan.receivers if hears(spec, notice)]
    return {"name": stream, "labels": dict(profile.labels), "feeds": profile.feeds, "sinks": sinks}


def _test(plan: Plan, name: str, lasts: float) -> None:
    import asyncio

    from queuewatch.stream.daemon.net.remote import RemoteError
    from queuewatch.stream.daemon.sinks.links import Links
    from queuewatch.stream.daemon.sinks.trial import try_sink

    def sent(will_end: bool) -> None:
        end = f" It is resolved in {format_duration(lasts)}, or at Ctrl-C." if will_end else ""
        note(f"The sink {name} has accepted a test alarm.{end}")

    specs = {spec.name: spec for spec in plan.receivers}
    if name not in specs:
        raise InputError(
            f"--test: no sink is named {name!r}. There are: {', '.join(specs) or 'none'}"
        )
    try:
        asyncio.run(try_sink(specs[name], Links(plan.public_url), lasts, sent))
    except RemoteError as error:
        raise click.ClickException(f"The sink {name} fails: {error}") from None
