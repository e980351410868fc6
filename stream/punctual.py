"""A short cut through the intake, for a window of samples that lie exactly on the grid.

It leaves a stream just as taking the samples one by one would.
"""

import numpy as np

from queuewatch.detectors.arrays import Floats, Record
from queuewatch.detectors.compiled import inline_routine
from queuewatch.stream.state.record import KEEP
from queuewatch.stream.timing.liveness import follow_runs
from queuewatch.stream.watch.observing import is_plain_window, observe_window


@inline_routine
def take_window(stream: Record, scratch: Record, times: Floats, values: Floats, first: int) -> bool:
    """Take the window of samples that begins at `first`, or say that it needs the long way."""
    grid, size = stream.grid, stream.watch.plan.window
    if not (
        _is_uneventful(stream, times[first], times[first + size - 1])
        and _are_on_points(grid, times, first, size)
        and is_plain_window(stream.watch, values, first)
        and follow_runs(stream, values, first, size)
    ):
        return False
    stream.newest_time = grid.last_time = times[first + size - 1]
    stream.newest_value = grid.last_value = values[first + size - 1]
    stream.samples += size
    grid.next_point, grid.unplaced = grid.next_point + size, False
    observe_window(stream.watch, scratch, values, first)
    return True


@inline_routine
def _is_uneventful(stream: Record, start: float, end: float) -> bool:
    """Whether nothing waits, no setting needs each sample, and the calendar stays as it is."""
    grid, given = stream.grid, stream.given
    if stream.waiting.count or stream.doubtful or stream.quiet or stream.liveness.stale:
        return False
    if given.lateness or given.negative != KEEP or end + grid.interval >= stream.span_end:
        return False
    longest_gap = min(grid.max_gap, stream.liveness.stale_after)
    return bool(0 < start - grid.last_time <= longest_gap and 2 * grid.interval <= longest_gap)


@inline_routine
def _are_on_points(grid: Record, times: Floats, first: int, size: int) -> bool:
    exact = int(grid.phase == 0)
    for i in range(size):
        exact &= (times[np.uint64(first + i)] - grid.origin) / grid.interval == grid.next_point + i
    return bool(exact)
