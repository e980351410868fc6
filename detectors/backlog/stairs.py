"""How long a feed has stayed at or above each level, up to now.

The answer is a staircase: the higher the level, the shorter the stay. A sample adds a stair at
the top, and ends those that are as high as itself or higher.
"""

import math

import numpy as np

from queuewatch.detectors.arrays import Record, record
from queuewatch.detectors.backlog.profile import note_stay
from queuewatch.detectors.compiled import inline_routine, routine

_MOST = 24

STAIRS = record(
    level=("f8", _MOST),  # Ascending.
    since=("f8", _MOST),  # The samples that had been seen before the stay began.
    count="i8",
    seen="f8",  # Missing samples are not counted, so a stay goes on across a gap.
)


@inline_routine
def add_stair(stairs: Record, value: float, ended: Record) -> None:
    """Take a sample, and note the stays that it ends in the profile `ended`."""
    count, since = stairs.count, stairs.seen
    while count and stairs.level[np.uint64(count - 1)] >= value:
        count -= 1
        since = stairs.since[np.uint64(count)]
        note_stay(ended, stairs.level[np.uint64(count)], stairs.seen - since)
    if count == _MOST:
        count = _thin(stairs)
    stairs.level[np.uint64(count)], stairs.since[np.uint64(count)] = value, since
    stairs.count, stairs.seen = count + 1, stairs.seen + 1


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
    return _MOST - 1


@inline_routine
def stay_of(stairs: Record, at: int) -> float:
    return float(stairs.seen - stairs.since[np.uint64(at)])


@routine
def note_open_stays(stairs: Record, profile: Record) -> None:
    for at in range(stairs.count):
        note_stay(profile, stairs.level[at], stay_of(stairs, at))


@routine
def stay_above(stairs: Record, level: float) -> float:
    """For how many samples the feed has been above `level`."""
    for at in range(stairs.count):
        if stairs.level[at] > level:
            return stay_of(stairs, at)
    return 0.0


@routine
def low_point(stairs: Record, samples: float) -> float:
    """The least of the last `samples` values."""
    for at in range(stairs.count - 1, 0, -1):
        if stay_of(stairs, at) >= samples:
            return float(stairs.level[at])
    return float(stairs.level[0])
