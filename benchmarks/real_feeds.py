"""queuewatch on real feeds, with no setting but the time between false alarms.

The feeds are not part of the project. QUEUEWATCH_DATA names their folder, and
docs/evaluation.md says where each comes from.
"""

import os
from datetime import UTC, datetime
from pathlib import Path

import click
import numpy as np

from benchmarks.detection import SEED, as_markdown
from benchmarks.recorded_faults import broker_faults, flink_outages
from benchmarks.tables import extent, markdown, paragraph, show
from queuewatch.sim.evaluation import (
    Workers,
    changes_in,
    evaluate_files,
    with_changes,
)
from queuewatch.sim.evaluation.labelled import events_of
from queuewatch.sim.production.layout import real_tables
from queuewatch.sim.production.real import evaluate_real
from queuewatch.stream.durations import DAY, HOUR, format_duration
from queuewatch.stream.events import Event
from queuewatch.stream.files import Feed, ReadOptions, read
from queuewatch.stream.settings import Settings

WEEKLY = Settings(false_alarm_every=7 * DAY)
# A week is seven samples of a daily feed.
YEARLY = Settings(false_alarm_every=365 * DAY)
# The bank's full days are Sunday to Thursday.
WORKING_DAYS = (18, 19, 20, 21, 24, 25, 26, 27, 28, 31)
ALTERATIONS = "half the calls dropped", "calls twice as long", "the calls unaltered"
# Backlogs planted in each of the real queues.
PLANTED = 30


def at(year: int, month: int, day: int, hour: int = 0) -> float:
    return datetime(year, month, day, hour, tzinfo=UTC).timestamp()


def clock(time: float) -> str:
    return f"{datetime.fromtimestamp(time, UTC):%a %Y-%m-%d %H:%M}"


def alarms_of(feed: Feed, settings: Settings = WEEKLY) -> list[Event]:
    return [event for event in events_of(feed, settings) if event.type == "alarm"]


def real_queues(data: Path, jobs: int | None) -> dict[str, str]:
    """The suite `real`, from the length alone and then with the counters that there are."""
    paths = sorted(data.glob("real-queues/*.csv*"))
    recordings = {path.name.partition(".")[0]: read(path).feeds for path in paths}
    with Workers(jobs) as workers:
        alone, counted = (
            evaluate_real(recordings, Settings(), workers, flows=flows, runs=PLANTED, seed=SEED)
            for flows in (False, True)
        )
    [table], _ = real_tables(alone)
    [with_counts], _ = real_tables(counted)
    click.echo(f"With counts\n\n{as_markdown(with_counts)}\n")
    table.rows.append(["All, with counts", *with_counts.rows[-1][1:]])
    return {"real-queues": as_markdown(table)}


def call_centre(data: Path, seed: int) -> dict[str, str]:
    events = events_of(read(data / "call-centre/january.csv").feeds[0], WEEKLY)
    alarms = [event for event in events if event.type == "alarm"]
    outage = [
        f"{event.type} at {clock(event.time)}"
        for event in events
        if at(1999, 1, 11) <= event.time < at(1999, 1, 13)
        and (event.type in ("stale", "stuck") or (event.type, event.direction) == ("alarm", "down"))
    ]
    later = sum(alarm.time >= at(1999, 1, 15) for alarm in alarms)
    text = paragraph(
        f"The month has {len(alarms)} alarms, {later} of them after day 14.",
        f"The two days without calls get {f'their first {outage[0]}' if outage else 'no event'}.",
        f"An alarm comes {'; '.join(altered_calls(data, seed))}.",
    )
    return {"call-centre": text}


def altered_calls(data: Path, seed: int) -> list[str]:
    """From 08:00 on one day, drop half the calls or double their length. Also change nothing.

    Prints each day's first alarms, and returns a phrase for each alteration.
    """
    log = data / "call-centre/january-calls.csv"
    calls = np.loadtxt(log, dtype="datetime64[s]", delimiter=",", skiprows=1).astype(np.float64)
    arrivals, departures = calls[:, 0], calls[:, 1]
    rng = np.random.default_rng(seed)
    rows, delays = [], [[] for _ in ALTERATIONS]
    for day in WORKING_DAYS:
        start = at(1999, 1, day, 8)
        times = np.arange(at(1999, 1, 1), start + 8 * HOUR + 1, 60)
        later = arrivals >= start
        kept = ~later | (rng.random(len(calls)) < 0.5)
        row = [clock(start)[:14]]
        for number, (came, left) in enumerate(
            [
                (arrivals[kept], departures[kept]),
                (arrivals, departures + later * (departures - arrivals)),
                (arrivals, departures),
            ]
        ):
            entered, gone = (np.searchsorted(np.sort(t), times, "right") for t in (came, left))
            feed = Feed("calls", times, (entered - gone).astype(np.float64))
            first = next((alarm for alarm in alarms_of(feed) if alarm.time >= start), None)
            if first:
                delays[number].append(first.time - start)
            row.append(f"{format_duration(first.time - start)}, {first.direction}" if first else "")
        rows.append(row)
    click.echo(markdown(["Day", *ALTERATIONS], rows) + "\n")
    summary = []
    for alteration, found in zip(ALTERATIONS, delays, strict=True):
        after = f", after {extent(found, format_duration)}" if found else ""
        summary.append(f"on {len(found)} days with {alteration}{after}")
    return summary


def validators(data: Path) -> dict[str, str]:
    options = ReadOptions(time_column="date", columns=("exit_queue",))
    feed = read(data / "validator-queue/historical_data.json", options).feeds[0]
    alarms = alarms_of(feed, YEARLY)
    sentences = []
    for jump in (at(2024, 1, 4), at(2025, 9, 9)):
        soon = [a for a in alarms if jump <= a.time <= jump + 7 * DAY and a.direction == "up"]
        result = f"an alarm on {clock(soon[0].time)[4:14]}" if soon else "no alarm within 7 days"
        sentences.append(f"The jump after {clock(jump)[4:14]} gets {result}.")
    sentences.append(f"There are {len(alarms)} alarms in {np.ptp(feed.times) / DAY:.0f} days.")
    return {"validators": paragraph(*sentences)}


def kafka(data: Path) -> dict[str, str]:
    """A rescale stops the job for a while, so the lag should rise within a few minutes."""
    rows, found, total = [], 0, 0
    for path in sorted(data.glob("kafka-lag/*.csv")):
        options = ReadOptions(time_column="timestamp", columns=("lag", "taskmanager"))
        feeds = {feed.name: feed for feed in read(path, options).feeds}
        lag, rescales = feeds["lag"], changes_in(feeds["taskmanager"])
        score = evaluate_files([with_changes(lag, rescales, 300)], WEEKLY).overall[0]
        minutes = [
            ", ".join(f"{(time - lag.times[0]) / 60:.0f}" for time in times) or "none"
            for times in (rescales, [alarm.time for alarm in alarms_of(lag)])
        ]
        rows.append([path.stem, *minutes, f"{score.found} of {score.incidents}"])
        found, total = found + score.found, total + score.incidents
    header = ["Run", "Rescales, at minute", "Alarms, at minute", "Rescales with an alarm within 5m"]
    click.echo(markdown(header, rows) + "\n")
    return {"kafka": f"{found} of {total} rescales get an alarm within 5 minutes."}


PARTS = ("queues", "flink-outages", "brokers", "call-centre", "validators", "kafka")


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(PARTS))
@click.option("--seed", default=0, help="Chooses the calls that are dropped.")
@click.option("--jobs", type=click.IntRange(1), help="Processes. [default: all cores]")
@click.option("--write", is_flag=True, help="Rewrite the tables of docs/evaluation.md.")
def main(parts: tuple[str, ...], seed: int, jobs: int | None, write: bool) -> None:
    """Measure the PARTS named, or all of them."""
    data = Path(os.environ.get("QUEUEWATCH_DATA", ""))
    if not os.environ.get("QUEUEWATCH_DATA") or not data.is_dir():
        click.echo("Skipped: set QUEUEWATCH_DATA to the folder of real feeds.", err=True)
        return
    measures = {
        "queues": lambda data: real_queues(data, jobs),
        "flink-outages": flink_outages,
        "brokers": broker_faults,
        "call-centre": lambda data: call_centre(data, seed),
        "validators": validators,
        "kafka": kafka,
    }
    for part in parts or PARTS:
        tables = measures[part](data)
        show(tables, "evaluation.md", write=write)


if __name__ == "__main__":
    main()
