"""`queuewatch status`."""

from typing import Any

import click

from queuewatch.cli.daemon_api import DaemonApi, daemon_options
from queuewatch.cli.shared_flags import json_option
from queuewatch.cli.silence import describe
from queuewatch.printing import format_time, print_json, printable
from queuewatch.stream.durations import format_duration
from queuewatch.stream.settings import find_zone

# Incidents shown of each group, unless all are asked for.
_WORST_FEW = 3
_NOTABLE_LAG = 2.0  # Seconds. Less is the ordinary wait for the next batch.
_COLOURS = {"critical": "red", "warning": "yellow"}
# As on the page: this state is no incident, and must not be taken for the severity of that name.
_STATE_NAMES = {"warning": "unusual"}


@click.command("status")
@click.argument("address", required=False)
@click.option("--all", "whole", is_flag=True, help="List every incident of a large group.")
@click.option("--ended", is_flag=True, help="Also list the incidents that are over.")
@click.option("--timezone", default="UTC", help="Zone of the printed times. [default: UTC]")
@daemon_options
@json_option
def command(
    address: str | None, whole: bool, ended: bool, timezone: str, daemon: DaemonApi, as_json: bool
) -> None:
    """Print a running daemon's incidents, grouped and worst first.

    ADDRESS is the same as --http.
    """
    find_zone(timezone)
    daemon.address = address or daemon.address
    incidents = daemon.incidents(ended=ended)
    if as_json:
        print_json(incidents)
        return
    overview = daemon.ask("page/overview?limit=0")
    faults = _faults(overview)
    click.echo(_headline(sum(one["open"] for one in incidents), overview["states"], faults))
    for fault in faults:
        click.secho(printable(fault), fg="red")
    groups: dict[tuple[str, bool], list[dict[str, Any]]] = {}
    for incident in incidents:
        groups.setdefault((incident["group"], incident["open"]), []).append(incident)
    for members in groups.values():
        culprit = next((one["because"] for one in members if one.get("because")), None)
        bond = f"go back to {printable(culprit)}" if culprit else "began together"
        click.echo(f"\n{len(members):,} {bond}:" if len(members) > 1 else "")
        shown = members if whole else members[:_WORST_FEW]
        for incident in shown:
            _print_incident(incident, timezone)
        if len(members) > len(shown):
            click.echo(f"and {len(members) - len(shown):,} more, which --all lists.")
    if silences := daemon.ask("api/silences"):
        click.echo("\n".join(["", *map(describe, silences)]))


def _faults(overview: dict[str, Any]) -> list[str]:
    """What is wrong with the daemon itself."""
    failing = [part for part in overview["parts"] if part["problem"]]
    faults = [f"The {part['kind']} {part['name']} fails: {part['problem']}" for part in failing]
    if overview["lag"] >= _NOTABLE_LAG:
        faults.append(f"The daemon is {format_duration(overview['lag'])} behind its input.")
    if overview["reload_problem"]:
        faults.append(f"The last reload was refused: {overview['reload_problem']}")
    return faults


def _headline(incidents: int, states: dict[str, int], faults: list[str]) -> str:
    named = {_STATE_NAMES.get(state, state): count for state, count in states.items()}
    streams = ", ".join(f"{count:,} {state}" for state, count in named.items() if count)
    if incidents:
        verdict = f"{incidents:,} open incident{'s' * (incidents > 1)}."
    else:
        watched = states.get("ok") and not any(map(states.get, ("alarm", "stale", "stuck")))
        verdict = "All is well." if watched and not faults else "No open incidents."
    return f"{verdict} Streams: {streams or 'none yet'}."


def _print_incident(incident: dict[str, Any], timezone: str) -> None:
    kind = incident["severity"] if incident["type"] == "alarm" else incident["type"]
    colour = _COLOURS.get(incident["severity"]) if incident["open"] else None
    notes = [f"since {format_time(incident['since'], timezone)}", f"id {incident['id']}"]
    if not incident["open"]:
        notes.append(
            f"ended {format_time(incident['ended'], timezone)}" if incident["ended"] else "ended"
        )
    notes += filter(None, [incident["verdict"], incident["silenced"] and "silenced"])
    name = click.style(printable(incident["stream"]), bold=True)
    click.echo(f"{click.style(f'{kind:<9}', fg=colour)} {name}  {printable(', '.join(notes))}")
    click.echo(printable(f"{'':<9} {incident['summary']}"))
    if incident["open"] and incident["type"] == "alarm" and incident["growth"] is not None:
        click.echo(f"{'':<9} {_figures_now(incident)}")


def _figures_now(incident: dict[str, Any]) -> str:
    """The summary is as old as its alarm, so the stream's present figures follow it."""
    from queuewatch.stream.watch.phrases import Clock, amount

    clock, growth = Clock(timed=True), incident["growth"]
    parts = [f"{amount(incident['length'])} waiting"]
    if growth:
        parts.append(f"{'growing' if growth > 0 else 'draining'} by {clock.pace(abs(growth))}")
    if incident["wait"]:
        parts.append(f"the oldest for {clock.duration(incident['wait'])}")
    if incident["drained_in"]:
        parts.append(f"gone in {clock.duration(incident['drained_in'])} at this pace")
    if incident["limit_in"]:
        parts.append(f"at its limit in {clock.duration(incident['limit_in'])}")
    return f"Now: {', '.join(parts)}."
