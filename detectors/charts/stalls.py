"""Stalls: stretches in which a queue holds work and none of it leaves.

A feed's longest stalls are kept, so that one more very long job can be told from a server that has
stopped. Only stalls that reach a window's end are measured, which the long ones do.
"""

from queuewatch.detectors.arrays import Record, record
from queuewatch.detectors.charts.peaks import (
    KEPT,
    PEAKS,
    add_peak,
    caution,
    forget_peaks,
    least_peak,
    memory_for,
)
from queuewatch.detectors.compiled import inline_routine, routine

_LONG = 8  # A stall is long if no more than this many of the kept ones are longer.
_DISTRUSTED = 2  # So many of the longest may be incidents.
# A job takes at most this many times the longest trusted stall, and more while the record is short.
_MARGIN = 2.5
_EXPONENTIAL = 1.3  # The longest trusted stall over the middle one, with exponential service.

STALLS = record(
    windows="f8",
    opening="f8",  # Samples so far in the stall that the last window began with.
    share="f8",  # Of that window, which the stall took.
    closing="f8",  # Samples so far in the stall that it ended with.
    longest=PEAKS,
    longest_job="f8",  # Zero until enough stalls have been seen.
)


@routine
def follow_stalls(
    stalls: Record, ring: Record, start: int, size: int, floor: float, run_length: float
) -> None:
    """Add a window, whose samples are `ring.level` and `ring.step` from `start`."""
    stalls.windows += 1
    first = last = 0
    while first < size and _waits(ring, start + first, floor):
        first += 1
    stalls.opening, stalls.share = stalls.closing + first, first / size
    if first == size:
        stalls.closing = stalls.opening
        return
    while _waits(ring, start + size - 1 - last, floor):
        last += 1
    stalls.closing = last
    news = stalls.opening > least_peak(stalls.longest)
    if news:
        add_peak(stalls.longest, stalls.opening, stalls.windows)
    if stalls.longest.count == KEPT and (news or not int(stalls.windows) % KEPT):
        memory = memory_for(run_length)
        forget_peaks(stalls.longest, stalls.windows, memory)
        margin = _MARGIN * caution(run_length, min(stalls.windows, memory))
        stalls.longest_job = margin * stalls.longest.size[_DISTRUSTED]


@routine
def is_long_job(stalls: Record) -> bool:
    """Whether the last window was mostly a stall that is long, but no longer than a job may be."""
    long = stalls.longest.size[_LONG] < stalls.opening <= stalls.longest_job
    return bool(long and stalls.share >= 0.5)


@routine
def stall_tail(stalls: Record) -> float:
    """How much further the longest stalls lie from the rest than with exponential service."""
    size = stalls.longest.size
    return float(max(size[_DISTRUSTED] / size[KEPT // 2] / _EXPONENTIAL, 1.0))


@inline_routine
def _waits(ring: Record, at: int, floor: float) -> bool:
    return bool((ring.step[at] >= 0) & (ring.level[at] > floor))
