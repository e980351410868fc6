"""False alarms on simulated feeds that follow the clock, or wander from day to day.

Run as `python -m benchmarks.seasonal_feeds`; `--write` rewrites the table in docs/evaluation.md.
"""

import click
import numpy as np
from scipy.signal import lfilter

from benchmarks.tables import DOCS, extent, markdown, paragraph, rewrite
from queuewatch import Engine, Settings
from queuewatch.detectors.arrays import Floats
from queuewatch.stream.durations import DAY, MINUTE

WEEKS, RUNS, SEED = 6, 50, 2026
# Each feed is run without wander and with this much. The page shows the harder case.
WANDER = 0.1
MINUTES = np.arange(WEEKS * 7 * 1_440)
DAYS, HOURS = MINUTES // 1_440, MINUTES / 60 % 24
WAVE = 2 + 1.2 * np.sin(2 * np.pi * HOURS / 24)


def in_system(rng: np.random.Generator, rate: Floats) -> Floats:
    """Calls of three minutes on average, with a server for each."""
    arrivals = np.repeat(MINUTES, rng.poisson(rate))
    arrivals = np.sort(arrivals + rng.random(len(arrivals)))
    departures = np.sort(arrivals + rng.exponential(3, len(arrivals)))
    return (np.searchsorted(arrivals, MINUTES) - np.searchsorted(departures, MINUTES)).astype(float)


def office(rng: np.random.Generator, gain: Floats) -> Floats:
    working = (HOURS >= 8) & (HOURS < 18) & ((DAYS + rng.integers(7)) % 7 < 5)
    return in_system(rng, gain * np.where(working, 1.5 + np.sin((HOURS - 8) / 10 * np.pi), 0.02))


def drifting(rng: np.random.Generator, gain: Floats) -> Floats:
    drift = lfilter([1], [1, -0.999], rng.normal(0, 0.3, len(MINUTES)))
    return 100 * gain + drift + rng.normal(0, 3, len(MINUTES))


FEEDS = {
    "Calls in office hours, five days a week": office,
    "Calls on a daily wave": lambda rng, gain: in_system(rng, gain * WAVE),
    "A gauge on a daily wave": lambda rng, gain: rng.normal(100 * gain * WAVE, 10),
    "Calls with no pattern": lambda rng, gain: in_system(rng, 2 * gain),
    "A gauge that drifts over 17 hours": drifting,
}


def alarms_by_week(name: str, wander: float, runs: int) -> Floats:
    counts = np.zeros(WEEKS)
    for run in range(runs):
        rng = np.random.default_rng([SEED, run])
        values = FEEDS[name](rng, np.exp(wander * rng.normal(size=WEEKS * 7))[DAYS])
        events = Engine(Settings(false_alarm_every=7 * DAY)).feed("q", MINUTE * MINUTES, values)
        weeks = [int(event.time // (7 * DAY)) for event in events if event.type == "alarm"]
        counts += np.bincount(weeks, minlength=WEEKS)
    return counts / runs


@click.command()
@click.option("--runs", type=click.IntRange(1), default=RUNS, show_default=True)
@click.option("--write", is_flag=True, help="Rewrite the table in docs/evaluation.md.")
def main(runs: int, write: bool) -> None:
    """Count the alarms of each week, where one a week is asked for."""
    rows, spell = [], "{:.2f}".format
    for name in FEEDS:
        for wander in (0, WANDER):
            first, second, *later = alarms_by_week(name, wander, runs)
            rows.append([name, f"{wander:.0%}", first, second, np.mean(later)])
    header = ["Feed", "Wander", "Week 1", "Week 2", f"Weeks 3 to {WEEKS}"]
    click.echo(markdown(header, [[*row[:2], *map(spell, row[2:])] for row in rows]))
    if write:
        first, second, later = (extent(week, spell) for week in list(zip(*rows, strict=True))[2:])
        text = f"They raise {first} alarms in week 1, {second} in week 2, and {later} a week"
        text = paragraph(text, f"in weeks 3 to {WEEKS}. {runs} runs of each.")
        rewrite(DOCS / "evaluation.md", {"seasonal": text})


if __name__ == "__main__":
    main()
