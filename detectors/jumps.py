"""A Shewhart chart for steps, which reports a spike or a sudden shift at once.

A step is measured against the steps around it, so that a calm hour gets a tighter limit than a
busy one. So is a climb of up to three steps, since few real spikes take just one.

Spikes and dips each have their own limit, which assumes no distribution. It is the tail of the
largest past steps, extended to the rate of alarms asked for (peaks over a threshold), or else a
size that has come too often to be news. A second tail, of the steps as they are, catches a step
that dwarfs all that came before it but falls in a lively stretch.
"""

import math

from queuewatch.detectors.arrays import Record, record
from queuewatch.detectors.charts.charts import DOWN, UP
from queuewatch.detectors.compiled import routine
from queuewatch.detectors.peaks import (
    KEPT,
    PEAKS,
    add_peak,
    apart,
    caution,
    forget_peaks,
    largest_since,
    least_peak,
    memory_for,
    reach,
)

CLIMB = 3  # Steps.
LARGEST = 1e30  # Sizes count as at most this, which single precision holds.
_SHARE = 0.035  # Of the false alarms, for each side.
# So many of the largest steps may be incidents, and so many more in each run length. A size that
# comes more often than that, over the memory or over one of these shares of a run length, is usual.
_INCIDENTS, _INCIDENTS_PER_RUN = 3, 4.0
_HORIZONS = (0.125, 0.5)
_MOST_INCIDENTS = 13
_TAIL = 0.125  # The share of windows whose largest steps make the tail, if that is enough peaks.
_MARGIN = 1.3  # A jump is at least this many times the largest usual step.
_FEW_MARGIN = 2.5  # The same, while there are too few steps to show a tail.
_LEAST_JUMP = 5.0  # Root mean squared steps. A short record of a smooth feed would allow less.
_DWARFS = 2.0  # Times the tail of the steps as they are, beyond which no local scale excuses one.
_SCALE_SAMPLES = 64  # The memory of the local scale.
_SCALE_GROWTH = 4.0  # A window counts for at most this many times the local mean squared step.
# It skips to within this factor of three windows in a row that are all livelier, under an alarm,
# or all calmer by the second factor.
_LAG, _STALE = 2.0, 16.0
# After a large step the limit is at least twice as large, and that fades by this much a window.
_ECHO, _ECHO_KEPT = 2.0, 0.6

JUMPS = record(
    unit="f8",  # The feed's typical step, and the least local scale.
    energy="f8",  # The local mean squared step.
    climb_energy="f8",  # The same for a climb.
    last_energy=("f8", 2),  # Of the last two windows.
    windows="f8",
    # For spikes and for dips: in local scales, and again in units.
    peaks=(PEAKS, 2),
    tail=("f8", 2),
    plain_peaks=(PEAKS, 2),
    plain_tail=("f8", 2),
    echo="f8",
)


@routine
def learn_jumps(jumps: Record, window: Record, size: int, run_length: float, alarmed: bool) -> None:
    """Add a window of `size` samples: its excursions to the tails, and its steps to the scale."""
    jumps.windows += 1
    if not jumps.unit:
        jumps.unit = window.largest_step
    if not jumps.unit:
        return
    scale, now = local_scale(jumps), jumps.windows
    for side in range(2):
        excursion, limit = window.excursion[side], _tail_step(jumps, side)
        # The far edge of a spike is no second spike.
        if window.scheduled or (limit > 0 and jumps.echo > max(excursion, limit)):
            excursion = 0.0
        if _add_size(jumps.peaks[side], excursion / scale, now):
            jumps.tail[side] = _tail(jumps.peaks[side], now, run_length)
        if _add_size(jumps.plain_peaks[side], excursion / jumps.unit, now):
            jumps.plain_tail[side] = _tail(jumps.plain_peaks[side], now, run_length)
    _learn_scale(jumps, window, size, alarmed)
    jumps.echo = max(_ECHO * window.largest_step, _ECHO_KEPT * jumps.echo)


@routine
def _lasting_limit(jumps: Record, side: int) -> float:
    """The limit for spikes or dips, once the echo of the last large step has faded."""
    return float(max(_tail_step(jumps, side), _LEAST_JUMP * math.sqrt(jumps.energy)))


@routine
def jump_limit(jumps: Record, side: int) -> float:
    """The largest spike or dip in the next window that is no jump."""
    return float(max(_lasting_limit(jumps, side), jumps.echo))


@routine
def climb_limit(jumps: Record, side: int, climbed: float) -> float:
    """The same for a climb that has come so far. The echo of its own first steps is no excuse."""
    own = jumps.echo <= _ECHO * climbed
    return _lasting_limit(jumps, side) if own else jump_limit(jumps, side)


@routine
def ordinary_step(jumps: Record) -> float:
    """The largest step that is no peak on either side."""
    relative = min(least_peak(jumps.peaks[UP]), least_peak(jumps.peaks[DOWN]))
    plain = min(least_peak(jumps.plain_peaks[UP]), least_peak(jumps.plain_peaks[DOWN]))
    return float(min(relative * local_scale(jumps), plain * jumps.unit))


@routine
def harmless_step(jumps: Record) -> float:
    """The largest step that need not be looked at, as a jump or as the end of a climb."""
    limit = min(jump_limit(jumps, UP), jump_limit(jumps, DOWN))
    return min(limit, max(limit / CLIMB, ordinary_step(jumps)))


@routine
def as_step(jumps: Record, climb: float) -> float:
    """The single step that would be as surprising as this climb."""
    if not jumps.climb_energy:
        return 0.0
    return climb * math.sqrt(min(jumps.energy / jumps.climb_energy, 1.0))


@routine
def in_local_scales(jumps: Record, step: float) -> float:
    return float(min(step / local_scale(jumps), LARGEST)) if jumps.unit else 0.0


@routine
def local_scale(jumps: Record) -> float:
    return float(max(math.sqrt(jumps.energy), jumps.unit))


@routine
def is_novel(jumps: Record, side: int, size: float) -> bool:
    """Whether a step of this many local scales is too small for a jump, yet hardly ever seen."""
    peaks = jumps.peaks[side]
    return bool(_MARGIN * peaks.size[min(1, peaks.count // 2)] < size <= jumps.tail[side])


@routine
def is_common(jumps: Record, side: int, step: float) -> bool:
    """Whether half the kept spikes, or dips, are about as large as this step, or larger."""
    return bool(_MARGIN * jumps.plain_peaks[side].size[KEPT // 2] * jumps.unit > step)


@routine
def _learn_scale(jumps: Record, window: Record, size: int, alarmed: bool) -> None:
    weight, most = size / (size + _SCALE_SAMPLES), _SCALE_GROWTH * local_scale(jumps) ** 2
    counted = most / window.energy if window.energy > most else 1.0
    jumps.energy += weight * (counted * window.energy - jumps.energy)
    jumps.climb_energy += weight * (counted * window.climb_energy - jumps.climb_energy)
    lately = window.energy, jumps.last_energy[0], jumps.last_energy[1]
    if alarmed and min(lately) > _LAG * jumps.energy:
        _move_scale(jumps, min(lately) / _LAG)
    elif jumps.energy > _STALE * max(lately):
        _move_scale(jumps, _LAG * max(lately))
    jumps.last_energy[0], jumps.last_energy[1] = lately[:2]


@routine
def _move_scale(jumps: Record, energy: float) -> None:
    jumps.climb_energy *= energy / jumps.energy
    jumps.energy = energy


@routine
def _tail_step(jumps: Record, side: int) -> float:
    plain = _DWARFS * jumps.plain_tail[side] * jumps.unit
    return float(min(jumps.tail[side] * local_scale(jumps), plain))


@routine
def _add_size(peaks: Record, size: float, now: float) -> bool:
    """Keep a window's size if it is a peak. True if the tail is to be set again."""
    size = min(max(size, 1.0), LARGEST)
    if size <= least_peak(peaks):
        return not int(now) % KEPT
    add_peak(peaks, size, now)
    return True


@routine
def _tail(peaks: Record, now: float, run_length: float) -> float:
    memory = memory_for(run_length)
    forget_peaks(peaks, now, memory)
    known, usual, incidents = min(now, memory), 0.0, 0
    for span in (_HORIZONS[0] * run_length, _HORIZONS[1] * run_length, known):
        allowed = _INCIDENTS + _INCIDENTS_PER_RUN * min(span, known) / run_length
        incidents = int(min(allowed, _MOST_INCIDENTS, peaks.count // 2))
        usual = max(usual, largest_since(peaks, now - span, incidents))
    count = min(peaks.count, max(int(_TAIL * known), KEPT // 2))
    rarer = count * run_length / (_SHARE * known)
    extended = reach(peaks, count, apart(peaks, min(incidents, count // 2)), rarer)
    # In a very heavy tail, spikes are what there is to report, so they get a larger share.
    trusted = peaks.size[min(_INCIDENTS, incidents)]
    ceiling = (2 * trusted + 2) * max(caution(run_length, now), 1.0)
    margin = _MARGIN if peaks.count == KEPT else _FEW_MARGIN
    return float(max(min(extended, ceiling), margin * usual))
