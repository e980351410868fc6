"""Takes timed samples of many streams, puts them in order, and drops those it cannot believe."""

import math

from queuewatch.detectors.arrays import Floats, Integers, Record
from queuewatch.detectors.compiled import inline_routine, kernel, routine
from queuewatch.detectors.copying import clear_record
from queuewatch.stream.advancing import advance, advance_seldom, longest_lack, notice_lack
from queuewatch.stream.state.fetching import fetch_ahead
from queuewatch.stream.state.record import KEEP, ZERO, apply_limits, apply_settings, silence_limit
from queuewatch.stream.timing.grid import SAMPLES_TO_INFER, lay_grid
from queuewatch.stream.timing.held_flows import Flows, hold_flows
from queuewatch.stream.timing.liveness import lasting_reason, note_drop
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
from queuewatch.stream.watch.fitting import fill_order
from queuewatch.stream.watch.history import LARGEST_VALUE
from queuewatch.stream.watch.observing import check_between

_FAR_AHEAD = 256  # Intervals. A sample further ahead is believed only once another follows it.
_FAR_BEHIND = 1_000_000  # Intervals. A first sample further behind the second has a wrong time.
_FEWEST_TO_INFER = 3  # Samples, when a feed has fallen silent.
_ZEROS_LAG = 3  # Intervals by which zeros that the clock fills in stay behind it.
# A tick makes so many of the fits that are ordered, or more if all would take over so many ticks.
_FITS_A_TICK, _TICKS_TO_FIT = 32, 3_000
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
        fetch_ahead(streams, rows, taken)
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
        if not keeps_pace(stream, time, now, longest_lack(stream, ALL_LATE)):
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
        advance(stream, flows, scratch, spans, time, value)
    else:
        _admit(stream, flows, scratch, spans, time, value)


@kernel
def pass_time(tables: Record, first: int, end: int, now: float) -> None:
    """Act on the silence of rows `first` to `end`, and make some of their fits ahead of time.

    With `now` at infinity the feeds are over, and whatever waits goes on.
    """
    streams, all_flows, all_held, scratches, spans = tables
    scratch, fits = scratches[0], max(_FITS_A_TICK, (end - first) // _TICKS_TO_FIT)
    for row in range(first, end):
        stream, scratch.evidence.row = streams[row], row
        silence, grid, over = now - stream.heard, stream.grid, now == math.inf
        if not stream.open:
            continue
        own = all_flows[stream.flows]
        flows = Flows(own.meter, own.ring, all_held[stream.flows])
        if fits and not over:
            fits -= fill_order(stream, own.meter, scratch.past)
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
                time = grid.origin + point * grid.interval
                advance_seldom(stream, flows, scratch, spans, time, 0.0)
        elif silence > stream.liveness.stale_after:
            reason, last = lasting_reason(stream.drops, now), grid.last_time
            notice_lack(stream, scratch, spans, last, last + silence, reason)


@routine
def _notice_drops(stream: Record, flows: Flows, scratch: Record, spans: Record, now: float) -> None:
    """Go stale if samples keep coming and none can be used."""
    drops, reason = stream.drops, lasting_reason(stream.drops, now)
    if reason != SILENCE and now - drops.first_at > longest_lack(stream, reason):
        _release(stream, flows, scratch, spans, drops.after)
        until = drops.after + now - drops.first_at
        notice_lack(stream, scratch, spans, drops.after, until, reason)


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
        clear_record(stream.order)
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
    advance_seldom(stream, flows, scratch, spans, time, value)
    # A feed that goes stale after every sample has slowed down for good.
    just_resumed = silent and stream.resumed_at == stream.watch.points - 1
    if just_resumed and math.isnan(stream.given.stale_after):
        stream.slowest_gap = min(gap, stream.last_silence)
        apply_settings(stream, scratch)
    if silent:
        stream.resumed_at, stream.last_silence = stream.watch.points, gap
