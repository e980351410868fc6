"""`queuewatch evaluate`: score queuewatch and its peers on feeds whose changes are known."""

import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, replace
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from queuewatch.cli.analysis_options import plot_option, print_json
from queuewatch.cli.file_options import file_options
from queuewatch.cli.help_sections import Sectioned
from queuewatch.cli.shared_flags import detection_options, duration_option, json_option
from queuewatch.detectors.errors import InputError
from queuewatch.printing import format_time, note, print_notes, printable
from queuewatch.stream.durations import DAY, parse_duration
from queuewatch.stream.settings import Settings, find_zone, override

if TYPE_CHECKING:
    from queuewatch.sim.evaluation import (
        Evaluation,
        FileEvaluation,
        LabelledFeed,
        Scenario,
        Workers,
    )
    from queuewatch.sim.evaluation.tables import Table
    from queuewatch.sim.evaluation.tuning import Peer
    from queuewatch.stream.files import Feed, ReadOptions

    # The evaluation at each multiple of the time between false alarms.
    Curve = Mapping[float, Evaluation | FileEvaluation]

_RUNS, _QUICK_RUNS = 200, 100
# Fewer samples are scored sooner than another process could start.
_WORTH_PROCESSES = 20_000
# These take no peers.
_LONE_SUITES = "production", "fleet", "real"
_SCENARIO_FLAGS = {"false_alarm_every", "learn", "interval"}


@click.command("evaluate", cls=Sectioned)
@click.argument("sources", nargs=-1, metavar="[SUITE | SCENARIO.toml | FILE]...")
@click.option(
    "--peer",
    "peer_names",
    multiple=True,
    metavar="NAME[:KEY=VALUE,...]",
    help="threshold, or any of river's drift detectors. Repeats. "
    "[default: threshold, PageHinkley, ADWIN, KSWIN]",
)
@click.option("--alone", is_flag=True, help="Score queuewatch only.")
@click.option(
    "--without",
    multiple=True,
    metavar="PART[,PART]",
    help="Also score queuewatch without these statistics or charts; 'each' tries all. Repeats.",
)
@click.option("--flows", is_flag=True, help="In production and real: use both counters too.")
@click.option(
    "--runs",
    type=int,
    metavar="N",
    help=f"Runs of each scenario. [default: {_RUNS}; {_QUICK_RUNS} if none is named; "
    "in production and real, 10; in fleet, 300 queues]",
)
@click.option("--seed", type=click.IntRange(0), metavar="N", help="[default: 0]")
@click.option("--jobs", type=click.IntRange(1, 1024), metavar="N", help="[default: all cores]")
@click.option("--label-column", metavar="NAME", help="A file's column that is not 0 in incidents.")
@click.option("--change-column", metavar="NAME", help="A file's column that differs at a change.")
@click.option(
    "--change", "changes", multiple=True, metavar="TIME", help="A file's known change. Repeats."
)
@duration_option(
    "--within",
    help="How long after a change, or a label's end, an alarm still finds it. "
    "[default: until the next change; 10 samples]",
)
@plot_option
@json_option
@file_options
@detection_options
def command(
    sources: tuple[str, ...],
    peer_names: tuple[str, ...],
    alone: bool,
    without: tuple[str, ...],
    flows: bool,
    runs: int | None,
    seed: int | None,
    jobs: int | None,
    label_column: str | None,
    change_column: str | None,
    changes: tuple[str, ...],
    within: float | None,
    plot: Path | None,
    as_json: bool,
    reading: "ReadOptions",
    detection: dict[str, Any],
) -> None:
    """Score queuewatch beside other detectors, tuned to the same rate of false alarms.

    The suite production has outages on queues with daily patterns, batch jobs and bursts, and
    its peer is the best rule "above X for Y minutes". The suite real plants backlogs in your
    own files, of over three weeks each, and has the same peer. The suite fleet counts the pages
    of a fleet's first weeks. The suites of textbook queues are quick (the default), delay,
    false-alarms, unfamiliar, causes and hajek-he.
    --plot repeats the work at four rates of false alarms, and draws delay against them.

    \b
      queuewatch evaluate
      queuewatch evaluate production --flows
      queuewatch evaluate real last-quarter.csv
      queuewatch evaluate my-queue.toml --peer ADWIN --plot delay.png
      queuewatch evaluate month.csv --change 2026-03-14T09:30
      queuewatch evaluate *.csv --label-column Label
    """
    known = [flag for flag in (label_column, change_column, changes) if flag]
    suite = None if known else next((name for name in sources if name in _LONE_SUITES), None)
    if flows and suite not in ("production", "real"):
        raise InputError("--flows is for the suite production, and for real")
    settings = override(Settings(), detection)
    _announce_compiling()
    if suite:
        others = sources[1:] and sources[0] != "real"
        if others or peer_names or alone or without or plot or within is not None:
            beside = "" if suite == "fleet" else ", beside the static rule"
            raise InputError(
                f"{suite} runs by itself{beside}: it takes no other suite, "
                "and no --peer, --alone, --without, --within or --plot"
            )
        with _workers(jobs) as workers:
            score, text = _score_alone(sources, reading, settings, flows, runs, seed or 0, workers)
        if as_json:
            print_json(asdict(score))
        else:
            _print_tables(*text)
        return
    if len(known) > 1:
        raise InputError("give only one of --label-column, --change-column and --change")
    if alone and peer_names:
        raise InputError("--alone and --peer contradict each other")
    if known and (without or runs is not None or seed is not None):
        raise InputError("--without, --runs and --seed are for simulated scenarios, not for files")
    unused = detection.keys() - _SCENARIO_FLAGS | ({"within"} if within is not None else set())
    if not known and unused:
        raise InputError(
            f"--{min(unused).replace('_', '-')} is for recorded files, "
            "which need --change, --change-column or --label-column"
        )
    from queuewatch.sim.evaluation import CURVE, STANDARD_PEERS, find_peer

    peers = [] if alone else [find_peer(name) for name in peer_names or STANDARD_PEERS]
    factors = CURVE if plot else (1,)
    if known:
        times = [_moment(text, settings.timezone) for text in changes]
        truths = _read_files(sources, reading, label_column, change_column, times, within)
        small = sum(len(truth.feed.times) for truth in truths) < _WORTH_PROCESSES
        with _workers(1 if small else jobs) as workers:
            found = _score_files(truths, settings, peers, factors, workers)
    else:
        scenarios = [each for source in sources or ["quick"] for each in _load(source, detection)]
        runs = (_RUNS if sources else _QUICK_RUNS) if runs is None else runs
        with _workers(jobs) as workers:
            found = _score_scenarios(scenarios, peers, without, runs, seed or 0, factors, workers)
    _show(found, plot, as_json)


def _announce_compiling() -> None:
    from queuewatch.detectors.compiled import on_compile

    on_compile(lambda: note("Compiling for this machine, which happens once."))


def _score_alone(
    sources: Sequence[str],
    reading: "ReadOptions",
    settings: Settings,
    flows: bool,
    runs: int | None,
    seed: int,
    workers: "Workers",
) -> tuple[Any, tuple[list["Table"], str]]:
    """The result of one of the `_LONE_SUITES`, and its tables."""
    from queuewatch.sim.production import fleet, layout, real, scoring

    if runs is None:
        runs = fleet.QUEUES if sources[0] == "fleet" else scoring.RUNS
    if sources[0] == "fleet":
        young = fleet.evaluate_fleet(settings, workers, queues=runs, seed=seed)
        return young, layout.fleet_tables(young)
    if sources[0] == "real":
        feeds = _read_histories(sources[1:], reading)
        recorded = real.evaluate_real(feeds, settings, workers, flows=flows, runs=runs, seed=seed)
        return recorded, layout.real_tables(recorded)
    months = scoring.evaluate_production(
        settings=settings, flows=flows, runs=runs, seed=seed, workers=workers
    )
    return months, layout.production_tables(months)


def _read_histories(paths: Sequence[str], reading: "ReadOptions") -> dict[str, list["Feed"]]:
    from queuewatch.stream.files import read

    if not paths and (data := os.environ.get("QUEUEWATCH_DATA")):
        paths = sorted(map(str, Path(data, "real-queues").glob("*.csv*")))
    if not paths:
        raise InputError(
            "name the files to score, or set QUEUEWATCH_DATA to a folder with real-queues/*.csv"
        )
    recordings = {path: read(path, reading) for path in paths}
    print_notes([note for recording in recordings.values() for note in recording.notes])
    return {path: recording.feeds for path, recording in recordings.items()}


def _load(source: str, given: dict[str, Any]) -> list["Scenario"]:
    from queuewatch.sim.evaluation import SUITES, read_scenario

    if source in SUITES:
        # A new interval makes twins of the scenarios that differed only in that.
        return list(dict.fromkeys(replace(each, **given) for each in SUITES[source]))
    if source.lower().endswith(".toml"):
        return [read_scenario(source, given)]
    if source == "-" or Path(source).exists():
        raise InputError(
            f"{source}: say where its changes are, with --change, --change-column or --label-column"
        )
    names = ", ".join([*SUITES, *_LONE_SUITES])
    raise InputError(f"{source!r} is neither a file nor one of the suites {names}")


def _score_scenarios(
    scenarios: Sequence["Scenario"],
    peers: Sequence["Peer"],
    without: Sequence[str],
    runs: int,
    seed: int,
    factors: Sequence[float],
    workers: "Workers",
) -> "Curve":
    from queuewatch.sim.evaluation import evaluate
    from queuewatch.stream.detector import PARTS

    if len(factors) > 1 and all(each.queue.change is None for each in scenarios):
        raise InputError("--plot draws delays, and none of these scenarios has a change")
    texts = [each for text in without for each in (PARTS if text == "each" else [text])]
    parts = [[part.strip() for part in text.split(",")] for text in texts]
    scaled = {
        factor: [replace(s, false_alarm_every=s.false_alarm_every * factor) for s in scenarios]
        for factor in factors
    }
    return {
        factor: evaluate(each, peers, without=parts, runs=runs, seed=seed, workers=workers)
        for factor, each in scaled.items()
    }


def _moment(text: str, timezone: str) -> float:
    with suppress(InputError):
        return parse_duration(text)
    try:
        moment = datetime.fromisoformat(text.strip())
        return moment.replace(tzinfo=moment.tzinfo or find_zone(timezone)).timestamp()
    except (ValueError, OverflowError):
        raise InputError(
            f"--change {text!r} is not a time: write 2026-03-14T09:30 or a number of seconds"
        ) from None


def _read_files(
    paths: Sequence[str],
    reading: "ReadOptions",
    label_column: str | None,
    change_column: str | None,
    changes: Sequence[float],
    within: float | None,
) -> list["LabelledFeed"]:
    from queuewatch.sim.evaluation import changes_in, with_changes, with_labels
    from queuewatch.sim.evaluation.incidents import read_marked
    from queuewatch.stream.files import read

    if not paths:
        raise InputError("name the files to score")
    column = label_column or change_column
    truths = []
    for path in paths:
        recording, marks = (
            read_marked(path, column, reading) if column else (read(path, reading), None)
        )
        print_notes(recording.notes)
        for feed in recording.feeds:
            if len(paths) > 1:
                feed = replace(feed, name=f"{path}: {feed.name}" if recording.feeds[1:] else path)
            if marks and label_column:
                truths.append(with_labels(feed, marks, within))
            else:
                truths.append(with_changes(feed, changes_in(marks) if marks else changes, within))
    for time in changes:
        if not any(time in truth.starts for truth in truths):
            zone, times = reading.timezone, truths[0].feed.times
            raise InputError(
                f"the change at {format_time(time, zone)} is outside the data: {paths[0]} runs "
                f"from {format_time(times[0], zone)} to {format_time(times[-1], zone)}"
            )
    return truths


def _score_files(
    truths: Sequence["LabelledFeed"],
    settings: Settings,
    peers: Sequence["Peer"],
    factors: Sequence[float],
    workers: "Workers",
) -> "Curve":
    from queuewatch.sim.evaluation import evaluate_files

    every = settings.false_alarm_every or 7 * DAY
    scaled = {factor: replace(settings, false_alarm_every=every * factor) for factor in factors}
    return {
        factor: evaluate_files(truths, each, peers, workers)
        for factor, each in (scaled | {1: settings}).items()
    }


@contextmanager
def _workers(jobs: int | None) -> Iterator["Workers"]:
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    from queuewatch.sim.evaluation import Workers

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Starting", total=None)

        def advance(stage: str, done: int, total: int) -> None:
            if not done:
                bar.reset(task, description=escape(printable(stage)), total=total)
                if not console.is_terminal:
                    note(f"{stage} ...")
            bar.update(task, completed=done)

        with Workers(jobs, advance) as workers:
            yield workers


def _show(found: "Curve", plot: Path | None, as_json: bool) -> None:
    from queuewatch.sim.evaluation.tables import explained

    print_notes(found[1].notes)
    if as_json:
        others = [{"factor": f, **asdict(each)} for f, each in found.items() if f != 1]
        print_json(asdict(found[1]) | ({"curve": others} if others else {}))
    else:
        _print_tables(*explained(found[1]))
    if plot:
        from queuewatch.sim.evaluation.plot import draw_curves

        draw_curves(list(found.values())).savefig(plot)


def _print_tables(tables: Sequence["Table"], legend: str) -> None:
    for table in tables:
        _print_table(table)
    click.echo(legend)


def _print_table(table: "Table") -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table as RichTable

    drawn = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for title in table.header:
        drawn.add_column(title, overflow="fold")
    for row in table.rows:
        drawn.add_row(*map(printable, row))
    # In a pipe, one row stays on one line, for grep.
    width = None if sys.stdout.isatty() else 10_000
    console = Console(width=width, markup=False, highlight=False, emoji=False)
    console.print(table.title, style="bold")
    console.print(drawn, "")
