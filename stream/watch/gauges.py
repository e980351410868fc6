"""Takes the figures of `Evidence`: how long, how fast, and what comes next at this pace."""

import math

from queuewatch.detectors.arrays import Record
from queuewatch.detectors.backlog.check import (
    HIGH,
    LOSING,
    LOW,
    OVER_LIMIT,
    SILENT,
    STALLED,
    WAITING,
    furthest,
)
from queuewatch.detectors.backlog.stairs import low_point, stay_above
from queuewatch.detectors.compiled import routine
from queuewatch.detectors.flows.meter import is_counting
from queuewatch.detectors.flows.trail import entry_since, rate_between
from queuewatch.detectors.statistics import FLOW, JUMP, TROUGH
from queuewatch.detectors.usual.summary import RISES
from queuewatch.stream.durations import HOUR
from queuewatch.stream.watch.evidence import LEFT, LOOK
from queuewatch.stream.watch.history import place
from queuewatch.stream.watch.ring import CAPACITY, recent_mean, slope, step_at
from queuewatch.stream.watch.sizing import SUDDEN, slot_at, time_at

_GROWING = 0.1  # The share of its height by which a growing backlog rises in each quarter.


@routine
def take_evidence(stream: Record, meter: Record, scratch: Record) -> None:
    """Fill in `scratch.evidence`, as of the latest sample."""
    now, watch, check, plan = scratch.evidence, stream.watch, stream.check, stream.watch.plan
    now.occasion, now.timed, now.interval = LOOK, plan.timed, plan.interval or 1.0
    now.time, now.age = time_at(plan, check.index), check.index * plan.interval
    now.points = watch.points
    now.slot = stream.summary.slot + (slot_at(watch, check.index) % 1 if watch.points else 0.0)
    now.slot_length = plan.terms.slot_samples * plan.interval or math.inf
    now.max_length, now.max_wait = plan.max_length, plan.max_wait
    now.settle_after = plan.settle_after[int(watch.seasonal and not stream.alert.backlog)]
    now.dead_letters = plan.dead_letters
    now.seasonal, now.usual_step, now.trend = stream.usual.seasonal, stream.usual.step, check.trend
    now.usual = check.level if stream.usual.fitted else math.nan
    now.edge, now.bound, now.grain = check.edge, check.bounds[0], check.grain
    found = check.found
    now.high, now.low, now.stalled = found & HIGH > 0, found & LOW > 0, found & STALLED > 0
    now.waiting, now.silent = found & WAITING > 0, found & SILENT > 0
    now.losing = found & LOSING > 0
    now.over_limit, now.passed_at, now.calm = found & OVER_LIMIT > 0, check.passed_at, check.calm
    now.length, now.highest = check.last, check.highest
    now.lost, now.gained = check.lost, check.gained
    now.recent = recent_mean(watch.ring, SUDDEN, check.last)
    now.mean = recent_mean(watch.ring, CAPACITY, check.last)
    now.wafm = watch.history.wafm[place(watch.history, 0)]
    now.changed, now.news = watch.away, scratch.news
    _date(stream, meter, scratch)
    _take_pace(stream, meter, now)
    _forecast(plan, now)


@routine
def _date(stream: Record, meter: Record, scratch: Record) -> None:
    """Say since when the queue has been in trouble, and whether it has grown all the while."""
    now, check, alert, plan = scratch.evidence, stream.check, stream.alert, stream.watch.plan
    floor = alert.next_floor if check.last > max(alert.above, alert.next_floor) else alert.floor
    floor = floor if alert.armed and check.edge < floor < check.last else check.edge
    samples, began = stay_above(check.stairs, floor, check.index)
    now.excess, shortest = furthest(check, stream.usual.base, plan.terms.durations)
    if floor == check.edge and samples < shortest < math.inf:
        samples, began = shortest, check.index + 1 - int(shortest)
    now.sudden = 0 < samples <= SUDDEN and stream.watch.adjacent
    now.statistic = JUMP if now.low or (now.sudden and not plan.without[JUMP]) else TROUGH
    now.statistic = JUMP if plan.without[TROUGH] else now.statistic
    latest, lower = low_point(check.stairs, samples / 8), low_point(check.stairs, samples / 4)
    half, first = low_point(check.stairs, samples / 2), low_point(check.stairs, 3 * samples / 4)
    lifted = latest > lower and min(lower - half, half - first) > _GROWING * (lower - floor)
    rises = check.runs[RISES] / check.bounds[RISES] * now.high  # These show on top of any pile.
    now.growing = samples >= 2 * SUDDEN and (lifted or rises > 1)
    now.excess = max(now.excess, rises)
    now.resting = latest - half <= _GROWING * max(latest - floor, 0.0)
    now.samples, now.since = samples, time_at(plan, began)
    if now.stalled or now.silent:
        now.since = min(meter.completed_at if now.stalled else meter.arrived_at, now.time)
        now.samples, now.statistic = meter.stall if now.stalled else meter.silence, FLOW
    elif now.waiting and not now.high:
        now.since, now.samples, now.statistic = now.time - meter.age, meter.age / now.interval, FLOW
    elif scratch.news == LEFT and not check.found:
        now.since = time_at(plan, scratch.signal.change_index)
        now.samples = check.index + 1 - scratch.signal.change_index


@routine
def _take_pace(stream: Record, meter: Record, now: Record) -> None:
    """Growth and rates, over one span: that of the trouble, or since the peak if it drains."""
    check, ring, trail = stream.check, stream.watch.ring, meter.trail
    fall = check.peak - check.last
    draining = fall > min(now.bound - now.usual, (check.peak - now.usual) / 2) and not now.stalled
    samples = check.index - check.peak_at if draining else now.samples
    matters = check.found or stream.alert.backlog or now.news
    samples = int(min(samples if now.samples and matters else CAPACITY // 2, CAPACITY))
    now.growth = slope(ring, samples) / now.interval
    now.wait, now.wait_is_given, now.consumers = math.nan, meter.age >= 0, math.nan
    now.arrival_rate = now.completion_rate = now.earlier_rate = now.completed_at = math.nan
    if trail.count:
        now.wait, now.consumers, now.completed_at = meter.wait, meter.consumers, meter.completed_at
    if is_counting(meter) and trail.count > 1:
        since = meter.time - (samples + 0.5) * now.interval
        if now.stalled or now.silent:
            since = max(since, now.since)
        first, last = entry_since(trail, since), trail.count - 1
        now.growth = rate_between(trail, trail.length, first, last)
        now.arrival_rate = rate_between(trail, trail.arrived, first, last)
        now.completion_rate = rate_between(trail, trail.completed, first, last) * (not now.stalled)
        if meter.uncounted_at < since:
            began = time_at(stream.watch.plan, stay_above(check.stairs, check.edge, check.index)[1])
            onset = entry_since(trail, min(began, now.since) - now.interval * 1.5)
            earlier = entry_since(trail, trail.time[onset] - max(now.interval * CAPACITY, HOUR / 2))
            now.earlier_rate = rate_between(trail, trail.arrived, min(earlier, onset - 1), onset)
    elif check.index - ring.index[step_at(ring, 0)] > 1:  # No step crosses a gap.
        now.growth = math.nan
    # A backlog that fell, and is back above its mean of that time, is not draining.
    if now.samples and now.growth < 0 and check.last > recent_mean(ring, samples + 1, check.last):
        now.growth = 0.0


@routine
def _forecast(plan: Record, now: Record) -> None:
    """The times until the usual level, and until the first stated limit, at the present pace."""
    draining = now.samples > 0 and now.growth < 0 and now.length > now.usual
    now.drained_in = (now.usual - now.length) / now.growth if draining else math.nan
    soonest = (plan.max_length - now.length) / now.growth if now.growth > 0 else math.inf
    # The oldest job ages by a second each second, less the arrivals that completions work off.
    ageing = 1 - now.completion_rate / now.arrival_rate
    if ageing > 0 and now.growth > 0 and now.wait <= plan.max_wait:
        soonest = min(soonest, (plan.max_wait - now.wait) / ageing)
    passed = now.length > plan.max_length or now.wait > plan.max_wait
    now.limit_in = soonest if soonest < math.inf and not passed else math.nan
