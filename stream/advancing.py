"""Moves a stream's grid on to its next sample, and hands the points on the way to its watch."""

import math

from queuewatch.detectors.arrays import Record
from queuewatch.detectors.backlog.check import OVER_LIMIT
from queuewatch.detectors.compiled import inline_routine, routine
from queuewatch.detectors.flows.meter import read_flows
from queuewatch.detectors.usual.summary import DAYS
from queuewatch.stream.durations import HOUR
from queuewatch.stream.state.record import long_wait
from queuewatch.stream.timing.calendars import EPOCH_HOUR, find_span
from queuewatch.stream.timing.grid import place_sample
from queuewatch.stream.timing.held_flows import Flows, recall_flows
from queuewatch.stream.timing.liveness import go_stale, is_frozen, resume
from queuewatch.stream.watch.evidence import SILENCE
from queuewatch.stream.watch.history import LARGEST_VALUE
from queuewatch.stream.watch.observing import check_between, note_flows, observe

_MOST_FILLED = 1_000_000  # Points that one gap may be filled with; the rest are missing.


@inline_routine
def advance(
    stream: Record, flows: Flows, scratch: Record, spans: Record, time: float, value: float
) -> None:
    """Move the grid on to a later sample, and observe the points that this settles."""
    grid, liveness = stream.grid, stream.liveness
    if time - grid.last_time > liveness.stale_after:
        notice_lack(stream, scratch, spans, grid.last_time, time, SILENCE)
    before = grid.last_value
    held, missing, own = place_sample(grid, time, value)
    if held or missing:
        _fill(stream, flows, scratch, spans, before, held, missing)
    if liveness.stale and not math.isnan(value):
        resume(stream, scratch, grid.next_point - own)
    if own and time + grid.interval >= stream.span_end:
        _look_at_calendar(stream, spans)
    if flows.ring.used and not math.isnan(value):
        _read_flows(stream, flows, scratch, time, value)
    plan, check = stream.watch.plan, stream.check
    over = value > plan.max_length or (
        flows.meter.wait > plan.max_wait and flows.meter.time == time
    )
    if own:
        unusable = stream.quiet or (not math.isnan(value) and is_frozen(stream, scratch, value))
        if over and not unusable and not math.isnan(value):  # The point itself tells of it.
            check.noted, check.passed_at, over = check.noted | OVER_LIMIT, time, False
        observe(stream, flows.meter, scratch, math.nan if unusable else value)
    if over or not own:
        check_between(stream, flows.meter, scratch, time, value, over)


@routine
def advance_seldom(
    stream: Record, flows: Flows, scratch: Record, spans: Record, time: float, value: float
) -> None:
    """The copy of `advance` that the rare paths share, since each copy takes long to compile."""
    advance(stream, flows, scratch, spans, time, value)


@routine
def _read_flows(stream: Record, flows: Flows, scratch: Record, time: float, value: float) -> None:
    recall_flows(flows, time, scratch.flows)
    read_flows(flows.meter, time, min(max(value, -LARGEST_VALUE), LARGEST_VALUE), scratch.flows)
    if stream.quiet:
        flows.meter.stall = flows.meter.silence = 0.0
    note_flows(stream, flows.meter)


@routine
def _fill(
    stream: Record,
    flows: Flows,
    scratch: Record,
    spans: Record,
    before: float,
    held: int,
    missing: int,
) -> None:
    watch, passed = stream.watch, held + missing
    if stream.given.absent_is_zero:
        before, held = 0.0, passed
    filled = min(held, _MOST_FILLED)
    for _ in range(filled):
        _look_at_calendar(stream, spans)
        known = not stream.quiet and not stream.liveness.stuck
        observe(stream, flows.meter, scratch, before if known else math.nan)
    if passed > filled:
        watch.index += passed - filled
        watch.adjacent = False


@routine
def _look_at_calendar(stream: Record, spans: Record) -> None:
    grid, watch = stream.grid, stream.watch
    time = grid.origin + watch.index * grid.interval
    if time >= stream.span_end:
        shift = stream.clock.shift
        span = find_span(spans, stream.given.calendar, time - shift)
        stream.span_end, stream.quiet = spans[span + 1].start + shift, spans[span].quiet
        first_hour = (grid.origin - shift + spans[span].utc_offset) / HOUR + EPOCH_HOUR
        if first_hour != watch.first_hour:
            watch.first_hour, watch.next_look = first_hour, 0.0


@routine
def notice_lack(
    stream: Record, scratch: Record, spans: Record, last: float, until: float, reason: int
) -> None:
    """Go stale for want of a sample after the time `last`, unless a quiet period excuses it."""
    since, shift, limit = last, stream.clock.shift, longest_lack(stream, reason)
    span = find_span(spans, stream.given.calendar, since - shift)
    while spans[span].start + shift < since + limit:
        if spans[span].quiet:
            since = spans[span + 1].start + shift
        span += 1
    since = _after_closing(stream, since, limit)
    if until - since > limit and not stream.liveness.stale:
        go_stale(stream, scratch, last, since + limit, reason)


@routine
def _after_closing(stream: Record, since: float, limit: float) -> float:
    """Move the start of a silence past the slots in or beside which no samples are due."""
    watch, closed, terms = stream.watch, stream.usual.closed, stream.watch.plan.terms
    week, length = DAYS * terms.per_day, terms.slot_hours * HOUR
    for _ in range(week * (limit < math.inf)):
        hour = watch.first_hour + (since + limit - stream.grid.origin) / HOUR
        slot = math.floor(hour / terms.slot_hours)
        if not (closed[(slot - 1) % week] or closed[slot % week] or closed[(slot + 1) % week]):
            break
        since += limit + (slot + 1 - hour / terms.slot_hours) * length
    return since


@routine
def longest_lack(stream: Record, reason: int) -> float:
    """A source that omits zeros may be silent for ever, but its samples may not all be dropped."""
    limit = float(stream.liveness.stale_after)
    if reason != SILENCE and limit == math.inf:
        return long_wait(stream.given, stream.grid.interval, 0.0)
    return limit
