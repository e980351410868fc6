"""`queuewatch review`: waits, capacity and growth, from files or from a daemon's archive."""

from __future__ import annotations

import math
import textwrap
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from queuewatch.cli.file_options import file_options
from queuewatch.cli.help_sections import Sectioned
from queuewatch.cli.replay import prepare, progress, require_writable, rules_for
from queuewatch.cli.shared_flags import detection_options, duration_option, json_option
from queuewatch.detectors.errors import InputError
from queuewatch.printing import note, print_columns, print_notes, printable

if TYPE_CHECKING:
    from queuewatch.review import Review
    from queuewatch.stream.files import ReadOptions

_FILE = click.Path(dir_okay=False, path_type=Path)
_EXPLAINED = 20  # Streams that get a paragraph below the table.


@click.command("review", cls=Sectioned)
@click.argument("files", nargs=-1, metavar="[FILE...]")
@click.option("--state", type=Path, metavar="DIR", help="Read this daemon's archive, not files.")
@duration_option("--since", help="Count waits and incidents in only so much of each stream's end.")
@json_option
@click.option("--report", type=_FILE, help="Also write a page of charts that opens offline.")
@click.option("--config", type=_FILE, help="Take the streams' settings from this TOML file.")
@file_options
@detection_options
def command(
    files: tuple[str, ...],
    state: Path | None,
    since: float | None,
    as_json: bool,
    report: Path | None,
    config: Path | None,
    reading: ReadOptions,
    detection: dict[str, Any],
) -> None:
    """Say how long jobs waited, and when capacity runs out.

    FILE is whatever `replay` reads. Waits and capacity need a count of arrivals or completions.
    With --max-wait, it also says what share of the jobs waited no longer.
    """
    import msgspec

    from queuewatch.stream.files.paths import files_in

    if bool(files) == bool(state):
        raise InputError("give either files, or --state DIR for a daemon's archive")
    if since == 0:
        raise InputError("--since must be more than zero, such as 7d")
    paths, passed_over = files_in(files) if files else ([], [])
    print_notes(passed_over)
    if report:
        require_writable(report, paths)
    rules = rules_for(config, detection)
    zone, interval = rules("").timezone, rules("").interval
    inputs = prepare(paths, replace(reading, timezone=zone, interval=interval), rules, False)

    from queuewatch.review import review, worst_first

    reviews = []
    with progress("Reviewing", len(inputs.feeds), True) as advance:
        for feed in inputs.feeds:
            settings = rules(inputs.origins.get(feed.name, feed.name))
            reviews.append(review(feed, settings, since or math.inf))
            advance(1)
    reviews = worst_first(reviews)
    if as_json:
        click.echo(msgspec.json.Encoder().encode_lines([one.fields for one in reviews]), nl=False)
    else:
        _print(reviews)
    if report:
        from queuewatch.web.reviewing import write_review

        write_review(report, reviews, zone)
        note(f"Wrote the report to {report}")


def _print(reviews: list[Review]) -> None:
    from queuewatch.review import HEADINGS

    print_columns([HEADINGS, *(one.cells for one in reviews)])
    for one in reviews[:_EXPLAINED]:
        click.secho(f"\n{printable(one.cells[0])}", bold=True)
        for heading, lines in one.text.items():
            click.echo(f"  {heading}")
            for line in lines:
                click.echo(textwrap.indent(textwrap.fill(printable(line), 96), "    "))
    if reviews[_EXPLAINED:]:
        click.echo(f"\n--json and --report explain the other {len(reviews) - _EXPLAINED:,} too.")
