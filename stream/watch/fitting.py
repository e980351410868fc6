"""When a stream's summary moves on and is fitted, and how the fit and the settings reach the check.

These moments depend on the samples alone, so they give the same events however they are cut.
"""

import math

from queuewatch.detectors.arrays import Record, record
from queuewatch.detectors.backlog.stairs import low_point, note_open_stays, stay_above
from queuewatch.detectors.compiled import routine
from queuewatch.detectors.copying import copy_record
from queuewatch.detectors.statistics import JUMP, TROUGH
from queuewatch.detectors.usual.fit import fit
from queuewatch.detectors.usual.summary import (
    DAYS,
    DURATIONS,
    MEASURES,
    RISES,
    SILENCE,
    SLOTS,
    STALL,
    begin_slot,
    store_slot,
    unpack,
)
from queuewatch.detectors.usual.table import OFF
from queuewatch.stream.watch.sizing import SUDDEN, WITHOUT_ENVELOPE, slot_at

_SHORTEST_STALL = 5.0  # Seconds. Any consumer may pause for so long.
_GROWTH = 0.25  # A young stream is fitted each time that it has grown by this share.

# A fit that takes effect with the next slot. Its inputs are fixed when it is ordered, so it may be
# made at any time until then, and a fleet's fits need not all come at once.
ORDER = record(placed="?", done="?", slot="i8", open_from="f8", grain="f8", samples="f8")


@routine
def follow_calendar(stream: Record, meter: Record, scratch: Record, value: float) -> bool:
    """Before a sample is taken: close the last slot, or fit. Says whether to wake the incident."""
    watch, summary, alert, order = stream.watch, stream.summary, stream.alert, stream.order
    terms, slot = watch.plan.terms, summary.slot
    overdue = _move_on(stream, meter, scratch, value)
    young = not stream.usual.fitted or watch.points * _GROWTH < terms.slot_samples
    grown = (young or summary.slot > slot) and watch.points >= watch.fit_at
    grown = grown and not _may_grow(stream)
    ready = watch.points >= watch.plan.first_backlog
    last_of_day = terms.seasons != OFF and (summary.slot + 1) % terms.per_day == 0
    at_once = ready and (overdue or alert.refit or (grown and young))
    later = order.placed or (grown and not young) or (last_of_day and summary.slot > slot)
    if at_once:
        # Until other slots outvote this one, a routine fit takes it as the last fit left it.
        if alert.refit or not stream.usual.fitted or summary.slot > summary.first + 2:
            store_slot(summary, meter.summary)
        _place_order(stream, summary.slot)
        _take_fit(stream, meter, scratch)
        store_slot(summary, meter.summary)
    if ready and later and not order.placed:
        _place_order(stream, summary.slot + 1)
    if not ready:
        watch.fit_at = watch.plan.first_backlog
    if young:
        watch.next_look = min(watch.next_look, watch.index + max(watch.fit_at - watch.points, 1))
    alert.refit = False
    set_bounds(stream)
    return bool((scratch.evidence.refitted and alert.on_fit) or stream.check.trend)


@routine
def _move_on(stream: Record, meter: Record, scratch: Record, value: float) -> bool:
    """Bring the summary to the slot of the sample in hand. Says whether a gap has lost a fit."""
    watch, summary, check, order = stream.watch, stream.summary, stream.check, stream.order
    terms, position = watch.plan.terms, slot_at(watch, watch.index)
    ahead = math.floor(position) - summary.slot
    if not watch.points:
        summary.first = summary.slot = math.floor(position)
        begin_slot(summary, meter.summary, summary.slot)
        check.last, check.grain, ahead = value, math.inf, 0
    elif ahead < 0:  # The clock went back. After an hour of that, the slots go on a week later.
        ahead = (ahead + 1) % (DAYS * terms.per_day) - 1
    watch.next_look = watch.index + math.ceil((1 - position % 1) * terms.slot_samples)
    note_open_stays(check.stairs, terms.durations, summary.so_far)
    if ahead <= 0:
        return False
    new_day = terms.seasons != OFF and summary.slot % terms.per_day + ahead >= terms.per_day
    taken = order.placed and ahead == 1 and not stream.alert.refit
    if taken:
        _take_fit(stream, meter, scratch)
    begin_slot(summary, meter.summary, summary.slot + ahead)
    late = check.runs[SILENCE] > terms.slot_samples
    check.missed += check.due * terms.slot_samples * late if check.due else -check.missed / 2
    overdue, order.placed = (new_day or order.placed) and not taken, False
    return bool(overdue)


@routine
def _place_order(stream: Record, slot: int) -> None:
    order, watch = stream.order, stream.watch
    order.placed, order.done, order.slot, order.grain = True, False, slot, stream.check.grain
    order.open_from = stream.alert.open_from if stream.alert.armed else math.inf
    order.samples = math.sqrt(float(watch.index) * watch.points)  # Gaps count for something.
    wait = min(watch.points * _GROWTH, max(watch.plan.false_alarm_every, SLOTS))
    watch.fit_at = watch.points + math.ceil(wait)


@routine
def fill_order(stream: Record, meter: Record, past: Record) -> bool:
    """Make the fit that has been ordered. Says whether there was one to make."""
    order, terms = stream.order, stream.watch.plan.terms
    if order.done or not order.placed:
        return False
    unpack(stream.summary, meter.summary, terms, order, past)
    copy_record(stream.next_usual, stream.usual)
    fit(past, terms, order.samples, stream.next_usual)
    order.done = True
    return True


@routine
def _take_fit(stream: Record, meter: Record, scratch: Record) -> None:
    if not fill_order(stream, meter, scratch.past) and stream.alert.on_fit:
        unpack(stream.summary, meter.summary, stream.watch.plan.terms, stream.order, scratch.past)
    copy_record(stream.usual, stream.next_usual)
    stream.order.placed, scratch.evidence.refitted = False, True


@routine
def _may_grow(stream: Record) -> bool:
    """A young stream's fits come so often that they would take in a backlog as it builds."""
    check, usual = stream.check, stream.usual
    above = low_point(check.stairs, stream.watch.points * _GROWTH / 2) - check.level
    high = above > max(check.level - usual.base, usual.step)
    return bool(usual.fitted and (high or check.runs[STALL] > SUDDEN))


@routine
def set_bounds(stream: Record) -> None:
    """Give the check the bounds of the slot in progress, under the stream's settings."""
    check, usual, plan = stream.check, stream.usual, stream.watch.plan
    slot = usual.slots[stream.summary.slot % plan.terms.per_day]
    watched = usual.fitted and not plan.dead_letters
    check.level, check.due = usual.base + slot.level[0], slot.due
    least = max(plan.min_level - 1e-9 * abs(plan.min_level), check.level + plan.min_change)
    check.edge = max(usual.base + slot.edge, check.level) if watched else math.inf
    for row in range(MEASURES):
        bound = max(usual.base + slot.bounds[row], least) if row < DURATIONS else slot.bounds[row]
        check.bounds[row] = bound if watched else math.inf
    for rung in range(DURATIONS):  # A part that is left out has the bound of the one before.
        if plan.without[JUMP if plan.terms.durations[rung] <= SUDDEN else TROUGH]:
            check.bounds[rung] = check.bounds[rung - 1] if rung else math.inf
        check.runs[rung] = stay_above(check.stairs, check.bounds[rung], 0)[0]
    if plan.without[WITHOUT_ENVELOPE] or plan.without[TROUGH]:
        check.bounds[RISES] = math.inf
    if not plan.dead_letters:
        stall = check.bounds[STALL] if check.bounds[STALL] < math.inf else plan.first_stall
        check.bounds[STALL] = max(stall, _SHORTEST_STALL / plan.interval)
    stream.watch.scheduled = slot.bounds[0] > usual.busy
    dips = watched and check.level >= plan.min_level and not plan.without[JUMP]
    check.dip = min(usual.dip, check.level - plan.min_change) if dips else -math.inf
    leaked = usual.base + usual.trend * plan.terms.slot_samples  # Under this, a leak is mended.
    matters = watched and check.last >= max(plan.min_level, leaked) and not plan.without[TROUGH]
    check.trend = usual.trend / plan.interval if matters and not plan.min_change else 0.0
