"""Puts what has been found into the numbers of a finding."""

import math

from queuewatch.detectors.arrays import Record
from queuewatch.detectors.backlog.course import is_resting, is_worse
from queuewatch.detectors.backlog.ladder import (
    is_critical,
    is_few_jobs,
    is_rising,
    low_point_rise,
    run_beyond,
    spike_length,
    swing_of,
)
from queuewatch.detectors.backlog.leak import leak_pace, will_reach
from queuewatch.detectors.backlog.memory import GENERATIONS, mean_of
from queuewatch.detectors.backlog.profile import MISSED, RISES, STALL
from queuewatch.detectors.backlog.stairs import stay_above
from queuewatch.detectors.compiled import routine
from queuewatch.detectors.flows.meter import rates_over
from queuewatch.detectors.statistics import FLOW, JUMP, LEAK, LIMIT, TROUGH
from queuewatch.stream.watch.backlogs import CALM, EXCUSED, SUDDEN, WITHIN, backlog_stay
from queuewatch.stream.watch.diagnosis import is_deserted
from queuewatch.stream.watch.findings import (
    CRITICAL,
    DIP,
    GROWING_BACKLOG,
    INFO,
    MORE_TRAFFIC,
    OVER_LIMIT,
    SLOWER_SERVICE,
    SPIKE,
    UNKNOWN,
    WARNING,
    begin_finding,
)
from queuewatch.stream.watch.gauges import (
    cause_from_flows,
    duration_of,
    forecast_limit,
    have_consumers_stopped,
    read_gauges,
)
from queuewatch.stream.watch.history import place
from queuewatch.stream.watch.incident import is_open
from queuewatch.stream.watch.precedents import may_be_scheduled
from queuewatch.stream.watch.ring import recent_mean
from queuewatch.stream.watch.sizing import time_at

_RANGE = 2.5  # Standard deviations either side of the expected level that are drawn as its range.
_UNCHECKED = 6  # Times `lasting` after its alarm, at which a backlog that still grows is critical.
_MARKED = 1.5  # The factor on the level from which work is waiting, so that the flows tell why.


@routine
def backlog_cause(watch: Record, backlog: Record, incident: Record, meter: Record) -> int:
    ladder, told = backlog.ladder, incident.latest.cause if is_open(incident) else UNKNOWN
    if meter.trail.count:
        samples = duration_of(watch, backlog, meter)
        cause = cause_from_flows(watch, backlog, meter, samples)
        if cause != UNKNOWN:
            return cause
        if incident.piled_up and samples > SUDDEN and told in (MORE_TRAFFIC, SLOWER_SERVICE):
            return int(told)
    # How fast it came is not known if it came during a gap.
    if _rise_length(backlog, incident) <= SUDDEN and run_beyond(ladder, 1.0) < 0 and watch.adjacent:
        return SPIKE
    creeping = is_open(incident) and will_reach(backlog.leak, -math.inf, swing_of(ladder))
    creeping &= (
        ladder.last > incident.course.peak and backlog.leak.samples > watch.plan.first_backlog
    )
    return GROWING_BACKLOG if creeping or is_rising(ladder) else UNKNOWN


@routine
def _rise_length(backlog: Record, incident: Record) -> float:
    """In how many samples the queue reached its height, from the usual level or from a rest."""
    ladder, course = backlog.ladder, incident.course
    leaps = is_worse(course, ladder.last, ladder.usual, swing_of(ladder))
    if is_open(incident) and is_resting(course) and leaps:
        return stay_above(ladder.stairs, course.rest_high)
    return spike_length(ladder)


@routine
def severity_of(watch: Record, backlog: Record, incident: Record, meter: Record) -> int:
    plan = watch.plan
    far = is_critical(backlog.ladder, plan.lasting, plan.soon)
    # A pause is critical at once, unless pauses nearly as long come all the time.
    habit = backlog.custom.habits[0]
    pauses = max(habit.recent.runs[STALL], habit.earlier.runs[STALL]) * (backlog.habit >= 0)
    stopped = have_consumers_stopped(backlog, meter) and meter.stall >= 2 * pauses
    urgent = far or stopped or is_unchecked(watch, backlog, incident)
    return CRITICAL if urgent and not may_be_scheduled(watch, backlog) else WARNING


@routine
def is_unchecked(watch: Record, backlog: Record, incident: Record) -> bool:
    """Whether a backlog still grows long after its alarm."""
    ladder, course = backlog.ladder, incident.course
    if not (is_open(incident) and incident.latest.rising):
        return False
    stay, rise = backlog_stay(watch, backlog), low_point_rise(ladder)
    if min(course.samples, stay) < max(_UNCHECKED * watch.plan.lasting, stay / 4):
        return False
    if ladder.last > course.peak:
        return is_rising(ladder) or rise > 0
    # Under the teeth of a sawtooth, the growth shows only in the low point.
    level = ladder.usual + rise
    return rise > ladder.usual - ladder.memory.whole.lowest and not is_few_jobs(ladder, level)


@routine
def describe_backlog(
    watch: Record, backlog: Record, incident: Record, meter: Record, finding: Record
) -> None:
    run = run_beyond(backlog.ladder, 1.0)
    cause = backlog_cause(watch, backlog, incident, meter)
    samples = (
        _rise_length(backlog, incident) if cause == SPIKE else duration_of(watch, backlog, meter)
    )
    _describe_now(watch, backlog, incident, meter, finding, int(samples))
    sudden = (cause == SPIKE and not watch.plan.without[JUMP]) or watch.plan.without[TROUGH]
    finding.statistic = FLOW if run > RISES else JUMP if sudden else TROUGH
    finding.cause, finding.rising = cause, run != MISSED
    finding.severity = severity_of(watch, backlog, incident, meter)


@routine
def describe_dip(
    watch: Record, backlog: Record, incident: Record, meter: Record, finding: Record
) -> None:
    _describe_now(watch, backlog, incident, meter, finding, 1)
    finding.statistic, finding.cause, finding.severity = JUMP, DIP, INFO


@routine
def describe_passing(
    watch: Record,
    backlog: Record,
    incident: Record,
    meter: Record,
    finding: Record,
    time: float,
    length: float,
) -> None:
    _describe_now(watch, backlog, incident, meter, finding, 1)
    finding.time = finding.change_time = time
    if incident.alarms and time <= incident.told_at:  # No two alarms share a time, and so an id.
        finding.time = incident.told_at + 1e-3
    finding.length = finding.after = length
    too_long = length > watch.plan.max_length
    finding.max_length = watch.plan.max_length if too_long else math.nan
    finding.max_wait = math.nan if too_long else watch.plan.max_wait
    finding.before = finding.before if backlog.ladder.memory.age else length
    finding.limit_in = math.nan
    finding.statistic, finding.cause, finding.severity = LIMIT, OVER_LIMIT, CRITICAL
    finding.rising = True


@routine
def describe_leak(
    watch: Record, backlog: Record, incident: Record, meter: Record, finding: Record
) -> None:
    _describe_now(watch, backlog, incident, meter, finding, int(backlog.leak.memory))
    finding.growth, length = leak_pace(backlog.leak) / watch.plan.interval, finding.length
    finding.after = finding.length = 2 * backlog.leak.once - backlog.leak.twice
    oldest = backlog.ladder.memory.generations[GENERATIONS - 1]
    finding.before = mean_of(oldest) if oldest.count else finding.before
    forecast_limit(watch.plan, finding)
    finding.statistic, finding.cause, finding.severity = LEAK, GROWING_BACKLOG, WARNING
    finding.length, finding.rising = length, True


@routine
def describe_change(
    watch: Record, backlog: Record, incident: Record, meter: Record, signal: Record, finding: Record
) -> None:
    """Describe a signal of the control charts."""
    samples = watch.index - signal.change_index + 1
    _describe_now(watch, backlog, incident, meter, finding, samples)
    finding.statistic, finding.cause, finding.rising = signal.statistic, signal.cause, signal.rising
    finding.before, finding.after, finding.seasonal = signal.before, signal.after, signal.seasonal
    finding.wafm_before, finding.wafm_after = signal.wafm_before, signal.wafm_after
    longer = signal.rising and signal.after > signal.before
    finding.severity = WARNING if longer or is_deserted(signal) else INFO
    if longer and signal.after > _MARKED * signal.before and meter.trail.count:
        cause = cause_from_flows(watch, backlog, meter, samples)
        finding.cause = finding.cause if cause == UNKNOWN else cause


@routine
def describe_end(
    watch: Record, backlog: Record, incident: Record, finding: Record, samples: int
) -> None:
    """Describe the level of the last samples, at which an incident ends."""
    told = incident.latest
    if incident.piled_up and backlog.stance == WITHIN:  # The charts may have passed over a backlog.
        samples = min(samples, watch.index - backlog.ended + CALM)
    _begin(watch, finding, samples)
    finding.time = max(finding.time, incident.told_at)
    finding.before, finding.after = (
        told.after,
        recent_mean(watch.ring, min(samples, max(samples // 2, CALM)), backlog.ladder.last),
    )
    finding.wafm_before, finding.statistic = told.wafm_after, told.statistic
    finding.rising, finding.cause = not told.rising, told.cause


@routine
def draw_range(watch: Record, backlog: Record, incident: Record, meter: Record) -> None:
    """Note, beside the latest window, the range that was expected of it and its rates.

    The range reaches as high as the feed has harmlessly been. During an incident it is that of the
    time before, and no higher than the level that raised the alarm.
    """
    history, ladder = watch.history, backlog.ladder
    at, last = place(history, 0), place(history, 1)
    expected, reach = history.mean[at] - history.excess[at], _RANGE * history.spread[at]
    low, high = expected - reach, expected + reach
    if backlog.stance == EXCUSED:
        high = ladder.bounds.limits.held[0]
    elif not watch.seasonal and ladder.memory.age:
        high = max(ladder.usual + swing_of(ladder), high if reach > 0 else -math.inf)
    if is_open(incident) and not watch.seasonal and history.written > 1:
        low, high = history.mean[last] + history.low[last], history.mean[last] + history.high[last]
    if is_open(incident) and incident.piled_up and incident.latest.rising:
        high = min(high, (incident.usual + incident.latest.after) / 2)
    history.low[at], history.high[at] = low - history.mean[at], high - history.mean[at]
    arrivals, completions = rates_over(meter, watch.plan.window * watch.plan.interval)
    history.rates[at, 0], history.rates[at, 1] = arrivals, completions


@routine
def _describe_now(
    watch: Record, backlog: Record, incident: Record, meter: Record, finding: Record, samples: int
) -> None:
    _begin(watch, finding, samples)
    read_gauges(watch, backlog, incident, meter, finding)
    finding.after, finding.seasonal = finding.length, watch.seasonal
    # One step adds its square, spread over the window, to the square of every magnitude.
    added = (finding.growth * watch.plan.interval) ** 2 / max(watch.plan.window, 1)
    finding.wafm_after = math.sqrt(finding.wafm_before**2 + (added if added > 0 else 0.0))


@routine
def _begin(watch: Record, finding: Record, samples: int) -> None:
    begin_finding(finding, time_at(watch.plan, watch.index), watch.index)
    finding.change_index = max(watch.index + 1 - max(samples, 1), 0)
    finding.change_time = time_at(watch.plan, finding.change_index)
    finding.wafm_before = finding.wafm_after = watch.history.wafm[place(watch.history, 0)]
