"""`queuewatch backtest`: what a new configuration would have done with the archive's samples."""

from __future__ import annotations

from fnmatch import fnmatchcase
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from queuewatch.cli.help_sections import Sectioned
from queuewatch.cli.replay import progress
from queuewatch.cli.shared_flags import detection_options, json_option
from queuewatch.detectors.errors import InputError
from queuewatch.printing import format_time, note, print_columns, printable

if TYPE_CHECKING:
    from queuewatch.recorded.backtest import Difference
    from queuewatch.stream.files import Feed

# Samples are held in memory, to relate the streams. With both counters, these take about 3 GB.
_MOST_SAMPLES = 100_000_000


@click.command("backtest", cls=Sectioned)
@click.option("--state", required=True, type=Path, metavar="DIR", help="The daemon's folder.")
@click.option("--config", required=True, type=Path, metavar="FILE", help="The new TOML file.")
@click.option("--match", multiple=True, metavar="PATTERN", help="Only these streams. Repeats.")
@json_option
@detection_options
def command(
    state: Path, config: Path, match: tuple[str, ...], as_json: bool, detection: dict[str, Any]
) -> None:
    """Show the pages that a new configuration would add, drop or move, for each sink.

    It replays the daemon's archive under the settings in force and under the new file, with any
    flags laid over that. It sends nothing and changes nothing, and the daemon may be running.
    """
    import msgspec

    from queuewatch.config import Flags, load_plan
    from queuewatch.recorded.backtest import compare, pages
    from queuewatch.recorded.replay import in_order, replay
    from queuewatch.recorded.review import stored_history
    from queuewatch.stream.daemon.setup.in_force import load_in_force
    from queuewatch.stream.daemon.setup.plan import Url, Webhook

    new = load_plan(config, Flags(detection=detection))
    feeds, streams = _read(state, match)
    (rules, sinks), (marks, _) = load_in_force(state), stored_history(state)
    if sinks is None:
        note("No daemon has noted its sinks in this folder, so both runs use the new file's.")
        sinks = list(new.receivers)
    every_alarm = [] if sinks or new.receivers else [Webhook(url=Url(""), name="all alarms")]
    runs = []
    with progress("Replaying", 2 * sum(len(feed.times) for feed in feeds), True) as advance:
        for given, receivers in ((rules, sinks), (new.rules, new.receivers)):
            whole = given.with_suggestions(marks).shared_by(streams)
            outcomes = replay(feeds, whole, profile=whole.profile, advance=advance)
            runs.append(pages(in_order(outcomes), receivers or every_alarm))
    for sink in runs[0] | runs[1]:
        found = compare(sink, runs[0].get(sink, []), runs[1].get(sink, []))
        if as_json:
            click.echo(msgspec.json.encode(_fields(found)))
        else:
            _print(found, new.rules.defaults.timezone)


def _read(state: Path, match: tuple[str, ...]) -> tuple[list[Feed], int]:
    """The chosen streams' samples that have not been thinned, and the number of all streams."""
    from queuewatch.stream.daemon.archive import Archive
    from queuewatch.stream.files import Feed

    feeds, total = [], 0
    with Archive.reading(state) as archive:
        every = archive.names()
        names = [n for n in every if not match or any(fnmatchcase(n, one) for one in match)]
        with progress("Reading", len(names), True) as advance:
            for name, samples in archive.each(names):
                if len(whole := samples.whole()):
                    feeds.append(Feed(name, whole.times, whole.values, flows=whole.flows))
                if (total := total + len(whole)) > _MOST_SAMPLES:
                    raise InputError(f"that is over {_MOST_SAMPLES:,} samples: give --match")
                advance(1)
    if not feeds:
        raise InputError(f"{state} keeps no samples" + " of such streams" * bool(match))
    note(f"Replaying {total:,} samples of {len(feeds):,} of {len(every):,} streams, twice.")
    return sorted(feeds, key=lambda feed: feed.name), len(every)


def _fields(found: Difference) -> dict[str, Any]:
    return vars(found) | {
        "come": [event.to_dict() for event in found.come],
        "go": [event.to_dict() for event in found.go],
        "move": [new.to_dict() | {"moved_by": new.time - old.time} for old, new in found.move],
    }


def _print(found: Difference, zone: str) -> None:
    from queuewatch.stream.watch.phrases import roughly

    counts = f"{len(found.come):,} come, {len(found.go):,} go, {len(found.move):,} move"
    heading = f"{found.sink}: pages now {found.before:,}, then {found.after:,}; {counts}."
    click.secho(printable(heading), bold=True)
    changes = [(event, "comes") for event in found.come] + [(event, "goes") for event in found.go]
    for old, new in found.move:
        way = "later" if new.time > old.time else "earlier"
        changes.append((new, f"{roughly(abs(new.time - old.time))} {way}"))
    print_columns(
        ("", format_time(e.time, zone), change, e.severity or e.type, e.stream, e.summary)
        for e, change in sorted(changes, key=lambda change: change[0].time)
    )
