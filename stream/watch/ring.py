"""The ring buffer of a stream's latest steps, and the statistics of a window in it."""

import math

import numpy as np

from queuewatch.detectors.arrays import Record, record
from queuewatch.detectors.compiled import inline_routine, routine
from queuewatch.detectors.statistics import FEWEST_MOVES, SHORTEST_SHAPED
from queuewatch.detectors.wafm import transform, wafm

# A multiple of every window's length, so that no window wraps around.
CAPACITY = 128

RING = record(
    written="i8",  # First, so that it is fetched ahead with the fields before the ring.
    level=("f8", CAPACITY),  # The value before the step.
    step=("f8", CAPACITY),
    index=("i8", CAPACITY),  # The sample that the step leads to.
)


@inline_routine
def push(ring: Record, level: float, step: float, index: int) -> None:
    at = np.uint64(ring.written & (CAPACITY - 1))
    ring.level[at], ring.step[at], ring.index[at] = level, step, index
    ring.written += 1


@inline_routine
def step_at(ring: Record, back: int) -> int:
    """Where the step is that came `back` before the last."""
    return int((ring.written - 1 - back) & (CAPACITY - 1))


@routine
def recent_mean(ring: Record, samples: int, otherwise: float) -> float:
    count, total = min(samples, ring.written, CAPACITY), 0.0
    for back in range(count):
        at = step_at(ring, back)
        total += ring.level[at] + ring.step[at]
    return total / count if count > 0 else otherwise


@routine
def slope(ring: Record, steps: int) -> float:
    """The growth in a sample, by least squares over the last steps. NaN if there are none."""
    count = min(max(steps, 1), ring.written, CAPACITY)
    if not count:
        return math.nan
    first = step_at(ring, count - 1)
    x = y = xx = xy = 0.0  # Counted from the point before the first step.
    for back in range(count):
        at = step_at(ring, back)
        time = float(ring.index[at] - ring.index[first] + 1)
        rise = ring.level[at] + ring.step[at] - ring.level[first]
        x, y, xx, xy = x + time, y + rise, xx + time * time, xy + time * rise
    return (xy - x * y / (count + 1)) / (xx - x * x / (count + 1))


@routine
def measure(ring: Record, start: int, plan: Record, spectrum: Record, window: Record) -> None:
    """Fill in the statistics of the window that begins at `start`."""
    size, first = plan.window, ring.level[start]
    above = drift = energy = still = 0.0
    for i in range(np.uint64(start), np.uint64(start + size)):
        step, height = ring.step[i], ring.level[i] - first
        above += height
        drift += step
        energy += step * step
        still += 1.0 if step == 0 else 0.0
    window.mean = first + (above + drift) / size
    window.drift, window.energy, window.stillness = drift / size, energy / size, still / size
    transform(ring.step, start, size, spectrum)
    window.wafm = wafm(spectrum, size, plan.traffic_band[0], plan.traffic_band[1])
    slow = wafm(spectrum, size, plan.slow_band[0], plan.slow_band[1])
    lively = window.wafm > 0 and size >= SHORTEST_SHAPED and size - still >= FEWEST_MOVES
    window.band_ratio = slow / window.wafm if lively else math.nan
