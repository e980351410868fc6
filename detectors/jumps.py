"""A Shewhart chart for single steps, which reports a spike or a sudden shift at once.

A step is measured against the steps around it, so that a calm hour gets a tighter limit than a
busy one. The limit assumes no distribution. The largest steps of past windows are kept, and their
tail is extended as an exponential one (peaks over a threshold) to the rate of alarms asked for.
"""

import math

from queuewatch.detectors.arrays import Record, record
from queuewatch.detectors.compiled import routine

_KEPT = 16
_DISTRUSTED = 3  # So many of the largest may be incidents. A size that comes more often is usual.
_SHARE = 0.07  # Of the false alarms.
_MARGIN = 1.3  # A jump is at least this many times the largest trusted step.
_FEW_MARGIN = 2.5  # The same, while there are too few steps to show a tail.
_TAIL_MARGIN = 1.3  # For the error in the tail's slope.
# A jump of this many times the limit is no part of the tail. It counts as one at the limit, so that
# rare spikes stay news, unless it follows another within this share of the run length.
_DETACHED, _SOON = 2.0, 1 / 16
_SCALE_SAMPLES = 64  # The memory of the local scale.
_SCALE_GROWTH = 4.0  # A window counts for at most this many times the local mean squared step.
# After a large step the limit is at least twice as large, and that fades by this much a window.
_ECHO, _ECHO_KEPT = 2.0, 0.6

JUMPS = record(
    unit="f8",  # The feed's typical step, and the least local scale.
    energy="f8",  # The local mean squared step.
    windows="f8",
    size=("f4", _KEPT),  # In local scales, descending.
    seen_at=("f8", _KEPT),
    count="i8",
    tail="f8",
    echo="f8",
    rare_after="f8",  # Up to this window, every jump counts in full.
)


@routine
def learn_jumps(jumps: Record, window: Record, size: int, run_length: float, keep: bool) -> None:
    """Add a window of `size` samples: to the local scale, and with `keep` to the tail."""
    jumps.windows += 1
    if not jumps.unit:
        jumps.unit = window.largest_step
    if not jumps.unit:
        return
    relative = in_local_scales(jumps, window.largest_step)
    # The far edge of a spike is no second spike.
    echoed = jumps.echo > max(window.largest_step, jumps.tail * _local_scale(jumps))
    smallest = jumps.size[_KEPT - 1] if jumps.count == _KEPT else 0.0
    news = keep and relative > smallest and not (echoed and jumps.tail > 0)
    if news:
        _keep(jumps, _censor(jumps, relative, run_length))
    if news or not jumps.windows % _KEPT:
        _extend_tail(jumps, max(2 * run_length, 4.0 * _KEPT), run_length)
    weight, square = size / (size + _SCALE_SAMPLES), max(jumps.energy, jumps.unit**2)
    jumps.energy += weight * (min(window.energy, _SCALE_GROWTH * square) - jumps.energy)
    jumps.echo = max(_ECHO * window.largest_step, _ECHO_KEPT * jumps.echo)


@routine
def jump_limit(jumps: Record) -> float:
    """The largest step in the next window that is no jump."""
    return float(max(jumps.tail * _local_scale(jumps), jumps.echo))


@routine
def in_local_scales(jumps: Record, step: float) -> float:
    return float(min(step / _local_scale(jumps), 1e30)) if jumps.unit else 0.0


@routine
def _local_scale(jumps: Record) -> float:
    return float(max(math.sqrt(jumps.energy), jumps.unit))


@routine
def is_novel(jumps: Record, size: float) -> bool:
    """Whether a step of this many local scales is too small for a jump, yet larger than usual."""
    return bool(_MARGIN * _trusted(jumps) < size <= jumps.tail)


@routine
def _trusted(jumps: Record) -> float:
    return float(jumps.size[min(_DISTRUSTED, jumps.count // 2)])


@routine
def _censor(jumps: Record, size: float, run_length: float) -> float:
    if jumps.count < _KEPT or size <= _DETACHED * jumps.tail:
        return size
    rare = jumps.windows > jumps.rare_after
    jumps.rare_after = max(jumps.rare_after, jumps.windows + _SOON * run_length)
    return float(jumps.tail) if rare else size


@routine
def _keep(jumps: Record, size: float) -> None:
    place = min(jumps.count, _KEPT - 1)
    jumps.count = place + 1
    while place > 0 and jumps.size[place - 1] < size:
        jumps.size[place], jumps.seen_at[place] = jumps.size[place - 1], jumps.seen_at[place - 1]
        place -= 1
    jumps.size[place], jumps.seen_at[place] = size, jumps.windows


@routine
def _extend_tail(jumps: Record, memory: float, run_length: float) -> None:
    count = jumps.count
    if not count:
        return
    base = jumps.size[count - 1]
    for place in range(count):
        if jumps.windows - jumps.seen_at[place] > memory:
            for later in range(place, count - 1):
                jumps.size[later] = jumps.size[later + 1]
                jumps.seen_at[later] = jumps.seen_at[later + 1]
            # A forgotten step makes way for one just under the smallest, which is soon beaten.
            base = max(0.95 * base, 1.0)
            jumps.size[count - 1], jumps.seen_at[count - 1] = base, jumps.windows
            break
    trusted, excess = _trusted(jumps), 0.0
    for place in range(count - 1):
        excess += (min(jumps.size[place], trusted) - base) / (count - 1)
    # Whole numbers tie, and ties would pass for a tail that ends.
    excess = max(_TAIL_MARGIN * excess, 1 / 3)
    rarer = max(count * run_length / (_SHARE * min(jumps.windows, memory)), 1.0)
    margin = _MARGIN if count == _KEPT else _FEW_MARGIN
    extended = base + excess * math.log(rarer)
    # In a very heavy tail, spikes are what there is to report, so they get a larger share.
    ceiling = (1.5 * trusted + 2) * max(run_length / jumps.windows, 1.0) ** 0.125
    jumps.tail = max(min(extended, ceiling), margin * trusted)
