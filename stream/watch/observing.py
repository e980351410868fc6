"""One stream's way from evenly spaced samples to findings. All ways in come through here."""

import math

import numpy as np

from queuewatch.detectors.arrays import Floats, Record
from queuewatch.detectors.compiled import inline_routine, kernel, routine
from queuewatch.stream.watch.findings import nearly_full
from queuewatch.stream.watch.judging import close_window
from queuewatch.stream.watch.ring import push, push_many
from queuewatch.stream.watch.spikes import meet_jump

LARGEST_VALUE = 1e30  # Values count as at most this, so that their powers and sums stay finite.
_LONELY = 8  # After this many values with no neighbour, steps are taken across the gaps.


@routine
def _is_lonely(watch: Record, value: float) -> bool:
    """Whether the feed has long had no two samples in a row, and so no steps of its own."""
    if watch.points == 1:
        watch.lowest = watch.jump_limit = math.inf
        return False
    watch.lonely += 1
    return bool(watch.lonely >= _LONELY)


@inline_routine
def observe(watch: Record, scratch: Record, value: float) -> None:
    """Take the next sample. NaN is a missing one, and no step is invented across it."""
    if math.isnan(value):
        watch.adjacent = False
    else:
        value = min(max(value, -LARGEST_VALUE), LARGEST_VALUE)
        watch.points += 1
        if watch.adjacent:
            watch.lonely = 0
        if watch.adjacent or _is_lonely(watch, value):
            step = value - watch.last
            if abs(step) > watch.jump_limit:
                meet_jump(watch, scratch, value)
            push(watch.ring, watch.last, step, watch.index)
            if not watch.ring.written & (watch.plan.window - 1):
                close_window(watch, scratch)
        watch.last, watch.adjacent = value, True
    watch.index += 1


@inline_routine
def _is_plain(value: float, before: float, limit: float) -> bool:
    return (abs(value - before) <= limit) & (abs(value) <= LARGEST_VALUE)


@inline_routine
def starts_window(watch: Record, available: int) -> bool:
    """Whether the next sample is a window's first, and the rest are at hand."""
    size = watch.plan.window
    return bool(0 < size <= available and not watch.ring.written & (size - 1))


@inline_routine
def is_plain_window(watch: Record, values: Floats, first: int) -> bool:
    """Whether no sample needs attention in the window that begins at `first`."""
    size, limit = watch.plan.window, watch.jump_limit
    plain = int(watch.adjacent & _is_plain(values[first], watch.last, limit))
    for i in range(first + 1, first + size):
        plain &= _is_plain(values[np.uint64(i)], values[np.uint64(i - 1)], limit)
    return bool(plain)


@inline_routine
def observe_window(watch: Record, scratch: Record, values: Floats, first: int) -> None:
    """`observe` the samples of a plain window at once."""
    size = watch.plan.window
    push_many(watch.ring, watch.last, values, first, size, watch.index)
    watch.points, watch.index, watch.lonely = watch.points + size, watch.index + size - 1, 0
    close_window(watch, scratch)
    watch.last, watch.index = values[first + size - 1], watch.index + 1


@kernel
def observe_many(watches: Record, scratches: Record, values: Floats) -> int:
    """Observe values until the findings need collecting, and return how many were taken."""
    watch, scratch = watches[0], scratches[0]
    taken, size = 0, watch.plan.window
    while taken < len(values) and not nearly_full(scratch.findings):
        if starts_window(watch, len(values) - taken) and is_plain_window(watch, values, taken):
            observe_window(watch, scratch, values, taken)
            taken += size
        else:
            observe(watch, scratch, values[taken])
            taken += 1
    return taken
