"""The suite `real`: weeks of recorded queues that nobody has labelled, beside the static rule.

A copy of the engine is given a backlog on top of the recording, so that a delay is known.
"""

from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass
from functools import partial

import numpy as np

from queuewatch.detectors.arrays import Floats
from queuewatch.detectors.errors import InputError
from queuewatch.sim.evaluation.workers import Workers
from queuewatch.sim.production import static_rule
from queuewatch.sim.production.pages import pages_in, share_in_alarm
from queuewatch.sim.production.scoring import RUNS, require_runs
from queuewatch.sim.production.shapes import WEEK
from queuewatch.stream.durations import HOUR
from queuewatch.stream.engine import Engine
from queuewatch.stream.events import Event
from queuewatch.stream.files import Feed
from queuewatch.stream.settings import Settings

# A stream is not scored for this long, and each moment is judged by as much of its past.
PAST = 2 * WEEK
# In samples: how long a planted backlog grows, what a miss counts as, and the rule's Ys.
RAMP, MISS, HOLDS = 24, 48, (0, 1, 3, 7, 15)


@dataclass(frozen=True)
class RealScore:
    """One recording. Pages are for a stream and week, and delays are geometric means in samples.

    Attributes:
        needless: Upward pages after which the queue stayed small or usual for 12 hours.
        in_alarm: The share of the time with a warning or critical incident open.
        found: The share of planted backlogs that paged while they grew.
    """

    recording: str
    streams: int
    pages: float
    critical: float
    needless: float
    in_alarm: float
    found: float
    delay: float
    rule_delay: float


@dataclass(frozen=True)
class RealEvaluation:
    """In `overall`, each recording weighs the same."""

    runs: int
    seed: int
    flows: bool
    recordings: list[RealScore]
    overall: RealScore


def evaluate_real(
    recordings: Mapping[str, Sequence[Feed]],
    settings: Settings,
    workers: Workers,
    *,
    flows: bool = False,
    runs: int = RUNS,
    seed: int = 0,
) -> RealEvaluation:
    """Score the streams that last over three weeks, and plant `runs` backlogs in each."""
    require_runs(runs)
    scores = []
    for name, feeds in recordings.items():
        tasks = [
            (feed if flows else Feed(feed.name, feed.times, feed.values), [seed, number])
            for number, feed in enumerate(feeds)
            if np.ptp(feed.times) > PAST + WEEK and len(_places(feed.times))
        ]
        if not tasks:
            raise InputError(f"{name}: no stream has over three weeks of samples, a few each day")
        counts, delays = zip(
            *workers.map(name, partial(_watch, settings, runs), tasks), strict=True
        )
        weeks, *totals = np.sum(counts, axis=0).tolist()
        table = np.vstack(delays)
        ours, *rules = np.exp(np.log(table).mean(axis=0)).tolist()
        found = float(np.mean(table[:, 0] < MISS))
        figures = [*(total / weeks for total in totals), found, ours, min(rules)]
        scores.append(RealScore(name, len(tasks), *figures))
    means = np.mean([astuple(score)[2:] for score in scores], axis=0).tolist()
    overall = RealScore("All", sum(score.streams for score in scores), *means)
    return RealEvaluation(runs, seed, flows, scores, overall)


def _places(times: Floats) -> list[int]:
    """The samples with enough of a past before them, and room for a ramp after them."""
    enough = np.arange(len(times)) - np.searchsorted(times, times - PAST) >= RAMP
    return np.flatnonzero((enough & (times >= times[0] + PAST))[:-RAMP]).tolist()


def _watch(
    settings: Settings, runs: int, task: tuple[Feed, list[int]]
) -> tuple[list[float], list[list[int]]]:
    """Weeks scored, the three counts of pages and weeks in alarm; and each backlog's delays."""
    (feed, seed), engine, fed = task, Engine(settings), 0
    events, delays = [], []
    for at in np.sort(np.random.default_rng(seed).choice(_places(feed.times), runs)).tolist():
        events += _feed(engine, feed, slice(fed, at))
        delays.append(_plant(Engine(settings), engine.dump(feed.name), feed, at))
        fed = at
    events += _feed(engine, feed, slice(fed, None)) + engine.finish(feed.name)
    start, end = feed.times[0] + PAST, feed.times[-1]
    pages, weeks = pages_in(events, start), (end - start) / WEEK
    critical = sum(page.severity == "critical" for page in pages)
    needless = sum(page.direction == "up" and _stays_usual(feed, page.time) for page in pages)
    in_alarm = weeks * share_in_alarm(events, start, end)
    return [weeks, len(pages), critical, needless, in_alarm], delays


def _feed(engine: Engine, feed: Feed, part: slice, extra: Floats | float = 0.0) -> list[Event]:
    """Feed `part` with its counters, as if `extra` more jobs had arrived and were waiting."""
    added = {"arrived": extra, "completed": 0.0}
    flows = {role: feed.flows[role][part] + added[role] for role in added.keys() & feed.flows}
    return engine.feed(feed.name, feed.times[part], feed.values[part] + extra, np.nan, **flows)


def _plant(copy: Engine, state: bytes, feed: Feed, at: int) -> list[int]:
    """Our delay and then each rule's, on a backlog that begins at the sample `at`."""
    first, during = np.searchsorted(feed.times, feed.times[at] - PAST), slice(at, at + RAMP)
    past = feed.values[first:at]
    extra = np.linspace(0, 3 * np.quantile(past, 0.99) + 15, RAMP + 1)[1:].round()
    copy.load(feed.name, state)
    events = _feed(copy, feed, during, extra) + copy.finish(feed.name)
    told = [page.time for page in pages_in(events, feed.times[at]) if page.direction == "up"]
    fired = [np.searchsorted(feed.times[during], told).clip(max=RAMP - 1)]
    lengths = np.append(past, feed.values[during] + extra)
    for hold in HOLDS:
        lowest = static_rule.lowest_over(lengths, hold)[-RAMP:]
        fired.append(np.flatnonzero(lowest > static_rule.fit_height(past, hold)))
    return [int(samples[0]) + 1 if len(samples) else MISS for samples in fired]


def _stays_usual(feed: Feed, time: float) -> bool:
    """Whether the queue stays under 5, or under its past's 95th percentile, for 12 hours."""
    first, now, last = np.searchsorted(feed.times, [time - PAST, time, time + 12 * HOUR])
    usual = np.quantile(feed.values[first:now], 0.95) if now > first else 0
    return bool(feed.values[now - 1 : last + 1].max() < max(usual, 5))
