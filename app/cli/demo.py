"""`queuewatch demo`."""

import math
import textwrap
from typing import TYPE_CHECKING

import click

from queuewatch.cli.shared_flags import json_option

if TYPE_CHECKING:
    from queuewatch.demo import Outcome

_ROW = "{:<8}{:<33}{:<16}{:>9}{:>9}"


@click.command("demo")
@click.option("--seed", type=click.IntRange(min=0), default=1, show_default=True)
@click.option(
    "--speed", type=float, default=4_000, show_default=True, metavar="X", help="Times real time."
)
@json_option
def command(seed: int, speed: float, as_json: bool) -> None:
    """Watch a real daemon find known changes in two simulated queues.

    In an M/M/1 and an M/H2/1 queue, arrivals go from 0.6 to 0.8 a second and back. Only their
    lengths are sent, over ZeroMQ. Each alarm is printed beside the true switch.
    """
    import msgspec

    from queuewatch import demo
    from queuewatch.printing import note

    if not 0 < speed < math.inf:
        raise click.BadParameter("must be more than zero", param_hint="--speed")
    note(f"Starting a daemon. It sees two queues' lengths, and learns for {demo.LEARN:,}s.")
    outcomes: list[Outcome] = []
    for outcome in demo.score(demo.live_events(seed, speed, note)):
        if not as_json:
            if not outcomes:
                title = _ROW.format("Queue", "True switch", "Event", "At", "Delay")
                click.secho(f"\n{title}", bold=True)
            _print(outcome)
        elif outcome.event:
            truth = {"true_switch": outcome.switch and outcome.switch.time, "delay": outcome.delay}
            click.echo(msgspec.json.encode(outcome.event.to_dict() | truth))
        outcomes.append(outcome)
    found = sum(outcome.delay is not None for outcome in outcomes)
    switches = sum(outcome.switch is not None for outcome in outcomes)
    others = len(outcomes) - switches
    note(f"Found {found} of {switches} switches. Other events: {others or 'none'}.")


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
