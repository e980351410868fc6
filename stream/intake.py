"""Takes timed samples of many streams through ordering, the grid and liveness to their watches."""

import math

from queuewatch.detectors.arrays import Floats, Integers, Record
from queuewatch.detectors.backlog.check import OVER_LIMIT
from queuewatch.detectors.compiled import inline_routine, kernel, routine
from queuewatch.detectors.copying import clear_record
from queuewatch.detectors.flows.meter import read_flows
from queuewatch.detectors.usual.summary import DAYS
from queuewatch.stream.durations import HOUR
from queuewatch.stream.state.record import (
    KEEP,
    ZERO,
    apply_limits,
    apply_settings,
    long_wait,
    silence_limit,
)
from queuewatch.stream.timing.calendars import EPOCH_HOUR, find_span
from queuewatch.stream.timing.grid import SAMPLES_TO_INFER, lay_grid, place_sample
from queuewatch.stream.timing.held_flows import Flows, hold_flows, recall_flows
from queuewatch.stream.timing.liveness import go_stale, is_frozen, lasting_reason, note_drop, resume
from queuewatch.stream.timing.ordering import (
    CAPACITY,
    drop_outrider,
    is_waiting,
    newest_time,
    oldest_time,
    take_oldest,
    wait,
)
from queuewatch.stream.timing.sender_clock import (
    follow_step,
    hold,
    is_from_before_the_step,
    is_held_too_long,
    keeps_pace,
)
from queuewatch.stream.watch.evidence import ALL_LATE, NO_VALUES, SILENCE
from queuewatch.stream.watch.observing import LARGEST_VALUE, check_between, note_flows, observe

_FAR_AHEAD = 256  # Intervals. A sample further ahead is believed only once another follows it.
_FAR_BEHIND = 1_000_000  # Intervals. A first sample further behind the second has a wrong time.
_FEWEST_TO_INFER = 3  # Samples, when a feed has fallen silent.
_MOST_FILLED = 1_000_000  # Points that one gap may be filled with; the rest are missing.
_ZEROS_LAG = 3  # Intervals by which zeros that the clock fills in stay behind it.
_TAKEN, _HELD, _DROPPED = range(3)  # What becomes of a sample.


@kernel
def take_samples(
    tables: Record, rows: Integers, samples: Record, judged: Floats, now: float
) -> None:
    """Take samples, and fill in `judged` as `Engine.feed` describes, if it has any rows.

    `tables` are the engine's streams, two tables of flows, scratch and spans. `samples` are times,
    values and a table of flows, which may be empty. `rows` is as long as `times`, or has one row
    for all.
    """
    (streams, all_flows, all_held, scratches, spans), (times, values, figures) = tables, samples
    scratch = scratches[0]
    for taken in range(len(times)):
        scratch.evidence.row = rows[min(taken, len(rows) - 1)]
        stream = streams[scratch.evidence.row]
        late = stream.late
        own, value = all_flows[stream.flows], values[taken]
        flows = Flows(own.meter, own.ring, all_held[stream.flows])
        time = min(max(times[taken], -LARGEST_VALUE), LARGEST_VALUE) + stream.clock.shift
        if value < 0 and stream.given.negative != KEEP:
            value = 0.0 if stream.given.negative == ZERO else math.nan
        stream.samples += 1
        stream.no_value += math.isnan(value)
        fate = _TAKEN
        if not math.isnan(now):
            if _is_as_expected(stream, time, value):
                stream.heard = now
            else:
                time, fate = _check_clock(stream, flows, scratch, spans, time, value, now)
        in_time = fate != _DROPPED and (time > stream.grid.last_time or not stream.grid.interval)
        if len(figures) and stream.flows and in_time:
            hold_flows(flows, time, figures[taken], stream.given.lateness > 0)
        if fate == _TAKEN:
            _take(stream, flows, scratch, spans, time, value)
        if len(judged):
            check, known = stream.check, stream.usual.fitted and stream.check.bounds[0] < math.inf
            low = check.dip if stream.usual.base < 0 else max(check.dip, 0.0)
            judged[taken, 0] = low if known else math.nan
            judged[taken, 1] = check.bounds[0] if known else math.nan
            judged[taken, 2] = stream.late > late


@inline_routine
def _is_as_expected(stream: Record, time: float, value: float) -> bool:
    """Whether a sample simply follows the last. Nearly all do."""
    grid, clock = stream.grid, stream.clock
    unsettled = clock.repeating or clock.held or stream.drops.reason or stream.waiting.count
    follows = 0 < time - grid.last_time <= grid.max_gap and not math.isnan(value)
    return not grid.interval or (follows and not unsettled)


@routine
def _check_clock(
    stream: Record,
    flows: Flows,
    scratch: Record,
    spans: Record,
    time: float,
    value: float,
    now: float,
) -> tuple[float, int]:
    """Hold a sample's time against the caller's clock. Returns its true time, and its fate."""
    clock, waiting, silence = stream.clock, stream.waiting, now - stream.heard
    newest = max(stream.grid.last_time, newest_time(waiting))
    if time != newest:  # A mere repeat is no sign of life.
        stream.heard = now
    if time <= stream.grid.last_time or is_from_before_the_step(stream, time, newest, now):
        if not keeps_pace(stream, time, now, _longest_lack(stream, ALL_LATE)):
            return time, _drop_late(stream, newest, now)
        stream.stray, clock.held = stream.stray + clock.held, 0
        time = follow_step(stream, time, newest, now)
        silence = time - newest
    elif is_waiting(waiting, time):
        return time, _drop_late(stream, newest, now)
    clock.behind = False
    if math.isnan(value):
        note_drop(stream.drops, NO_VALUES, newest, now)
    else:
        stream.drops.reason = SILENCE
    reach = stream.given.lateness + _reach_now(stream)
    if clock.held and time < clock.held_time[0] - reach:  # The sender's clock is right again.
        stream.stray, clock.held = stream.stray + clock.held, 0
    has_leapt = clock.held or (time - newest - silence > reach and not stream.doubtful)
    if has_leapt and hold(clock, time, value, now):
        return time, _HELD
    _believe_leap(stream, flows, scratch, spans)
    return time, _TAKEN


@routine
def _drop_late(stream: Record, newest: float, now: float) -> int:
    stream.late += 1
    note_drop(stream.drops, ALL_LATE, newest, now)
    return _DROPPED


@routine
def _believe_leap(stream: Record, flows: Flows, scratch: Record, spans: Record) -> None:
    clock = stream.clock
    for at in range(clock.held):
        _admit(stream, flows, scratch, spans, clock.held_time[at], clock.held_value[at])
    clock.held = 0


@inline_routine
def _take(
    stream: Record, flows: Flows, scratch: Record, spans: Record, time: float, value: float
) -> None:
    grid = stream.grid
    direct = grid.interval > 0 and not (stream.waiting.count or stream.given.lateness)
    if direct and 0 < time - grid.last_time <= grid.max_gap and not stream.doubtful:
        stream.newest_time, stream.newest_value = time, value
        _advance(stream, flows, scratch, spans, time, value)
    else:
        _admit(stream, flows, scratch, spans, time, value)


@kernel
def pass_time(tables: Record, first: int, end: int, now: float) -> None:
    """Act on the silence of rows `first` to `end`.

    With `now` at infinity the feeds are over, and whatever waits goes on.
    """
    streams, all_flows, all_held, scratches, spans = tables
    scratch = scratches[0]
    for row in range(first, end):
        stream, scratch.evidence.row = streams[row], row
        silence, grid, over = now - stream.heard, stream.grid, now == math.inf
        if not stream.open:
            continue
        own = all_flows[stream.flows]
        flows = Flows(own.meter, own.ring, all_held[stream.flows])
        if stream.clock.held:
            if not is_held_too_long(stream.clock, now) and silence <= stream.liveness.stale_after:
                continue
            _believe_leap(stream, flows, scratch, spans)
        if stream.drops.reason and not over:
            _notice_drops(stream, flows, scratch, spans, now)
        if not (over or silence > _patience(stream)):
            continue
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
            reason, last = lasting_reason(stream.drops, now), grid.last_time
            _notice_lack(stream, scratch, spans, last, last + silence, reason)


@routine
def _notice_drops(stream: Record, flows: Flows, scratch: Record, spans: Record, now: float) -> None:
    """Go stale if samples keep coming and none can be used."""
    drops, reason = stream.drops, lasting_reason(stream.drops, now)
    if reason != SILENCE and now - drops.first_at > _longest_lack(stream, reason):
        _release(stream, flows, scratch, spans, drops.after)
        until = drops.after + now - drops.first_at
        _notice_lack(stream, scratch, spans, drops.after, until, reason)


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
    stream: Record, flows: Flows, scratch: Record, spans: Record, time: float, value: float
) -> None:
    """Take a sample that is late, far ahead, or has to wait."""
    grid = stream.grid
    if (grid.interval and time <= grid.last_time) or not wait(stream.waiting, time, value):
        stream.late += 1
        return
    if not grid.interval and value > stream.watch.plan.max_length:  # A limit does not wait.
        check_between(stream, flows.meter, scratch, time, value, True)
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
    if young and inferred and watch.lonely >= SAMPLES_TO_INFER and not stream.alert.backlog:
        clear_record(stream.grid)
        clear_record(stream.liveness)
        clear_record(stream.waiting)
        clear_record(stream.drops)
        clear_record(watch)
        clear_record(stream.check)
        clear_record(stream.summary)
        clear_record(stream.usual)
        apply_limits(stream)
        stream.doubtful, stream.slowest_gap = False, 0.0


@routine
def _can_infer(stream: Record, until: float) -> bool:
    waiting = stream.waiting
    return bool(waiting.count >= SAMPLES_TO_INFER and waiting.time[SAMPLES_TO_INFER - 1] <= until)


@routine
def _release(stream: Record, flows: Flows, scratch: Record, spans: Record, until: float) -> None:
    """Pass on the waiting samples up to a time, and drop any whose time nothing confirms."""
    grid, waiting, given = stream.grid, stream.waiting, stream.given
    if not grid.interval:
        lay_grid(grid, waiting.time, waiting.count, given.interval, given.absent_is_zero)
        stream.inferred_gap = grid.max_gap
        apply_settings(stream, scratch)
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
        if time - grid.last_time > _reach_now(stream):
            stream.doubtful, stream.doubtful_time, stream.doubtful_value = True, time, value
        else:
            _cross_gap(stream, flows, scratch, spans, time, value)


@routine
def _reach(stream: Record) -> float:
    """How far ahead a sample may be and be believed without a second one."""
    grid = stream.grid
    return float(max(min(stream.liveness.stale_after, _FAR_AHEAD * grid.interval), grid.max_gap))


@routine
def _reach_now(stream: Record) -> float:
    """A gap that the clock has seen too is doubted only if vast."""
    return max(_reach(stream), _FAR_AHEAD * float(stream.grid.interval) * stream.liveness.stale)


@routine
def _end_doubt(
    stream: Record, flows: Flows, scratch: Record, spans: Record, believed_until: float
) -> None:
    if stream.doubtful and stream.doubtful_time <= believed_until:
        _cross_gap(stream, flows, scratch, spans, stream.doubtful_time, stream.doubtful_value)
    else:
        stream.stray += stream.doubtful
    stream.doubtful = False


@routine
def _cross_gap(
    stream: Record, flows: Flows, scratch: Record, spans: Record, time: float, value: float
) -> None:
    liveness, gap = stream.liveness, time - stream.grid.last_time
    silent = gap > liveness.stale_after
    stream.newest_time, stream.newest_value = time, value
    _advance(stream, flows, scratch, spans, time, value)
    # A feed that goes stale after every sample has slowed down for good.
    just_resumed = silent and stream.resumed_at == stream.watch.points - 1
    if just_resumed and math.isnan(stream.given.stale_after):
        stream.slowest_gap = min(gap, stream.last_silence)
        apply_settings(stream, scratch)
    if silent:
        stream.resumed_at, stream.last_silence = stream.watch.points, gap


@routine
def _notice_lack(
    stream: Record, scratch: Record, spans: Record, last: float, until: float, reason: int
) -> None:
    """Go stale for want of a sample after the time `last`, unless a quiet period excuses it."""
    since, shift, limit = last, stream.clock.shift, _longest_lack(stream, reason)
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
def _longest_lack(stream: Record, reason: int) -> float:
    """A source that omits zeros may be silent for ever, but its samples may not all be dropped."""
    limit = float(stream.liveness.stale_after)
    if reason != SILENCE and limit == math.inf:
        return long_wait(stream.given, stream.grid.interval, 0.0)
    return limit


@inline_routine
def _advance(
    stream: Record, flows: Flows, scratch: Record, spans: Record, time: float, value: float
) -> None:
    """Move the grid on to a later sample, and observe the points that this settles."""
    grid, liveness = stream.grid, stream.liveness
    if time - grid.last_time > liveness.stale_after:
        _notice_lack(stream, scratch, spans, grid.last_time, time, SILENCE)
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
            watch.first_hour, watch.slot_ends = first_hour, 0.0
