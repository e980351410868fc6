"""`queuewatch demo`."""

import math
import textwrap
from collections.abc import Iterator
from typing import TYPE_CHECKING

import click

from queuewatch.cli.run_daemon import require_unix
from queuewatch.cli.shared_flags import json_option
from queuewatch.printing import note, print_json

if TYPE_CHECKING:
    from queuewatch.demo import Moment, Outcome
    from queuewatch.stream.events import Event

_ROW = "{:<8}{:<33}{:<16}{:>9}{:>9}"


@click.command("demo")
@click.option("--seed", type=click.IntRange(min=0), default=1, show_default=True)
@click.option(
    "--speed", type=float, default=4_000, show_default=True, metavar="X", help="Times real time."
)
@json_option
def command(seed: int, speed: float, as_json: bool) -> None:
    """Watch a real daemon find two small changes and an outage in simulated queues.

    In an M/M/1 and an M/H2/1 queue, arrivals go from 0.6 to 0.8 a second and back, and only their
    lengths are sent. A busy consumer, which also sends its counts, stops for 20 minutes. Each
    event is printed beside what truly happened.
    """
    require_unix()
    from queuewatch import demo

    if not 0 < speed < math.inf:
        raise click.BadParameter("must be more than zero", param_hint="--speed")
    note(f"Starting a daemon. It sees three queues, and learns for {demo.LEARN:,}s.")
    outcomes: list[Outcome] = []
    of_outage: list[Event] = []

    def of_switches() -> Iterator["Event"]:
        for event in demo.live_events(seed, speed, note):
            if event.stream == demo.CONSUMER:
                of_outage.append(event)
            else:
                yield event

    for outcome in demo.score(of_switches()):
        if not as_json:
            if not outcomes:
                click.secho("\nSmall changes, from the length alone", bold=True)
                title = _ROW.format("Queue", "True switch", "Event", "At", "Delay")
                click.secho(f"\n{title}", bold=True)
            _print(outcome)
        elif outcome.event:
            _print_json(outcome.event, outcome.switch.time if outcome.switch else None)
        outcomes.append(outcome)
    found = sum(outcome.delay is not None for outcome in outcomes)
    switches = sum(outcome.switch is not None for outcome in outcomes)
    others = len(outcomes) - switches
    note(f"Found {found} of {switches} switches. Other events: {others or 'none'}.")
    if not as_json:
        click.secho("\nAn outage, on a consumer of 3,000 jobs a second\n", bold=True)
        for moment in demo.outage_story(seed, of_outage):
            _print_moment(moment, demo.OUTAGE.start)
        return
    for event in of_outage:
        _print_json(event, demo.OUTAGE.start if event.time >= demo.OUTAGE.start else None)


def _print_json(event: "Event", truth: float | None) -> None:
    delay = None if truth is None else event.time - truth
    print_json(event.to_dict() | {"true_switch": truth, "delay": delay})


def _print_moment(moment: "Moment", start: float) -> None:
    minutes, seconds = divmod(round(abs(moment.time - start)), 60)
    clock = f"{'-' * (moment.time < start)}{minutes}m {seconds:02}s"
    if isinstance(what := moment.what, str):
        click.secho(f"{clock:>9}  ({what})", dim=True)
    else:
        label = " ".join(filter(None, (what.severity, what.type))).upper()
        lead = f"{clock:>9}  "
        text = f"{label}: {what.summary}"
        click.echo(textwrap.fill(text, 79, initial_indent=lead, subsequent_indent=" " * len(lead)))


def _print(outcome: "Outcome") -> None:
    switch, event = outcome.switch, outcome.event
    click.echo(
        _ROW.format(
            outcome.stream,
            f"arrivals {switch.before} to {switch.after} at {switch.time:,.0f}s"
            if switch
            else "none",
            f"{event.type} {event.direction or ''}" if event else "missed",
            f"{event.time:,.0f}s" if event else "",
            "" if outcome.delay is None else f"{outcome.delay:,.0f}s",
        )
    )
    if event:
        indent = " " * 8
        lines = textwrap.fill(event.summary, 75, initial_indent=indent, subsequent_indent=indent)
        click.secho(lines, dim=True)
    click.echo()
