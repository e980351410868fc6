"""One stream's way from evenly spaced samples to evidence. All ways in come through here.

A sample goes to the summary, the check and the charts, and these never read each other. A `stream`
is any record with the fields of `COUNTED_STREAM`.
"""

import math

from queuewatch.detectors.arrays import Record
from queuewatch.detectors.backlog.check import (
    GAINING,
    HIGH,
    LOSING,
    OVER_LIMIT,
    check_flows,
    check_sample,
)
from queuewatch.detectors.backlog.stairs import add_stair
from queuewatch.detectors.baselines.seasonal import look_ahead
from queuewatch.detectors.compiled import inline_routine, routine
from queuewatch.detectors.compiler.callbacks import call_back
from queuewatch.detectors.flows.meter import is_counting
from queuewatch.detectors.flows.trail import entry_since, rate_between
from queuewatch.detectors.usual.summary import ARRIVALS, RISES, SILENCE, STALL, WAIT, add_sample
from queuewatch.stream.watch.evidence import ACCEPT, CARRY_ON, FORGET, NO_NEWS
from queuewatch.stream.watch.fitting import follow_calendar
from queuewatch.stream.watch.gauges import take_evidence
from queuewatch.stream.watch.history import LARGEST_VALUE, note_range
from queuewatch.stream.watch.judging import judge_window
from queuewatch.stream.watch.regimes import accept_change, come_home
from queuewatch.stream.watch.ring import push
from queuewatch.stream.watch.sizing import slot_at, time_at

_LONELY = 8  # After this many values with no neighbour, steps are taken across the gaps.


@inline_routine
def observe(stream: Record, meter: Record, scratch: Record, value: float) -> None:
    """Take the next sample. NaN is a missing one, and no step is invented across it."""
    watch, check, summary = stream.watch, stream.check, stream.summary
    if math.isnan(value):
        watch.adjacent = False
        watch.index += 1
        return
    value, durations = min(max(value, -LARGEST_VALUE), LARGEST_VALUE), watch.plan.terms.durations
    scratch.news, scratch.evidence.refitted, due = NO_NEWS, False, False
    if (watch.index >= watch.next_look) | stream.alert.refit:
        due = follow_calendar(stream, meter, scratch, value)
    watch.points += 1
    watch.lonely = 0 if watch.adjacent or watch.points == 1 else watch.lonely + 1
    stepped = watch.adjacent or watch.lonely >= _LONELY
    if watch.plan.dead_letters and value > check.last and not meter.counters[0].begun:
        check.gained, check.noted = check.gained + value - check.last, check.noted | GAINING
    add_sample(summary, value, (value - watch.last) * stepped)
    add_stair(check.stairs, value, watch.index, durations, summary.so_far)
    due |= check_sample(check, value, watch.index, durations) > 0
    summary.so_far[RISES] = max(summary.so_far[RISES], check.runs[RISES])
    if stepped:
        push(watch.ring, watch.last, value - watch.last, watch.index)
        if watch.seasonal:
            slot, slots = slot_at(watch, watch.index), watch.plan.terms.per_day
            within = slot % 1 - 0.5 + 0.5 / watch.plan.terms.slot_samples
            look_ahead(watch.outlook, stream.usual, summary.slot % slots, slots, within)
        if not watch.ring.written & (watch.plan.window - 1):
            _chart(stream, meter, scratch)
    if due or scratch.news or (stream.alert.armed and _is_alerted(stream, value)):
        take_evidence(stream, meter, scratch)
        wake(stream, scratch)
    watch.last, watch.adjacent = value, True
    watch.index += 1


@inline_routine
def _is_alerted(stream: Record, value: float) -> bool:
    alert, now = stream.alert, time_at(stream.watch.plan, stream.watch.index)
    moved = value > alert.above or value < alert.below
    return bool(moved or now >= alert.at or stream.check.calm >= alert.calm)


@routine
def _chart(stream: Record, meter: Record, scratch: Record) -> None:
    watch, trail, arrivals, completions = stream.watch, meter.trail, math.nan, math.nan
    _hold_charts(stream)
    judge_window(watch, stream.usual, scratch)
    if is_counting(meter):
        first = entry_since(trail, meter.time - (watch.plan.window + 0.5) * watch.plan.interval)
        arrivals = rate_between(trail, trail.arrived, first, trail.count - 1)
        completions = rate_between(trail, trail.completed, first, trail.count - 1)
    note_range(watch.history, stream.check.dip, stream.check.bounds[0], arrivals, completions)


@routine
def _hold_charts(stream: Record) -> None:
    watch, alert = stream.watch, stream.alert
    began = time_at(watch.plan, watch.index - watch.plan.window)
    if alert.hold_reason and began < alert.hold_until:
        watch.withheld = alert.hold_reason


@routine
def wake(stream: Record, scratch: Record) -> None:
    """Have the incident look at `scratch.evidence`, and do what it says."""
    call_back(scratch.incident)
    stream.check.highest = stream.check.last
    if stream.alert.charts == FORGET:
        come_home(stream.watch)
    elif stream.alert.charts == ACCEPT:
        accept_change(stream.watch)
    stream.alert.charts = CARRY_ON
    _hold_charts(stream)


@routine
def note_flows(stream: Record, meter: Record) -> None:
    """Hand the check and the summary what the meter has just read."""
    check, plan, so_far = stream.check, stream.watch.plan, stream.summary.so_far
    # A small length that never moves may be an artefact, such as Kafka's transaction markers.
    waits = meter.length > min(meter.stalled_at, check.edge) or meter.consumers == 0
    stall = min(meter.stall, check.runs[STALL] + 1) * (waits or check.runs[STALL] > 0)
    wait = meter.age / plan.interval if meter.age > 0 else 0.0
    check_flows(check, stall, wait, meter.silence, plan.terms.slot_samples)
    check.noted *= max(meter.length, check.level) >= plan.min_level
    for row in (STALL, WAIT, SILENCE):
        so_far[row] = max(so_far[row], check.runs[row])
    if is_counting(meter):
        so_far[ARRIVALS] = max(so_far[ARRIVALS], 0.0) + meter.came
    if meter.lost:
        check.lost, check.noted = check.lost + meter.lost, check.noted | LOSING
    if plan.dead_letters and meter.counters[0].begun and meter.came and not meter.uncounted:
        check.gained, check.noted = check.gained + meter.came, check.noted | GAINING


@routine
def check_between(
    stream: Record, meter: Record, scratch: Record, time: float, length: float, over: bool
) -> None:
    """Check a sample that is no point of the grid, against the limits and the highest bound."""
    check, now, length = stream.check, scratch.evidence, min(length, LARGEST_VALUE)
    high = stream.usual.fitted and length > check.bounds[0] and not stream.quiet
    found = OVER_LIMIT * over | HIGH * high
    if stream.watch.points and length > stream.summary.so_far[0] and not stream.quiet:
        stream.summary.so_far[0] = length
    check.passed_at, check.calm = time if over else check.passed_at, check.calm * (not found)
    if found & ~check.found:
        check.found, scratch.news, now.refitted = check.found | found, NO_NEWS, False
        take_evidence(stream, meter, scratch)
        now.since = now.since if now.samples else time
        now.time, now.length, now.highest = time, length, max(length, now.highest)
        wake(stream, scratch)
