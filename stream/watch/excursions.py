"""A step, seen from the level of the few samples before it.

From there a step leads out into a spike or a dip, or back from one. Either way it belongs to that
excursion, so the end of a spike is no dip.
"""

import numpy as np

from queuewatch.detectors.arrays import Record
from queuewatch.detectors.charts.charts import DOWN, UP
from queuewatch.detectors.compiled import inline_routine, routine
from queuewatch.detectors.jumps import CLIMB, as_step, ordinary_step
from queuewatch.detectors.ranks import insert_sorted, median_of_five
from queuewatch.stream.watch.ring import CAPACITY, window_start

_BEFORE = 5  # Samples. Their median lies a climb back, and is not moved by a brief spike.
_BEGUN = 0.2  # The share of its height from which a sample is part of an excursion.
_OVERSHOOT = 1.3  # By noise, the way back can be so much longer than the way out.


@routine
def level_before(ring: Record, at: int, index: int, level: float) -> float:
    """The median level before the step from `level` to sample `index`, which goes to place `at`.

    Nothing is compared across a gap.
    """
    if index > _BEFORE and ring.index[(at - _BEFORE) & (CAPACITY - 1)] == index - _BEFORE:
        return median_of_five(
            _back(ring, at, 1),
            _back(ring, at, 2),
            _back(ring, at, 3),
            _back(ring, at, 4),
            _back(ring, at, 5),
        )
    return _level_since_gap(ring, at, index, level)


@inline_routine
def _back(ring: Record, at: int, steps: int) -> float:
    return float(ring.level[np.uint64((at - steps) & (CAPACITY - 1))])


@routine
def _level_since_gap(ring: Record, at: int, index: int, level: float) -> float:
    ordered, count = np.empty(_BEFORE), 0
    for back in range(1, min(_BEFORE + 1, index)):
        if ring.index[(at - back) & (CAPACITY - 1)] != index - back:
            break
        count = insert_sorted(ordered, count, _back(ring, at, back))
    return float(ordered[count // 2]) if count else level


@routine
def side_of(departure: float, step: float) -> int:
    """Whether a step that starts at this departure belongs to a spike (UP) or to a dip (DOWN)."""
    return DOWN if departure + step / 2 < 0 else UP


@routine
def leads_out(departure: float, step: float) -> bool:
    return (step < 0) == (side_of(departure, step) == DOWN)


@routine
def size_of(jumps: Record, departure: float, step: float) -> float:
    """How large a step counts: in itself, or as the climb that it completes."""
    climb = as_step(jumps, abs(departure + step)) if leads_out(departure, step) else 0.0
    return max(abs(step), climb)


@routine
def departure_at(ring: Record, at: int) -> float:
    """How far from the level before it the step at this place in the ring starts."""
    return float(ring.level[at] - level_before(ring, at, ring.index[at], ring.level[at]))


@routine
def measure_excursions(ring: Record, start: int, size: int, jumps: Record, window: Record) -> None:
    """Find a window's largest spike and its largest dip, unless all its steps are ordinary."""
    ordinary = ordinary_step(jumps)
    window.excursion[UP] = window.excursion[DOWN] = 0.0
    if window.largest_step <= ordinary:
        return
    for at in range(start, start + size):
        if abs(ring.step[at]) > ordinary:
            departure, step = departure_at(ring, at), ring.step[at]
            side = side_of(departure, step)
            window.excursion[side] = max(window.excursion[side], size_of(jumps, departure, step))


@routine
def samples_out(ring: Record, index: int, before: float, peak: float) -> int:
    """For how many samples before `index` the feed has been on an excursion to `peak`."""
    for back in range(CLIMB):
        at = (ring.written - 1 - back) & (CAPACITY - 1)
        share = (ring.level[at] + ring.step[at] - before) / (peak - before)
        if share < _BEGUN or ring.index[at] != index - 1 - back:
            return back
    return CLIMB


@routine
def largest_against(ring: Record, size: int, step: float) -> float:
    """How large a step may be that only undoes what the unfinished window has done so far."""
    start, largest = window_start(ring, 0, 0) & -size, 0.0
    for at in range(start, start + (ring.written & (size - 1))):
        largest = max(largest, ring.step[at] if step < 0 else -ring.step[at])
    return _OVERSHOOT * largest
