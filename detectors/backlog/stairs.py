"""How long a feed has stayed at or above each level, up to now.

The answer is a staircase: the higher the level, the shorter the stay. A sample ends the stairs
that are higher than itself, and adds one at the top unless its level is there.
"""

import math

import numpy as np

from queuewatch.detectors.arrays import Floats, Record, record
from queuewatch.detectors.compiled import inline_routine, routine
from queuewatch.detectors.usual.summary import SHORT

_MOST = 24

STAIRS = record(
    level=("f8", _MOST),  # Ascending.
    since=("f8", _MOST),  # The samples that had been seen before the stay began.
    began=("i8", _MOST),  # Its first point on the grid.
    count="i8",
    seen="f8",  # Missing samples are not counted, so a stay goes on across a gap.
)


@inline_routine
def add_stair(stairs: Record, value: float, index: int, durations: Floats, held: Floats) -> None:
    """Take a sample. The stays that it ends raise the levels `held` for the short `durations`."""
    count, since = stairs.count, stairs.seen
    while count and stairs.level[np.uint64(count - 1)] > value:
        count -= 1
        since, index = stairs.since[np.uint64(count)], stairs.began[np.uint64(count)]
        _note_stay(stairs.level[np.uint64(count)], stairs.seen - since, durations, held)
    if not count or stairs.level[np.uint64(count - 1)] < value:
        at = np.uint64(_thin(stairs) if count == _MOST else count)
        stairs.level[at], stairs.since[at], stairs.began[at] = value, since, index
        count = np.int64(at) + 1
    stairs.count, stairs.seen = count, stairs.seen + 1


@inline_routine
def _note_stay(level: float, stay: float, durations: Floats, held: Floats) -> None:
    for rung in range(SHORT):
        held[rung] = max(held[rung], level if stay >= durations[rung] else -math.inf)


@routine
def note_open_stays(stairs: Record, durations: Floats, held: Floats) -> None:
    for at in range(stairs.count):
        _note_stay(stairs.level[at], stay_of(stairs, at), durations, held)


@routine
def _thin(stairs: Record) -> int:
    """Drop the stair whose neighbours' stays are closest in ratio, and return the number left."""
    dropped, closest = 1, math.inf
    for at in range(1, _MOST - 1):
        ratio = stay_of(stairs, at - 1) / stay_of(stairs, at + 1)
        if ratio < closest:
            dropped, closest = at, ratio
    for at in range(dropped, _MOST - 1):
        stairs.level[at], stairs.since[at] = stairs.level[at + 1], stairs.since[at + 1]
        stairs.began[at] = stairs.began[at + 1]
    return _MOST - 1


@inline_routine
def stay_of(stairs: Record, at: int) -> float:
    return float(stairs.seen - stairs.since[np.uint64(at)])


@routine
def stay_above(stairs: Record, level: float, now: int) -> tuple[float, int]:
    """For how many samples the feed has been above `level`, and since which point."""
    for at in range(stairs.count):
        if stairs.level[at] > level:
            return stay_of(stairs, at), int(stairs.began[at])
    return 0.0, now


@routine
def low_point(stairs: Record, samples: float) -> float:
    """The least of the last `samples` values, or minus infinity if there have not been so many."""
    for at in range(stairs.count - 1, -1, -1):
        if stay_of(stairs, at) >= samples:
            return float(stairs.level[at])
    return -math.inf
