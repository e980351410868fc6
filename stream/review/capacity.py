"""How many jobs a second a queue's consumers can do.

Completions equal arrivals until work waits, so capacity shows only while there is a backlog.
Without one, the highest rate that was seen is a lower bound.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from queuewatch.detectors.arrays import Floats
from queuewatch.stream.durations import DAY, HOUR
from queuewatch.stream.review.steps import Steps, running_total
from queuewatch.stream.review.waits import standing_jobs

# A rate is taken over a block of at least so many jobs, which leaves 5% to chance, and samples.
_BLOCK_JOBS, _BLOCK_STEPS = 400, 3
# Of jobs that were done while others waited, so few measure nothing, and so many are enough.
_FEWEST_JOBS, _ENOUGH_JOBS = 100, 2_000
_ROUNDS = 4
_MOSTLY = 0.7
# Rates within this share of each other are the same rate.
_SAME = 0.12
# Code and machines change, so only the latest days with a backlog count. Three span a weekend.
_LATEST_DAYS = 3
# A pool whose size has changed this often in a week is scaled automatically.
_SCALINGS = 7
# Unless asked otherwise, the consumers needed clear a backlog in so many seconds.
CATCH_UP = 300.0


@dataclass(frozen=True)
class Capacity:
    """Jobs a second.

    Attributes:
        error: Its standard error, as a share of it.
        measured: When work last waited long enough to show it. None if it is only a lower bound.
        each: The same for one consumer, if they are counted.
        consumers: How many it is for: those there are now, or the most of a pool that scales.
        scales: Whether the pool scales, so that more consumers may be had.
        standing: The jobs that never leave, and so are no backlog.
    """

    rate: float
    error: float
    measured: float | None
    each: float | None
    consumers: float | None
    scales: bool
    standing: float

    @property
    def is_lower_bound(self) -> bool:
        return self.measured is None or self.scales


def estimate_capacity(steps: Steps) -> Capacity | None:
    """None if nothing was completed."""
    counted = steps.consumers >= 0
    size, scales, effort = None, False, steps.spans
    if (steps.consumers > 0).any():
        pool = np.interp(steps.times, steps.times[counted], steps.consumers[counted])
        size, scales = _pool(steps.times[pool > 0], pool[pool > 0])
        effort = effort * (pool[:-1] + pool[1:]) / 2
    usable = ~np.isnan(steps.done) & (effort > 0)
    ends, done, effort = steps.times[1:][usable], steps.done[usable], effort[usable]
    if not done.any():
        return None

    standing = standing_jobs(steps)
    length, spans = steps.length - standing, steps.spans[usable]
    before, after, came = length[:-1][usable], length[1:][usable], steps.came[usable]
    working, refresh = _working(done, spans)
    service, pace = _service_time(done, spans, before), _highest(done, spans)
    # Which steps were busy depends on the capacity, so each estimate raises the bar for the next.
    for _ in range(_ROUNDS):
        held, can_do = 2 * pace * service, pace * np.maximum(spans, refresh)
        busy = working & _busy(before - held, after - held, came, can_do)
        recent = ends > _latest_days(ends[busy], done[busy])
        busy &= recent
        pace = max(pace, _ceiling(done[busy], spans[busy]))

    rate, measured = _highest(done[recent], effort[recent]), None
    ceiling, error = _ceiling(done[busy], effort[busy]), 0.01 + float(done[busy].sum() + 1) ** -0.5
    # It no longer holds once as much has been done with no work waiting.
    since = ends > ends[busy].max(initial=-np.inf)
    if rate < ceiling * (1 + _SAME) and _highest(done[since], effort[since]) < ceiling * (
        1 + error
    ):
        rate, measured = ceiling, float(ends[busy][-1])
    each, error = rate if size else None, error if measured else 0.0
    return Capacity(rate * (size or 1), error, measured, each, size, scales, standing)


def consumers_needed(arrival_rate: Floats, backlog: Floats, each: Floats, within: float) -> Floats:
    """To serve the arrivals, and also clear the backlog `within` so many seconds."""
    return (arrival_rate + np.maximum(backlog, 0) / within) / each


def _busy(before: Floats, after: Floats, came: Floats, can_do: Floats) -> NDArray[np.bool_]:
    """The steps in which no consumer was idle, from the jobs that waited at each end of them.

    No step is chosen by how it ended, which would favour the slow ones.
    """
    surely = before > can_do
    # Fewer will do while arrivals keep coming, if such steps do go on to end with jobs waiting.
    steady = np.minimum(came, np.roll(came, 1))
    likely = ~surely & (before > (can_do - steady).clip(0) + np.sqrt(2 * can_do))
    likely &= (after > 0)[likely].sum() > _MOSTLY * likely.sum()
    return np.asarray(surely | likely)


def _latest_days(ends: Floats, done: Floats) -> float:
    """When the latest days with a backlog began, and more of them if they hold few jobs."""
    if done.sum() <= _ENOUGH_JOBS:
        return -np.inf
    days_ago = (ends[-1] - ends) // DAY
    enough = days_ago[::-1][np.searchsorted(np.cumsum(done[::-1]), _ENOUGH_JOBS)]
    return float(ends[-1] - DAY * (max(np.unique(days_ago)[:_LATEST_DAYS][-1], enough) + 1))


def _pool(times: Floats, consumers: Floats) -> tuple[float, bool]:
    """The number of consumers to count on, and whether it scales."""
    hours = np.arange(times[-1], max(times[0], times[-1] - 7 * DAY) - 1, -HOUR)
    hourly = consumers[np.searchsorted(times, hours)]
    scales = np.count_nonzero(np.diff(hourly)) >= _SCALINGS
    # The last few samples decide, since the very last may catch a restart.
    return float(hourly.max() if scales else np.median(consumers[-9:])), bool(scales)


def _service_time(done: Floats, spans: Floats, length: Floats) -> float:
    """What a job takes when it is not held up, by Little's law. So long a stay is no backlog."""
    present, jobs = _in_blocks(length * spans, done, _FEWEST_JOBS / 2)
    return float(np.quantile(present / jobs, 0.1))


def _highest(done: Floats, effort: Floats) -> float:
    """A rate that was surely kept up, over any of several lengths of time."""
    highest = 0.0
    for scale in (1, 30) if done.any() else ():
        seconds, jobs = _in_blocks(effort, done, scale * _BLOCK_JOBS)
        rates = np.sort(np.maximum(jobs - 3 * np.sqrt(jobs), jobs / 2) / seconds)
        # One block alone may be a purge, or an offset that was moved.
        highest = max(highest, rates[-min(2, len(rates))])
    return float(highest)


def _ceiling(done: Floats, effort: Floats) -> float:
    """The rate at which completions level off in these steps with a backlog; 0 if they do not.

    Slower stretches are faults, and are left out.
    """
    if done.sum() < _FEWEST_JOBS:
        return 0.0
    seconds, jobs = _in_blocks(effort, done, _BLOCK_JOBS)
    rates = jobs / seconds
    rate = np.sort(rates)[-min(2, len(rates))]
    for _ in range(2 * _ROUNDS):
        top = rates > rate * (1 - _SAME - 1 / np.sqrt(jobs))
        rate = jobs[top].sum() / seconds[top].sum()
    return float(rate)


def _working(done: Floats, spans: Floats) -> tuple[NDArray[np.bool_], float]:
    """The steps outside stops of the consumers, and the usual time from completion to completion.

    Some sources show completions only now and then, so a stop is a pause that is unusually long.
    It includes the step in which it ended.
    """
    pause = running_total(np.sign(done))[:-1].astype(int)
    seconds, jobs = np.bincount(pause, spans)[pause], np.bincount(pause, done)[pause]
    usual = float(np.median(seconds[done > 0]))
    due = seconds * np.median(done[done > 0]) / usual
    return (jobs > 0) & ((seconds < 1.9 * usual) | (due < 10)), usual


def _in_blocks(amounts: Floats, done: Floats, jobs: float) -> tuple[Floats, Floats]:
    """Both summed over runs of steps that each end on a completion, and hold about so many."""
    total, at = np.cumsum(done), np.flatnonzero(done)
    at = at[len(at) % _BLOCK_STEPS + _BLOCK_STEPS - 1 :: _BLOCK_STEPS] if len(at) > 3 else at[-1:]
    # Counted from the end, so that what is left over joins the first block.
    at = at[np.diff((total[-1] - total[at]) // jobs, prepend=np.inf) < 0]
    starts = np.concatenate([[0], at[1:-1] + 1])
    return np.add.reduceat(amounts, starts), np.add.reduceat(done, starts)
