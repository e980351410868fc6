"""What can be said of a queue now: its growth, its wait, its rates, and why it has a backlog."""

import math

import numpy as np

from queuewatch.detectors.arrays import Record
from queuewatch.detectors.backlog.bounds import FAR
from queuewatch.detectors.backlog.ladder import run_beyond, spike_length, swing_of
from queuewatch.detectors.backlog.profile import MISSED, RISES, STALL
from queuewatch.detectors.backlog.stairs import stay_above
from queuewatch.detectors.compiled import routine
from queuewatch.detectors.flows.meter import rates_over
from queuewatch.detectors.flows.traffic import MORE, usual_rate
from queuewatch.stream.watch.backlogs import (
    BEYOND,
    SUDDEN,
    WITHIN,
    backlog_stay,
    usual_now,
)
from queuewatch.stream.watch.findings import (
    CONSUMERS_STOPPED,
    MORE_TRAFFIC,
    PRODUCERS_STOPPED,
    SLOWER_SERVICE,
    UNKNOWN,
)
from queuewatch.stream.watch.incident import Phase
from queuewatch.stream.watch.ring import recent_mean, slope, window_start
from queuewatch.stream.watch.seasons import hour_of_week

_CALM_SPAN = 64  # Samples over which the figures are taken when nothing is happening.
_STOPPED = 1.5  # Times the longest healthy pause.
# Jobs that must come, or be due, in a pause for it to be no mere slow job. The second figure is
# for consumers that have been working on this backlog, and so have had many chances to pause.
_SEVERAL = 5, 12
_SLOWER = 0.93  # The share of the usual rate under which completions, with work waiting, are slow.


@routine
def is_draining(backlog: Record, incident: Record) -> bool:
    """Whether a reported backlog has fallen from its peak by more than the feed's usual swing."""
    course, ladder = incident.course, backlog.ladder
    fall = course.peak - ladder.last
    marked = fall > min(swing_of(ladder), (course.peak - ladder.usual) / 2)
    return bool(incident.phase == Phase.PILED_UP.value and marked)


@routine
def read_gauges(
    watch: Record, backlog: Record, incident: Record, meter: Record, finding: Record
) -> None:
    """Fill in a finding's length, growth, wait, rates and forecasts."""
    plan, length = watch.plan, backlog.ladder.last
    samples = _CALM_SPAN if backlog.stance == WITHIN else duration_of(watch, backlog, meter)
    if is_draining(backlog, incident):
        samples = incident.course.since_peak
    finding.length, finding.before = length, usual_now(watch, backlog)
    finding.growth = _growth(watch, backlog, int(samples)) / plan.interval
    if backlog.stance != WITHIN and finding.growth < 0 and length > finding.before:
        finding.drained_in = (finding.before - length) / finding.growth
    if meter.trail.count:
        _read_flows(meter, max(min(samples, 2 * _CALM_SPAN), 1) * plan.interval, finding)
        stopped = have_consumers_stopped(backlog, meter)
        finding.completion_rate *= not (stopped and meter.stall)
        if stopped or samples <= SUDDEN:
            finding.extra_capacity = finding.extra_consumers = math.nan
    forecast_limit(plan, finding)


@routine
def _growth(watch: Record, backlog: Record, samples: int) -> float:
    """The growth in a sample. The ring buffer has no step across a gap that has just ended."""
    ring, length = watch.ring, backlog.ladder.last
    skipped = watch.index - ring.index[window_start(ring, 1, 0)]
    if ring.written and skipped > 1 and watch.last != length:
        return float((length - watch.last) / skipped)
    growth = slope(ring, samples)
    # A backlog that fell, and is back above its mean of that time, is not draining.
    rebounded = growth < 0 and length > recent_mean(ring, samples + 1, length)
    return 0.0 if rebounded and backlog.stance != WITHIN else growth


@routine
def forecast_limit(plan: Record, finding: Record) -> None:
    """Set the time until the first stated limit is reached, at the present pace."""
    soonest = math.inf
    if finding.growth > 0 and finding.length <= plan.max_length:
        soonest = (plan.max_length - finding.length) / finding.growth
    # The oldest job ages by a second each second, less the arrivals that completions work off.
    ageing = 1 - finding.completion_rate / finding.arrival_rate
    if ageing > 0 and finding.growth > 0 and finding.wait <= plan.max_wait:
        soonest = min(soonest, (plan.max_wait - finding.wait) / ageing)
    passed = finding.length > plan.max_length or finding.wait > plan.max_wait
    finding.limit_in = soonest if soonest < math.inf and not passed else math.nan


@routine
def _read_flows(meter: Record, span: float, finding: Record) -> None:
    arrivals, completions = rates_over(meter, span)
    finding.wait, finding.arrival_rate, finding.completion_rate = meter.wait, arrivals, completions
    if finding.growth > 0 and arrivals > completions > 0:
        finding.extra_capacity = arrivals / completions - 1
        if meter.consumers > 0:
            finding.extra_consumers = np.ceil(meter.consumers * finding.extra_capacity)


@routine
def cause_from_flows(watch: Record, backlog: Record, meter: Record, samples: float) -> int:
    """Why the queue has been long for so many samples, as far as the flows can tell.

    A healthy queue can serve more than its usual traffic. So if work waits and less than that is
    completed, or no more than that arrives, service has slowed.
    """
    if have_consumers_stopped(backlog, meter):
        return CONSUMERS_STOPPED
    if backlog.stance == BEYOND and run_beyond(backlog.ladder, 1.0) == MISSED:
        return PRODUCERS_STOPPED
    # Arrivals that are not counted follow from the length, which also leaps when it is read late.
    if not meter.counters[0].begun and (samples <= SUDDEN or _spans_gap(watch, samples)):
        return UNKNOWN
    span = min(max(samples, 2.0), 2 * _CALM_SPAN) * watch.plan.interval
    usual = usual_rate(meter.traffic, hour_of_week(watch, watch.index), span)
    arrivals, completions = rates_over(meter, span)
    pause = backlog.ladder.memory.whole.profile.runs[STALL]
    if meter.stall > pause:
        return UNKNOWN
    # A count of n varies by the root of n at least.
    noise = 3 * math.sqrt(usual / span)
    # Consumers that work in batches may not have had their turn yet.
    keeping_up = completions > _SLOWER * usual or samples <= pause
    surge = arrivals > max(MORE * usual, usual + noise)
    if surge and keeping_up:
        return MORE_TRAFFIC
    if surge and samples <= SUDDEN:  # The consumers have had no time for it yet.
        return UNKNOWN
    slower = completions < _SLOWER * usual or arrivals < (1 + MORE) / 2 * usual
    return SLOWER_SERVICE if slower and completions > 0 else UNKNOWN


@routine
def _spans_gap(watch: Record, samples: float) -> bool:
    """Whether samples were missing among the latest so many, or just before them."""
    ring = watch.ring
    steps = int(min(samples + 1, ring.written, _CALM_SPAN))
    return bool(watch.index - ring.index[window_start(ring, steps, 0)] >= steps)


@routine
def duration_of(watch: Record, backlog: Record, meter: Record) -> float:
    """For how many samples the backlog, or the stop of a flow, has lasted."""
    ladder = backlog.ladder
    if meter.stall and have_consumers_stopped(backlog, meter):
        return float(meter.stall + 1)
    if run_beyond(ladder, 1.0) == MISSED:
        return float(meter.silence + 1)
    rises = ladder.runs[RISES] if run_beyond(ladder, 1.0) == RISES else 1.0
    stay, top = backlog_stay(watch, backlog), spike_length(ladder)
    # A leap from a long backlog is a new beginning.
    return float(max(top if 0 < FAR * top < stay else stay, rises))


@routine
def have_consumers_stopped(backlog: Record, meter: Record) -> bool:
    """Once there is a backlog, a pause need only be clearly longer than any that health has had."""
    if not meter.trail.count:
        return False
    ladder = backlog.ladder
    longest = ladder.memory.whole.profile.runs[STALL]
    stalled = backlog.stance == BEYOND and ladder.runs[STALL] > _STOPPED * longest + 1
    worked = stay_above(ladder.stairs, ladder.usual) > meter.stall + SUDDEN
    stalled &= max(meter.stall_jobs, meter.length - meter.stalled_at) >= _SEVERAL[int(worked)]
    return bool(stalled or (meter.consumers == 0 and meter.length > 0))
