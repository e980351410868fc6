"""From a recorded feed to evenly spaced samples, with a word on whatever that distorts."""

import math
from dataclasses import dataclass

import numpy as np

from queuewatch.detectors.analysis.batch_tests import SHORTEST_BATCH
from queuewatch.detectors.analysis.inputs import count_present, require_between
from queuewatch.detectors.arrays import Floats
from queuewatch.detectors.errors import InputError
from queuewatch.stream.durations import format_duration
from queuewatch.stream.files import Feed
from queuewatch.stream.timing.grid import resample

# The transforms need about 100 bytes for each point.
MOST_POINTS = 50_000_000
# A grid that we choose for an event log stays small enough to take seconds.
_MOST_CHOSEN_POINTS = 2**24
# Steps between two events, where no batches are needed: enough for three harmonics of service.
_STEPS_PER_EVENT = 4
# Morgan and Barton's limit on the chance that two events fall within one step (section 4.1).
_CROWDING = 0.05
# A fine grid would make any log look long. These give as many events as `spectrum` needs samples.
_FEWEST_ARRIVALS = 25
# A spacing within this share of the usual one is a scraper's jitter.
_JITTER = 0.25
# Spacings within this share of each other differ only as their times were rounded.
_ROUNDED_TIMES = 0.02
# Up to this share of odd spacings does not show in a spectrum.
_HARMLESS = 0.05


@dataclass(frozen=True, eq=False)
class Grid:
    """Evenly spaced values, with NaN in the gaps."""

    start: float
    interval: float
    values: Floats
    warnings: list[str]


def on_grid(feed: Feed, interval: float | None = None) -> Grid:
    """The feed on the engine's grid. An event log is counted afresh, and has no gaps."""
    span = _span(feed)
    if interval is not None:
        _require_room(feed, require_between("interval", interval, 0))
    if feed.arrivals is None or feed.departures is None:
        start, interval, values = resample(feed.times, feed.values, interval or _even_step(feed))
        _require_room(feed, interval)
        return Grid(start, interval, values, _distortions(feed, start, interval, values))
    fine = max(1 / (_STEPS_PER_EVENT * _event_rate(feed)), span / _MOST_CHOSEN_POINTS)
    start, interval = float(feed.times[0]), interval or float(f"{fine:.1g}")
    steps = start + interval * np.arange(int(round(span / interval, 6)))
    came, left = (
        np.searchsorted(each, steps, "right") for each in (feed.arrivals, feed.departures)
    )
    return Grid(start, interval, (came - left).astype(np.float64), [])


def on_one_grid(
    a: Feed, b: Feed, interval: float | None, batches: int
) -> tuple[Grid, Grid, list[str]]:
    """Both feeds at one spacing, so that a Fourier index is the same frequency in each."""
    warnings: list[str] = []
    sampled = [feed for feed in (a, b) if feed.arrivals is None]
    if interval is None and not sampled:
        interval, warnings = _spacing_for_logs(a, b, batches)
    elif interval is None:
        own = [on_grid(feed).interval for feed in sampled]
        interval = max(own)
        if interval > (1 + _JITTER) * min(own):
            warnings.append(
                f"The sampling differs, {a.name} every {format_duration(own[0])} and {b.name} "
                f"every {format_duration(own[1])}: both are compared at the wider spacing."
            )
    first, second = on_grid(a, interval), on_grid(b, interval)
    return first, second, [*warnings, *first.warnings, *second.warnings]


def within(times: Floats, feed: Feed) -> Floats:
    """Those of a log's arrivals or departures that fall in the feed's own period."""
    return np.extract((times >= feed.times[0]) & (times <= feed.times[-1]), times)


def crowding(rate: float, interval: float) -> float:
    """The chance that the next event comes within `interval`."""
    return -math.expm1(-rate * interval)


def steps_per_batch(batch_duration: float, rate: float) -> int:
    """The least power of two that keeps `crowding` within the paper's limit."""
    needed = batch_duration * rate / -math.log1p(-_CROWDING)
    return 1 << max(math.ceil(math.log2(needed)), 0)


def _spacing_for_logs(a: Feed, b: Feed, batches: int) -> tuple[float, list[str]]:
    rate = max(_event_rate(a), _event_rate(b))
    shorter, longer = sorted((_span(a), _span(b)))
    steps = wanted = max(steps_per_batch(shorter / batches, rate), SHORTEST_BATCH)
    while steps > SHORTEST_BATCH and batches * steps * longer / shorter > _MOST_CHOSEN_POINTS:
        steps //= 2
    interval = shorter / (batches * steps)
    crowded = (
        f"The logs are too long for a grid that separates their events: "
        f"{crowding(rate, interval):.0%} share a step. The tests hold, with less power."
    )
    return interval, [crowded] if steps < wanted else []


def _span(feed: Feed) -> float:
    return float(feed.times[-1] - feed.times[0]) if len(feed.times) else 0.0


def _even_step(feed: Feed) -> float | None:
    """The spacing of an even feed. The engine would round it, and now and then repeat a value."""
    spacings = np.diff(feed.times)
    if len(spacings) and np.ptp(spacings) < _ROUNDED_TIMES * spacings.min():
        return float(f"{_span(feed) / len(spacings):.9g}")
    return None


def _require_room(feed: Feed, interval: float) -> None:
    if _span(feed) > MOST_POINTS * interval:
        raise InputError(
            f"{feed.name} would have {_span(feed) / interval:.3g} points and the limit is "
            f"{MOST_POINTS:,}: use a wider --interval, or look for a wrong time"
        )


def _event_rate(log: Feed) -> float:
    """Events per unit of time while the system is busy: lambda + mu for one server."""
    arrivals, departures = (
        len(within(times, log)) if times is not None and _span(log) else 0
        for times in (log.arrivals, log.departures)
    )
    if arrivals < _FEWEST_ARRIVALS:
        raise InputError(
            f"{log.name} is too short: it has {arrivals} arrivals and at least "
            f"{_FEWEST_ARRIVALS}, at different times, are needed"
        )
    busy = float(np.diff(log.times)[log.values[:-1] > 0].sum())
    return arrivals / _span(log) + (departures / busy if busy else 0.0)


def _distortions(feed: Feed, start: float, interval: float, values: Floats) -> list[str]:
    spacings = np.diff(feed.times)
    middles = np.rint((feed.times[:-1] + spacings / 2 - start) / interval).astype(np.int64)
    bridged = ~np.isnan(values.take(middles, mode="clip"))
    found = _unevenness(feed.name, spacings[bridged & (spacings > 0)], interval)
    if missing := len(values) - count_present(values):
        found.append(
            f"{feed.name} has gaps: {missing:,} of {len(values):,} points are missing and left out."
        )
    return found


def _unevenness(name: str, spacings: Floats, interval: float) -> list[str]:
    """Values that are held over several points are what distorts a spectrum."""
    if not len(spacings) or np.mean(spacings > (1 + _JITTER) * interval) <= _HARMLESS:
        return []
    usual, step = float(np.median(spacings)), format_duration(interval)
    odd = float(np.mean(np.abs(spacings - usual) > _JITTER * usual))
    if odd <= _HARMLESS:
        return [
            f"{name} is sampled every {format_duration(usual)}, so a grid of {step} repeats its "
            "values and distorts high frequencies. An --interval at least that wide is needed."
        ]
    wide = format_duration(float(np.quantile(spacings, 1 - _HARMLESS / 5)))
    return [
        f"{name} is unevenly sampled: {odd:.0%} of its spacings are far from the usual "
        f"{format_duration(usual)}. Its last value is held on a grid of {step}, which distorts "
        f"high frequencies. Evenly spaced samples are needed, or --interval {wide}."
    ]
