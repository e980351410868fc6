"""A thinned table of past counts, from which come the rates and the age of the oldest job.

In a queue that is served in order, the oldest job arrived when the count of arrivals stood at its
present value less the length.
"""

import math

from queuewatch.detectors.arrays import Floats, Record, record
from queuewatch.detectors.compiled import routine

_MOST = 40

TRAIL = record(
    time=("f8", _MOST),
    arrived=("f8", _MOST),
    completed=("f8", _MOST),
    length=("f8", _MOST),
    count="i8",
)


@routine
def extend_trail(trail: Record, time: float, came: float, went: float, length: float) -> None:
    """Add the jobs that came and went since the last entry."""
    if trail.count == _MOST:
        _thin(trail, time)
    at = trail.count
    trail.time[at], trail.length[at] = time, length
    trail.arrived[at] = came + trail.arrived[at - 1] if at else 0.0
    trail.completed[at] = went + trail.completed[at - 1] if at else 0.0
    trail.count += 1


@routine
def _thin(trail: Record, now: float) -> None:
    """Drop the entry whose loss would misdate a job least, as a share of its age."""
    time, arrived, dropped, least = trail.time, trail.arrived, 1, math.inf
    for at in range(1, _MOST - 1):
        span, jobs = time[at + 1] - time[at - 1], arrived[at + 1] - arrived[at - 1]
        guess = time[at - 1] + span * (arrived[at] - arrived[at - 1]) / jobs if jobs else time[at]
        # A share of the span counts too, which keeps the entries spread out for the rates.
        loss = (abs(guess - time[at]) + span / 4) / (now - time[at])
        if loss < least:
            dropped, least = at, loss
    for at in range(dropped, _MOST - 1):
        time[at], arrived[at] = time[at + 1], arrived[at + 1]
        trail.completed[at], trail.length[at] = trail.completed[at + 1], trail.length[at + 1]
    trail.count -= 1


@routine
def entry_since(trail: Record, time: float) -> int:
    """The first entry from `time` on, but never the last."""
    at = trail.count - 2
    while at > 0 and trail.time[at - 1] >= time:
        at -= 1
    return int(at)


@routine
def rate_between(trail: Record, counts: Floats, first: int, last: int) -> float:
    """The change in a second of one of the trail's columns, between two entries."""
    if not 0 <= first < last:
        return math.nan
    return float((counts[last] - counts[first]) / (trail.time[last] - trail.time[first]))


@routine
def oldest_age(trail: Record, now: float, length: float) -> float:
    """The age of the oldest of `length` jobs, or the age of the trail if that is less."""
    last = trail.count - 1
    if length <= 0 or last < 1:
        return 0.0 if length <= 0 else math.nan
    place, at = trail.arrived[last] - length + min(length, 1.0) / 2, last
    while at > 0 and trail.arrived[at - 1] >= place:
        at -= 1
    if not at:
        return float(now - trail.time[0])
    share = (trail.arrived[at] - place) / (trail.arrived[at] - trail.arrived[at - 1])
    return float(now - trail.time[at] + share * (trail.time[at] - trail.time[at - 1]))
