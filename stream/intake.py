"""Takes timed samples of many streams through ordering, the grid and liveness to their watches."""

import math

from queuewatch.detectors.arrays import Integers, Record
from queuewatch.detectors.compiled import inline_routine, kernel, routine
from queuewatch.detectors.copying import clear_record
from queuewatch.detectors.flows.meter import read_flows
from queuewatch.stream.durations import HOUR
from queuewatch.stream.state.record import KEEP, ZERO, apply_limits, apply_settings, silence_limit
from queuewatch.stream.timing.calendars import EPOCH_HOUR, find_span
from queuewatch.stream.timing.grid import SAMPLES_TO_INFER, lay_grid, place_sample
from queuewatch.stream.timing.held_flows import flows_at, hold_flows
from queuewatch.stream.timing.liveness import go_stale, is_frozen, resume
from queuewatch.stream.timing.ordering import (
    CAPACITY,
    drop_outrider,
    oldest_time,
    take_oldest,
    wait,
)
from queuewatch.stream.watch.deciding import pass_limit
from queuewatch.stream.watch.findings import nearly_full
from queuewatch.stream.watch.incident import Phase, is_open
from queuewatch.stream.watch.observing import LARGEST_VALUE, note_flows, observe
from queuewatch.stream.watch.seasons import hour_of_week
from queuewatch.stream.watch.sizing import time_at

_FAR_AHEAD = 256  # Intervals. A sample further ahead is believed only once another follows it.
_FAR_BEHIND = 1_000_000  # Intervals. A first sample further behind the second has a wrong time.
_FEWEST_TO_INFER = 3  # Samples, when a feed has fallen silent.
_MOST_FILLED = 1_000_000  # Points that one gap may be filled with; the rest are missing.
_ZEROS_LAG = 3  # Intervals by which zeros that the clock fills in stay behind it.


@kernel
def take_samples(tables: Record, rows: Integers, samples: Record, now: float) -> int:
    """Take samples until the findings need collecting, and return how many were taken.

    `tables` are the engine's streams, flows, scratch and spans. `samples` are times, values and a
    table of flows, which may be empty. `rows` is as long as `times`, or has one row for all.
    """
    (streams, all_flows, scratches, spans), (times, values, figures) = tables, samples
    scratch, taken = scratches[0], 0
    while taken < len(times) and not nearly_full(scratch.findings):
        scratch.findings.row = rows[min(taken, len(rows) - 1)]
        stream = streams[scratch.findings.row]
        flows, time = all_flows[stream.flows], min(max(times[taken], -LARGEST_VALUE), LARGEST_VALUE)
        if not math.isnan(now) and (time != stream.grid.last_time or not stream.grid.interval):
            stream.heard = now
        in_time = time > stream.grid.last_time or not stream.grid.interval
        if len(figures) and stream.flows and in_time:
            hold_flows(flows.held, time, figures[taken])
        _take(stream, flows, scratch, spans, time, values[taken])
        taken += 1
    return taken


@inline_routine
def _take(
    stream: Record, flows: Record, scratch: Record, spans: Record, time: float, value: float
) -> None:
    grid = stream.grid
    stream.samples += 1
    if value < 0 and stream.given.negative != KEEP:
        value = 0.0 if stream.given.negative == ZERO else math.nan
    direct = grid.interval > 0 and not (stream.waiting.count or stream.given.lateness)
    if direct and 0 < time - grid.last_time <= grid.max_gap and not stream.doubtful:
        stream.newest_time, stream.newest_value = time, value
        _advance(stream, flows, scratch, spans, time, value)
    else:
        _admit(stream, flows, scratch, spans, time, value)


@kernel
def pass_time(tables: Record, first: int, end: int, now: float) -> int:
    """Act on the silence of rows `first` to `end`, and return the first row not reached.

    With `now` at infinity the feeds are over, and whatever waits goes on.
    """
    streams, all_flows, scratches, spans = tables
    scratch = scratches[0]
    for row in range(first, end):
        if nearly_full(scratch.findings):
            return row
        stream, scratch.findings.row = streams[row], row
        silence, grid, over = now - stream.heard, stream.grid, now == math.inf
        if not stream.open or not (over or silence > _patience(stream)):
            continue
        flows = all_flows[stream.flows]
        if stream.waiting.count:
            _release(stream, flows, scratch, spans, math.inf)
        if over:
            _end_doubt(stream, flows, scratch, spans, grid.last_time + _FAR_AHEAD * grid.interval)
            continue
        if stream.given.absent_is_zero and silence <= stream.liveness.stale_after:
            until = stream.newest_time + silence - stream.given.lateness
            point = math.floor((until - grid.origin) / grid.interval) - _ZEROS_LAG
            if point >= grid.next_point:
                _advance(stream, flows, scratch, spans, grid.origin + point * grid.interval, 0.0)
        elif silence > stream.liveness.stale_after:
            _notice_silence(stream, scratch, spans, grid.last_time + silence)
    return end


@routine
def _patience(stream: Record) -> float:
    """The silence after which waiting samples go on. Before there is a grid, only death will do."""
    given, waiting = stream.given, stream.waiting
    if stream.grid.interval:
        return float(given.lateness)
    if waiting.count < (_FEWEST_TO_INFER if math.isnan(given.interval) else 1):
        return math.inf
    span = waiting.time[waiting.count - 1] - waiting.time[0]
    gap = span / max(waiting.count - 1, 1)
    if given.interval > gap:
        gap = given.interval
    return float(given.lateness + silence_limit(given, gap, gap))


@routine
def _admit(
    stream: Record, flows: Record, scratch: Record, spans: Record, time: float, value: float
) -> None:
    """Take a sample that is late, far ahead, or has to wait."""
    grid = stream.grid
    if (grid.interval and time <= grid.last_time) or not wait(stream.waiting, time, value):
        stream.late += 1
        return
    if not grid.interval and value > stream.watch.plan.max_length:  # A limit does not wait.
        pass_limit(stream.watch, stream.backlog, stream.incident, flows.meter, scratch, time, value)
    # Measured from this sample and not the newest, whose time may be wrong.
    until = time - stream.given.lateness
    if grid.interval or stream.waiting.count == CAPACITY or _can_infer(stream, until):
        _release(stream, flows, scratch, spans, until)
        stream.stray += drop_outrider(stream.waiting, time, stream.given.lateness + _reach(stream))
        _rethink_grid(stream)
    elif stream.samples == 1 or time > stream.newest_time:
        stream.newest_time, stream.newest_value = time, value


@routine
def _rethink_grid(stream: Record) -> None:
    """Start over if the grid was inferred from an opening burst, and fits nothing since."""
    watch = stream.watch
    young = watch.points <= watch.plan.first_alarm
    inferred = math.isnan(stream.given.interval) and not stream.waiting.count
    if young and inferred and watch.lonely >= SAMPLES_TO_INFER and not is_open(stream.incident):
        clear_record(stream.grid)
        clear_record(stream.liveness)
        clear_record(stream.waiting)
        clear_record(watch)
        clear_record(stream.backlog)
        apply_limits(stream)
        stream.doubtful, stream.slowest_gap = False, 0.0


@routine
def _can_infer(stream: Record, until: float) -> bool:
    waiting = stream.waiting
    return bool(waiting.count >= SAMPLES_TO_INFER and waiting.time[SAMPLES_TO_INFER - 1] <= until)


@routine
def _release(stream: Record, flows: Record, scratch: Record, spans: Record, until: float) -> None:
    """Pass on the waiting samples up to a time, and drop any whose time nothing confirms."""
    grid, waiting, given = stream.grid, stream.waiting, stream.given
    if not grid.interval:
        lay_grid(grid, waiting.time, waiting.count, given.interval, given.absent_is_zero)
        stream.inferred_gap = grid.max_gap
        apply_settings(stream)
        if waiting.count > 1 and waiting.time[1] - grid.origin > _FAR_BEHIND * grid.interval:
            take_oldest(waiting)
            grid.origin = grid.last_time = stream.watch.plan.origin = oldest_time(waiting)
            stream.stray += 1
    while waiting.count and (oldest_time(waiting) <= until or waiting.count == CAPACITY):
        time, value = take_oldest(waiting)
        if stream.doubtful and time == stream.doubtful_time:
            stream.late += 1
            continue
        _end_doubt(stream, flows, scratch, spans, time)
        reach = _reach(stream)
        if stream.liveness.stale:  # A gap that the clock has seen too is doubted only if vast.
            reach = max(reach, _FAR_AHEAD * grid.interval)
        if time - grid.last_time > reach:
            stream.doubtful, stream.doubtful_time, stream.doubtful_value = True, time, value
        else:
            _cross_gap(stream, flows, scratch, spans, time, value)


@routine
def _reach(stream: Record) -> float:
    """How far ahead a sample may be and be believed without a second one."""
    grid = stream.grid
    return float(max(min(stream.liveness.stale_after, _FAR_AHEAD * grid.interval), grid.max_gap))


@routine
def _end_doubt(
    stream: Record, flows: Record, scratch: Record, spans: Record, believed_until: float
) -> None:
    if stream.doubtful and stream.doubtful_time <= believed_until:
        _cross_gap(stream, flows, scratch, spans, stream.doubtful_time, stream.doubtful_value)
    else:
        stream.stray += stream.doubtful
    stream.doubtful = False


@routine
def _cross_gap(
    stream: Record, flows: Record, scratch: Record, spans: Record, time: float, value: float
) -> None:
    liveness, gap = stream.liveness, time - stream.grid.last_time
    silent = gap > liveness.stale_after
    stream.newest_time, stream.newest_value = time, value
    _advance(stream, flows, scratch, spans, time, value)
    # A feed that goes stale after every sample has slowed down for good.
    just_resumed = silent and stream.resumed_at == stream.watch.points - 1
    if just_resumed and math.isnan(stream.given.stale_after):
        stream.slowest_gap = min(gap, stream.last_silence)
        apply_settings(stream)
    if silent:
        stream.resumed_at, stream.last_silence = stream.watch.points, gap


@routine
def _notice_silence(stream: Record, scratch: Record, spans: Record, until: float) -> None:
    """Go stale, unless a quiet period excuses the silence."""
    since = stream.grid.last_time
    span = find_span(spans, stream.given.calendar, since)
    while spans[span].start < since + stream.liveness.stale_after:
        if spans[span].quiet:
            since = spans[span + 1].start
        span += 1
    if until - since > stream.liveness.stale_after and not stream.liveness.stale:
        go_stale(stream, scratch, since)


@inline_routine
def _advance(
    stream: Record, flows: Record, scratch: Record, spans: Record, time: float, value: float
) -> None:
    """Move the grid on to a later sample, and observe the points that this settles."""
    grid, liveness = stream.grid, stream.liveness
    if time - grid.last_time > liveness.stale_after:
        _notice_silence(stream, scratch, spans, time)
    before = grid.last_value
    held, missing, own = place_sample(grid, time, value)
    if held or missing:
        _fill(stream, flows, scratch, spans, before, held, missing)
    if liveness.stale:
        resume(stream, scratch, grid.next_point - own)
    if own and time + grid.interval >= stream.span_end:
        _look_at_calendar(stream, spans)
    if flows.held.written and not math.isnan(value):
        _read_flows(stream, flows, time, value)
    if own:
        unusable = stream.quiet or (not math.isnan(value) and is_frozen(stream, scratch, value))
        observe(stream, flows.meter, scratch, math.nan if unusable else value)
    plan = stream.watch.plan
    if value > plan.max_length or (flows.meter.wait > plan.max_wait and flows.meter.time == time):
        at = time_at(plan, stream.watch.index - 1) if own else time
        length = min(value, LARGEST_VALUE)
        pass_limit(stream.watch, stream.backlog, stream.incident, flows.meter, scratch, at, length)


@routine
def _read_flows(stream: Record, flows: Record, time: float, value: float) -> None:
    watch, length = stream.watch, min(max(value, -LARGEST_VALUE), LARGEST_VALUE)
    slot = int(hour_of_week(watch, watch.index))
    disturbed = stream.quiet or stream.incident.phase == Phase.PILED_UP.value
    read_flows(flows.meter, time, length, flows_at(flows.held, time), slot, disturbed)
    if stream.quiet:
        flows.meter.stall = flows.meter.missed = 0.0
    note_flows(stream, flows.meter)


@routine
def _fill(
    stream: Record,
    flows: Record,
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
        span = find_span(spans, stream.given.calendar, time)
        stream.span_end, stream.quiet = spans[span + 1].start, spans[span].quiet
        watch.first_hour = (grid.origin + spans[span].utc_offset) / HOUR + EPOCH_HOUR
