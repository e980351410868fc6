"""The suite `fleet`: many queues from their first sample on, as a new user meets them."""

from dataclasses import dataclass, replace

import numpy as np

from queuewatch.sim.evaluation.workers import Workers
from queuewatch.sim.production.model import EPOCH, Fault, Queue
from queuewatch.sim.production.pages import pages_in, share_in_alarm
from queuewatch.sim.production.scoring import require_runs
from queuewatch.sim.production.shapes import SHAPES, WEEK, Shape
from queuewatch.sim.production.trials import LASTS, Trial, feed_samples
from queuewatch.stream.durations import DAY, HOUR
from queuewatch.stream.engine import Engine
from queuewatch.stream.settings import Settings

QUEUES = 300
# In seconds from a stream's first sample.
PERIODS = {"day 1": (0, DAY), "week 1": (0, WEEK), "week 3": (2 * WEEK, 3 * WEEK)}
_OUTAGE_AFTER = 3 * HOUR, 20 * HOUR


@dataclass(frozen=True)
class PeriodScore:
    """The whole healthy fleet's pages in one period, and its mean number of open incidents."""

    period: str
    pages: float
    critical: float
    open_at_once: float


@dataclass(frozen=True)
class OutageScore:
    """The seconds within which 9 in 10 first-day outages page, and are critical. None is never."""

    flows: bool
    page: float | None
    critical: float | None


@dataclass(frozen=True)
class FleetEvaluation:
    queues: int
    seed: int
    periods: list[PeriodScore]
    outages: list[OutageScore]


def evaluate_fleet(
    settings: Settings, workers: Workers, *, queues: int = QUEUES, seed: int = 0
) -> FleetEvaluation:
    """Score a fleet of varied queues, of which two in three have both counters."""
    require_runs(queues)
    fleet = [Trial("fleet", _varied(seed, n), seed, n, settings, n % 3 > 0) for n in range(queues)]
    totals = np.sum(workers.map("Three healthy weeks", _healthy_weeks, fleet), axis=0)
    periods = [PeriodScore(name, *row) for name, row in zip(PERIODS, totals.tolist(), strict=True)]
    outages = []
    for flows in (False, True):
        trials = [replace(trial, flows=flows) for trial in fleet]
        delays = workers.map("An outage on the first day", _first_outage, trials)
        most = np.quantile(delays, 0.9, axis=0, method="inverted_cdf").tolist()
        outages.append(OutageScore(flows, *(delay if delay < LASTS else None for delay in most)))
    return FleetEvaluation(queues, seed, periods, outages)


def _varied(seed: int, number: int) -> Shape:
    """One of `SHAPES`, up to ten times larger or smaller, with nights and job times of its own."""
    rng = np.random.default_rng([seed, number])
    shape, size = list(SHAPES.values())[rng.integers(len(SHAPES))], 10 ** rng.uniform(-1, 1)
    return replace(
        shape,
        rate=size * shape.rate,
        scales_at=size * shape.scales_at,
        night=rng.uniform(0.1, 0.8),
        weekend=rng.uniform(0.2, 1),
        jobs=tuple(replace(job, at=rng.uniform(0, job.every)) for job in shape.jobs),
    )


def _healthy_weeks(trial: Trial) -> list[tuple[int, int, float]]:
    """Pages, critical pages and the share in alarm, for each of `PERIODS`."""
    born = EPOCH + np.random.default_rng([*trial.chance(), 1]).uniform(0, WEEK)
    samples = Queue(trial.shape, 4 * 7, trial.chance()).run()
    life = slice(*np.searchsorted(samples.time, [born, born + 3 * WEEK]))
    events, rows = feed_samples(Engine(trial.settings), samples, trial.flows, life), []
    for start, end in PERIODS.values():
        pages = [page.severity for page in pages_in(events, born + start, born + end)]
        share = share_in_alarm(events, born + start, born + end)
        rows.append((len(pages), pages.count("critical"), share))
    return rows


def _first_outage(trial: Trial) -> list[float]:
    """The seconds from the consumers' stop to a page and to a critical one, or `LASTS`."""
    rng = np.random.default_rng([*trial.chance(), 2])
    born = rng.uniform(0, DAY)
    stop = born + rng.uniform(*_OUTAGE_AFTER)
    # With less than a job a second, a stop may not show for a long time.
    busy = replace(trial.shape, rate=max(trial.shape.rate, 1))
    samples = Queue(busy, 2, trial.chance()).run(Fault("consumers_stopped", stop, LASTS))
    life = slice(*np.searchsorted(samples.time - EPOCH, [born, stop + LASTS]))
    pages = pages_in(feed_samples(Engine(trial.settings), samples, trial.flows, life), EPOCH + stop)
    critical = [page for page in pages if page.severity == "critical"]
    return [found[0].time - EPOCH - stop if found else LASTS for found in (pages, critical)]
