"""A Shewhart chart for single steps, which reports a spike or a sudden shift at once.

Its limit assumes no distribution. The largest steps seen so far are kept, and their tail is
extended as an exponential one (peaks over a threshold) to the rate of false alarms asked for.
"""

import math

from queuewatch.detectors.arrays import Record, record
from queuewatch.detectors.compiled import routine

_KEPT = 16
_DISTRUSTED = 2  # The very largest count as the next largest: they may be one spike's two edges.
_SHARE = 0.05  # Of the false alarms.
_MARGIN = 1.5  # A jump is at least this many times the largest trusted step.
_FEW_MARGIN = 3.0  # The same, while there are too few steps to show a tail.
_BUSY_MARGIN = 5.0  # It is also this many times the last window's typical step.

JUMPS = record(
    size=("f8", _KEPT),  # Descending.
    seen_at=("f8", _KEPT),
    count="i8",
    smallest_kept="f8",
    tail_limit="f8",
    limit="f8",
)


@routine
def remember_step(jumps: Record, size: float, now: float) -> None:
    """Keep a step that is larger than `jumps.smallest_kept`. `now` counts samples."""
    place = min(jumps.count, _KEPT - 1)
    jumps.count = place + 1
    while place > 0 and jumps.size[place - 1] < size:
        jumps.size[place], jumps.seen_at[place] = jumps.size[place - 1], jumps.seen_at[place - 1]
        place -= 1
    jumps.size[place], jumps.seen_at[place] = size, now
    jumps.smallest_kept = jumps.size[_KEPT - 1] if jumps.count == _KEPT else 0.0


@routine
def fit_jumps(jumps: Record, now: float, seen: float, false_alarm_every: float) -> None:
    """Extend the tail of the last `seen` samples. An older step shrinks to the smallest kept."""
    count = jumps.count
    if count <= 2 * _DISTRUSTED:
        jumps.tail_limit = _FEW_MARGIN * jumps.size[0]
        return
    base = jumps.size[count - 1]
    for place in range(count):
        if now - jumps.seen_at[place] > 2 * seen:
            for later in range(place, count - 1):
                jumps.size[later] = jumps.size[later + 1]
                jumps.seen_at[later] = jumps.seen_at[later + 1]
            base *= 0.9  # So that the kept steps can follow a feed that has calmed down.
            jumps.size[count - 1], jumps.seen_at[count - 1] = base, now
            jumps.smallest_kept = base if count == _KEPT else 0.0
            break
    trusted, excess = jumps.size[_DISTRUSTED], 0.0
    for place in range(count - 1):
        excess += (min(jumps.size[place], trusted) - base) / (count - 1)
    # Whole numbers tie, and ties would pass for a tail that ends.
    excess = max(1.5 * excess, base / 8)
    rarer = max(count * false_alarm_every / (_SHARE * seen), 1.0)
    jumps.tail_limit = max(base + excess * math.log(rarer), _MARGIN * trusted)


@routine
def set_jump_limit(jumps: Record, energy: float) -> None:
    """Set the limit for the next window, given the last one's mean squared step."""
    jumps.limit = max(jumps.tail_limit, _BUSY_MARGIN * math.sqrt(energy))
