"""Simulated feeds with spikes of their own: the false alarms, and the incidents still found.

Run as `python -m benchmarks.spiky_feeds`; `--write` rewrites the table in docs/evaluation.md.
"""

from collections.abc import Callable

import click
import numpy as np
from scipy.signal import lfilter

from benchmarks.tables import DOCS, extent, markdown, rewrite
from queuewatch import Engine, Settings
from queuewatch.detectors.arrays import Floats
from queuewatch.stream.durations import DAY, MINUTE

WEEKS, RUNS, SEED = 5, 50, 2028
A_DAY, A_WEEK = 1_440, 7 * 1_440
SAMPLES = WEEKS * A_WEEK
LEVEL, NOISE = 1_000, 10
Feed = Callable[[np.random.Generator], Floats]


def plain(rng: np.random.Generator) -> Floats:
    return rng.normal(LEVEL, NOISE, SAMPLES)


def spikes(each_day: float, least: float, most: float) -> Feed:
    """Spikes at random times, whose heights lie between these multiples of the noise."""

    def feed(rng: np.random.Generator) -> Floats:
        heights = NOISE * rng.uniform(least, most, SAMPLES)
        return plain(rng) + heights * (rng.random(SAMPLES) < each_day / A_DAY)

    return feed


def bursts(rng: np.random.Generator) -> Floats:
    """Twelve a day, which die away over some minutes."""
    starts = rng.exponential(10 * NOISE, SAMPLES) * (rng.random(SAMPLES) < 12 / A_DAY)
    return plain(rng) + lfilter([1], [1, -0.7], starts)


FEEDS: dict[str, Feed] = {
    "Normal noise": plain,
    "Student's t, 3 degrees": lambda rng: LEVEL + NOISE * rng.standard_t(3, SAMPLES),
    "Lognormal, sigma 1": lambda rng: LEVEL + NOISE * rng.lognormal(0, 1, SAMPLES),
    "Pareto, index 2": lambda rng: LEVEL + NOISE * rng.pareto(2, SAMPLES),
    "24 spikes a day, of 4": spikes(24, 4, 4),
    "24 spikes a day, of 10": spikes(24, 10, 10),
    "24 spikes a day, of 40": spikes(24, 40, 40),
    "24 spikes a day, of 5 to 50": spikes(24, 5, 50),
    "4 spikes a day, of 40": spikes(4, 40, 40),
    "12 bursts a day, of 10 on average": bursts,
}
# What is added to consecutive samples, in multiples of the noise.
INCIDENTS = {
    "Spike of 20": [20],
    "Spike of 200": [200],
    "Dip of 20": [-20],
    "Climb to 20 in three steps": [7, 14, 20, 14, 7],
}


def alarm_samples(values: Floats) -> Floats:
    engine = Engine(Settings(false_alarm_every=7 * DAY))
    events = engine.feed("q", MINUTE * np.arange(len(values)), values)
    return np.array([event.time / MINUTE for event in events if event.type == "alarm"])


def is_found(values: Floats, incident: list[int], start: int) -> bool:
    altered = values[: start + len(incident) + 1].copy()
    altered[start:-1] += NOISE * np.array(incident)
    return bool(np.any(alarm_samples(altered) >= start))


def measure(feed: Feed, runs: int, seed: int) -> list[float]:
    """Alarms a week, in the first and later, then the share found of each incident."""
    first = later = 0
    found = np.zeros(len(INCIDENTS))
    for run in range(runs):
        rng = np.random.default_rng([seed, run])
        values, start = feed(rng), int(rng.integers(A_WEEK, SAMPLES - A_DAY))
        raised = alarm_samples(values)
        first, later = first + np.sum(raised < A_WEEK), later + np.sum(raised >= A_WEEK)
        found += [is_found(values, incident, start) for incident in INCIDENTS.values()]
    return [count / runs for count in (first, later / (WEEKS - 1), *found)]


def table(groups: dict[str, list[list[float]]]) -> str:
    """A row for each group of feeds, with the lowest and the highest of their figures."""
    header = ["Feed", "Alarms in week 1", f"A week, in weeks 2 to {WEEKS}", *INCIDENTS]
    spellings = 2 * ["{:.2f}".format] + len(INCIDENTS) * ["{:.0%}".format]
    rows = [
        [name, *map(extent, zip(*feeds, strict=True), spellings)] for name, feeds in groups.items()
    ]
    return markdown(header, rows)


@click.command()
@click.option("--runs", type=click.IntRange(1), default=RUNS, show_default=True)
@click.option("--seed", default=SEED, show_default=True)
@click.option("--write", is_flag=True, help="Rewrite the table in docs/evaluation.md.")
def main(runs: int, seed: int, write: bool) -> None:
    """Count the alarms a week, where one is asked for. Then add one incident to each feed."""
    measured = {name: [measure(feed, runs, seed)] for name, feed in FEEDS.items()}
    click.echo(table(measured))
    if write:
        [normal], *others = measured.values()
        spiky = [figures for [figures] in others]
        summary = table({"Normal noise": [normal], f"The {len(spiky)} spiky feeds": spiky})
        text = f"{summary}\n\n{runs} runs of each, with seed {seed}."
        rewrite(DOCS / "evaluation.md", {"spiky": text})


if __name__ == "__main__":
    main()
