"""From a summary to what is usual today. The fit is a pure function, and the only calendar.

For each measure, a bound is the routine at that time of day, plus what chance has added on all but
the worst occasions, with a margin. Both are order statistics, so an incident in the summary counts
for little until its like has come several times.
"""

import math

import numpy as np

from queuewatch.detectors.arrays import Floats, Record
from queuewatch.detectors.compiled import linked_routine, routine
from queuewatch.detectors.ranks import gather, kth_largest
from queuewatch.detectors.usual.seasons import expect, find_closed, has_pattern, lowest_of_last_day
from queuewatch.detectors.usual.summary import (
    DAYS,
    DURATIONS,
    IN_FULL,
    LOW,
    MEASURES,
    NOTED,
    PAST,
    RISES,
    SHORT,
    SLOTS,
)
from queuewatch.detectors.usual.table import OFF, TERMS, USUAL

_MARGIN = 1.3
# The margin grows by this with the logarithm of how far the record falls short of the time between
# false alarms.
_CAUTION = 0.15
_TIMES = 4  # What has come this often is no accident.
_APART = 3.0  # The worst occasions count as at most this many times what is no accident.
_ROOM = 0.2  # The share of its usual swing that any measure of the length may add.
_DOUBT = 0.4  # The share of its chance peaks that it may add too, while the record is short.
_FLOWS, _HICCUP = 1.5, 2.5  # A run of the flows may be so many times longer, plus so many samples.
_LAPS = 6  # A leak has lifted the queue's low point in each of so many laps, of a day at most.


@routine
def _fit_bounds(past: Record, terms: Record, usual: Record, shortfall: float, slots: int) -> None:
    """The time between false alarms is `shortfall` times the record, which has so many `slots`."""
    margin = _MARGIN + _CAUTION * math.log(max(shortfall, 1.0))
    day, routine_of, known = terms.per_day, past.work[1], past.work[0]
    # A stream that has not used the false alarms that it is allowed gets narrower bounds.
    worst = 1 + int(2 * max(1 / shortfall - past.harmless, 0.0))
    for row in range(MEASURES):
        values, base = past.rows[row], usual.base * (row < DURATIONS)
        swing = max(_find_routine(values, past, terms, routine_of) - base, 0.0)
        chance = _chance(values, routine_of, past, base, swing, worst)
        if not row:
            room = _ROOM * swing + min(past.grain, max(swing, chance))
            slow = max(swing - 4 * usual.step, 0.0)  # A slow feed has shown less of itself.
        if row < SHORT // 2:  # Brief spikes say nothing of what lasts.
            doubt = _DOUBT * chance * min(shortfall, 1.0) ** 2 + slow / slots
        wider = margin * _FLOWS if row > RISES else margin
        for at in range(day):
            slot, usually = usual.slots[at], routine_of[past.columns - day + at] - base
            height = max(usually, slot.level[0] * (row < DURATIONS), 0.0)
            bound = wider * (height + chance) + (room + doubt if row < DURATIONS else _HICCUP)
            # A duration that is longer than any on record has the bound of the last that is not.
            shorter = slot.bounds[row - 1] if 0 < row < DURATIONS else math.inf
            slot.bounds[row] = bound if bound < shorter else shorter
            if row == SHORT - 1:
                slot.edge = min(slot.bounds[row], _MARGIN * height + room)
    gather(past.rows[LOW], 0, past.columns, 1, known)
    lowest = kth_largest(known, slots, max(slots + 1 - _TIMES, (slots + 1) // 2))
    level = max(usual.slots[past.now % day].level[0], 0.0)
    usual.dip = lowest - (usual.base - lowest) - margin * (level + room)


@routine
def _find_routine(values: Floats, past: Record, terms: Record, routine_of: Floats) -> float:
    """Fill in what other days made routine at the time of each slot, give or take a slot.

    That is the most of what a third of them reached, what two of that weekday did, and what the
    last three did. Returns a stand-in for it: what a third of all slots but critical ones reached.
    """
    day, near, known = terms.per_day, past.work[2], past.work[0]
    count = gather(values, 0, past.columns, 1, known)
    third = past.harmed + (count - past.harmed + 2) // 3
    typical = kth_largest(known, count, max(third, min(past.alarmed + 1, _TIMES)))
    standing = lowest_of_last_day(values, past)
    for period in (day, DAYS * day):
        repeated, lasted = min(period, past.columns - period), 0
        for column in range(past.columns):
            before, after = max(column - (day > 1), 0), min(column + (day > 1), past.columns - 1)
            most = np.fmax(values[column], np.fmax(values[before], values[after]))
            lasted = lasted + 1 if past.weight[column] >= NOTED else 0
            near[column] = most if lasted <= period else math.nan  # One incident is no routine.
            routine_of[column] = max(typical, standing) if period == day else routine_of[column]
        for first in range(repeated if terms.seasons != OFF and count else 0):
            times = gather(near, first, past.columns, period, known)
            if times < 2:
                continue
            lately = min(known[times - 1], known[times - 2], known[max(times - 3, 0)])
            rank = max(2, times // 3)
            level, lower = kth_largest(known, times, rank), kth_largest(known, times, rank + 1)
            for column in range(first, past.columns, period):
                least = standing if period == day else routine_of[column]
                own = near[column] >= level and column < past.columns - day
                routine_of[column] = max(lower if own else level, lately, least)
    return typical


@routine
def _chance(
    values: Floats, routine_of: Floats, past: Record, base: float, swing: float, worst: int
) -> float:
    """What chance has added to the routine, on all but the `worst` few occasions.

    Neighbouring slots are one occasion, until the surprise has halved and then doubled again. One
    that was neither harmful nor far out counts twice.
    """
    peaks, first, count, turn, rising, accepted = past.work[0], 0, 0, 0.0, False, 0.0
    for column in range(past.columns):
        usually = max(routine_of[column], routine_of[max(column - 1, 0)], base)  # Jobs run late.
        surprise = values[column] - base - _MARGIN * (usually - base)
        if math.isnan(surprise):
            continue
        surprise = max(surprise, 0.0)
        accepted = max(accepted, surprise * (past.weight[column] == IN_FULL))
        if surprise < turn / 2 if rising else surprise > 2 * turn:
            turn, rising = surprise, not rising
            first, count = count, count + rising * (1 + (past.weight[column] == NOTED))
        turn = max(turn, surprise) if rising else min(turn, surprise)
        if rising:
            peaks[first] = peaks[count - 1] = turn
    rare = kth_largest(peaks, count, worst) if count >= worst else 0.0
    rank = worst + _TIMES - 1
    common = kth_largest(peaks, count, rank) if count >= rank else 0.0
    return max(min(rare, _APART * max(common, swing)), accepted)


@routine
def _find_leak(past: Record, terms: Record, swing: float) -> float:
    """The growth in a sample of the queue's low point, if that has risen in every lap."""
    known, lap = past.work[0], min(terms.per_day, (past.now - past.first) // _LAPS)
    first = last = -math.inf
    for start in range(past.now - _LAPS * lap, past.now, max(lap, 1)):
        count = gather(past.low, start, start + lap, 1, known)
        low = kth_largest(known, count, count)
        if not low > last + swing / _LAPS:
            return 0.0
        first, last = first if last > -math.inf else low, low
    marked = _LAPS * lap > terms.per_day > 1
    return float((last - first) / ((_LAPS - 1) * lap * terms.slot_samples)) if marked else 0.0


@linked_routine(PAST, TERMS, float, USUAL)
def fit(past: Record, terms: Record, samples: float, usual: Record) -> None:
    """Fill in `usual` from a past of so many samples. If none of it counts, nothing changes."""
    known = past.work[0]
    find_closed(past, terms, usual)
    count = gather(past.rows[LOW], 0, past.columns, 1, known)
    if count == past.alarmed < _TIMES:
        return
    usual.fitted, usual.base = True, kth_largest(known, count, count - count // 4)
    usual.seasonal = has_pattern(past, terms, usual.seasonal)
    expect(past, terms, usual)
    shortfall = terms.false_alarm_every / min(samples, SLOTS * terms.slot_samples)
    _fit_bounds(past, terms, usual, shortfall, count)
    for at in range(terms.per_day):
        known[at] = usual.slots[at].bounds[0]
    usual.busy = 2 * kth_largest(known, terms.per_day, terms.per_day // 3 + 1)
    swing = kth_largest(known, gather(past.rows[0], 0, past.columns, 1, known), count // 2 + 1)
    usual.trend = _find_leak(past, terms, swing - usual.base)
