"""From samples at uneven times to points on a fixed grid.

A queue's length is a step function, so a point takes the last value before it. That is held for
`max_gap` at most: the points in a longer gap are missing. A feed that is sampled on a schedule
gives each sample to its nearest point instead, since its jitter would otherwise repeat some values
and skip others, and both distort a spectrum.
"""

import math

import numpy as np

from queuewatch.detectors.arrays import Floats, Record, record
from queuewatch.detectors.compiled import inline_routine, kernel, routine
from queuewatch.detectors.errors import InputError

SAMPLES_TO_INFER = 16
MOST_POINTS = 200_000_000  # That `resample` will allocate.

_HELD_INTERVALS = 4.5  # Three missed samples are bridged.
_HELD_GAPS = 3.0  # Or this many times the longest gaps at the start, if the feed is uneven.
_JITTER = 0.2  # Of the interval, within which a gap is on schedule.
_ROUND_UNITS = (86_400.0, 3_600.0, 60.0, 1.0, 0.1, 0.01, 0.001, 1e-4, 1e-5, 1e-6)
_MOST_PARTS = 200  # That the shortest gap of a sparse source is tried in.
_DIVISOR_SLACK = 0.01
_PHASE_GAIN = 0.1
_ON_THE_POINT = 1e-3  # Of the interval; covers the rounding of Unix times.

GRID = record(
    origin="f8",
    interval="f8",  # Zero until it is known.
    max_gap="f8",
    scheduled="?",
    phase="f8",  # How far a scheduled feed runs behind the grid, in intervals.
    next_point="i8",
    last_time="f8",
    last_value="f8",
    unplaced="?",  # No point has taken the last value yet.
)


@routine
def lay_grid(grid: Record, times: Floats, count: int, interval: float, sparse: bool) -> None:
    """Set up the grid from the first `count` times. `interval` is NaN unless it was given.

    A `sparse` source omits samples, so its interval is what all its gaps are multiples of.
    """
    gaps, size = np.empty(SAMPLES_TO_INFER), max(min(count, SAMPLES_TO_INFER) - 1, 1)
    for i in range(size):  # They are kept in ascending order.
        gaps[i] = times[i + 1] - times[i] if count > 1 else 1.0
        while i and gaps[i - 1] > gaps[i]:
            gaps[i - 1], gaps[i], i = gaps[i], gaps[i - 1], i - 1
    usual = gaps[(size - 1) // 2]
    longest = gaps[max(size - 3, (size - 1) // 2)]  # Two outages do not count.
    total = jitter = alike = trimmed = 0.0
    for i in range(size):
        trimmed += min(gaps[i], 2 * longest) / size
        if abs(gaps[i] - usual) <= _JITTER * usual:
            total, jitter, alike = total + gaps[i], max(jitter, abs(gaps[i] - usual)), alike + 1
    scheduled = sparse or alike >= 0.6 * size
    usual = total / alike if scheduled else trimmed
    doubt = jitter / math.sqrt(alike) + 1e-6 * usual if scheduled else usual / 4
    if sparse:
        usual = _common_divisor(gaps, size)
        doubt = _DIVISOR_SLACK * usual
    if math.isnan(interval):
        interval = _rounded(usual, doubt)
    grid.scheduled = sparse or (scheduled and abs(usual - interval) <= _JITTER * interval)
    grid.origin = grid.last_time = times[0]
    grid.interval, grid.last_value = interval, math.nan
    grid.max_gap = max(_HELD_INTERVALS * interval, _HELD_GAPS * (usual if scheduled else longest))


@routine
def _common_divisor(gaps: Floats, size: int) -> float:
    for parts in range(1, _MOST_PARTS):
        unit, misses = gaps[0] / parts, 0
        for i in range(size):
            multiple = np.rint(gaps[i] / unit)
            misses += abs(gaps[i] / unit - multiple) > _JITTER
            unit = gaps[i] / multiple  # A longer gap measures the unit better.
        if not misses:
            return float(unit)
    return float(gaps[0])


@routine
def _rounded(value: float, doubt: float) -> float:
    """The roundest duration within `doubt` of `value`."""
    for unit in _ROUND_UNITS:
        rounded = np.rint(value / unit) * unit
        if rounded > 0 and abs(rounded - value) <= doubt:
            return float(np.rint(rounded * 1e6) / 1e6)
    return max(value, 1e-9)


@inline_routine
def place_sample(grid: Record, time: float, value: float) -> tuple[int, int, bool]:
    """Take a later sample. Returns the points that it settles, in order.

    Those are the number that hold the previous value, the number that are missing, and whether
    the sample has a point of its own.
    """
    position = min((time - grid.origin) / grid.interval, 1e18)
    if grid.scheduled:
        point = math.floor(position - grid.phase + 0.5)
        grid.phase += _PHASE_GAIN * (position - grid.phase - point)
        if abs(grid.phase) > 0.75:
            grid.phase -= math.copysign(1.0, grid.phase)
        own = point >= grid.next_point
    else:
        point = math.ceil(position - _ON_THE_POINT)
        own = point >= grid.next_point and point - position <= _ON_THE_POINT
    passed = max(point - grid.next_point, 0)
    held = passed if time - grid.last_time <= grid.max_gap else min(passed, int(grid.unplaced))
    grid.next_point += passed + own
    grid.last_time, grid.last_value, grid.unplaced = time, value, not own
    return held, passed - held, own


def resample(
    times: Floats, values: Floats, interval: float | None = None
) -> tuple[float, float, Floats]:
    """The start, the interval and the points of sorted samples, with NaN in the gaps."""
    later = np.concatenate([[True], np.diff(times) > 0])[: len(times)]
    times, values = np.asarray(times, float)[later], np.asarray(values, float)[later]
    if not len(times):
        raise InputError("there are no samples")
    grid = np.zeros(1, GRID)[0]
    _lay(grid, times, math.nan if interval is None else float(interval))
    span = (times[-1] - times[0]) / grid["interval"]
    if span > MOST_POINTS:
        raise InputError(
            f"a grid of {grid['interval']:g} s would have {span:.3g} points, and the limit is "
            f"{MOST_POINTS:,}: give a longer --interval, or look for a wrong time"
        )
    points = np.full(int(span) + 3, np.nan)
    _fill(grid, times, values, points)
    return float(grid["origin"]), float(grid["interval"]), points[: grid["next_point"]]


@kernel
def _lay(grid: Record, times: Floats, interval: float) -> None:
    lay_grid(grid, times, len(times), interval, False)


@kernel
def _fill(grid: Record, times: Floats, values: Floats, points: Floats) -> None:
    for i in range(len(times)):
        first, before = grid.next_point, grid.last_value
        held, _, own = place_sample(grid, times[i], values[i])
        for point in range(first, first + held):
            points[point] = before
        if own:
            points[grid.next_point - 1] = values[i]
