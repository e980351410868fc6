"""One stream's flows: what each sample says of the jobs that came, went and are waiting."""

import math

from queuewatch.detectors.arrays import Floats, Record, record
from queuewatch.detectors.compiled import routine
from queuewatch.detectors.flows.counters import COUNTER, read_counter
from queuewatch.detectors.flows.trail import TRAIL, extend_trail, oldest_age
from queuewatch.detectors.usual.summary import FLOW_SUMMARY

ARRIVED, COMPLETED, ARRIVAL_RATE, COMPLETION_RATE, CONSUMERS, AGE, LOST = range(7)

# A count that is this many times all that the other figures allow is a counter that was moved.
# Two counts that agree may be this many times larger again.
_ABSURD = 100.0
_SLOWEST_REFRESH = 60.0  # Seconds.
_LATE = 1.5  # Refreshes after which figures that have not moved are believed.
# A count and the length are not read at one instant, so up to this share of a sample's arrivals
# may seem to have been completed when none were.
_SKEW = 0.25
_FORGOTTEN = 8  # Samples without a count, after which the rates are no longer known.
_LATELY = 3_600.0  # Seconds.

METER = record(
    time="f8",
    length="f8",
    counters=(COUNTER, 2),
    losses=COUNTER,
    came="f8",  # The jobs that the last sample brought, and those that it lost.
    lost="f8",
    owed=("f8", 2),  # What an implied count fell short of zero by, to be taken from the next.
    uncounted="f8",  # Samples in a row that gave no count.
    uncounted_at="f8",  # The time of the last such sample.
    lately="f8",  # Arrivals a second.
    known="f8",  # The seconds that this is the mean of.
    consumers="f8",  # NaN if unknown, and so are the next two.
    wait="f8",
    age="f8",  # The wait, if the source itself gave it.
    stall="f8",  # Samples since a completion, while work waited.
    stalled_at="f8",  # The length at the last completion, and its time.
    completed_at="f8",
    silence="f8",  # Samples since an arrival, and its time.
    arrived_at="f8",
    moved_at="f8",  # The time at which a count or the length last changed.
    refresh="f8",  # Seconds between the source's refreshes, or zero if it keeps up.
    trail=TRAIL,
    summary=FLOW_SUMMARY,
)


@routine
def read_flows(meter: Record, time: float, length: float, flows: Floats) -> None:
    """Take a sample's flows, by role."""
    span = time - meter.time if meter.trail.count else math.nan
    came = read_counter(meter.counters[0], time, flows[ARRIVED], flows[ARRIVAL_RATE], span)
    went = read_counter(meter.counters[1], time, flows[COMPLETED], flows[COMPLETION_RATE], span)
    lost = read_counter(meter.losses, time, flows[LOST], math.nan, math.inf)
    meter.lost = lost if lost > 0 else 0.0
    growth = length - meter.length + meter.lost  # As it would have been with no loss.
    if not meter.uncounted:
        agree = abs(came - went - growth) <= came / 2
        most = _ABSURD ** (1 + agree) * (abs(growth) + meter.lately * span + 1)
        came, went = came if came <= most else math.nan, went if went <= most else math.nan
    # A count may lag behind the length. But a fall that it never shows is a purge, and no work.
    unseen = max(-growth, 0.0) if meter.stall < _FORGOTTEN or math.isnan(went) else 0.0
    slack = 0.0
    if math.isnan(came):
        came = _implied(meter, 0, went + growth)
    elif math.isnan(went):
        went = _implied(meter, 1, came - growth)
        slack = _SKEW * min(came, meter.lately * span)
    if not math.isnan(came):
        meter.uncounted, meter.known = 0.0, max(min(meter.known + span, _LATELY), span)
        meter.lately += (came - span * meter.lately) / meter.known
        _follow_runs(meter, time, came, went * (went > slack) + unseen, length)
    else:
        # The traffic of late stands in, so that the wait and the rates go on sensibly.
        meter.uncounted, meter.uncounted_at = meter.uncounted + 1, time
        came = max(meter.lately * span, growth, 0.0) if span > 0 else 0.0
        went = came - growth
    if not _is_unrefreshed(meter, time, came, went, growth):
        extend_trail(meter.trail, time, came, went, length)
    meter.time, meter.length, meter.came = time, length, came
    meter.consumers = flows[CONSUMERS] if flows[CONSUMERS] >= 0 else math.nan
    meter.wait = meter.age = flows[AGE] if flows[AGE] >= 0 else math.nan
    if not is_counting(meter):  # Only the consumers can tell.
        served = meter.consumers != 0 or meter.trail.count == 1
        _follow_runs(meter, time, 1.0, 1.0 * served, length)
    elif math.isnan(meter.age):
        stalled = min((meter.stall - 1) * span, time - meter.completed_at - span) * (length > 0)
        meter.wait = max(oldest_age(meter.trail, time, length), stalled)


@routine
def _is_unrefreshed(meter: Record, time: float, came: float, went: float, growth: float) -> bool:
    """Whether a sample only repeats the last, because the source refreshes less often.

    The sign of such a source is that work waits, nothing moves, and then everything does.
    """
    still = time - meter.moved_at
    if not (came or went or growth):
        return bool(still < _LATE * meter.refresh)
    if came > 0 and went > 0 and meter.length > 0:
        meter.refresh = still if meter.moved_at < meter.time and still <= _SLOWEST_REFRESH else 0.0
    meter.moved_at = time
    return False


@routine
def is_counting(meter: Record) -> bool:
    return bool(meter.known > 0 and meter.uncounted < _FORGOTTEN)


@routine
def _implied(meter: Record, which: int, jobs: float) -> float:
    """A count that follows from the other and the length. They may disagree, but it never falls."""
    if math.isnan(jobs):
        return jobs
    jobs -= meter.owed[which]
    meter.owed[which] = min(max(-jobs, 0.0), abs(meter.length))
    return max(jobs, 0.0)


@routine
def _follow_runs(meter: Record, time: float, came: float, went: float, length: float) -> None:
    if went > 0 or (length <= 0 and meter.stall < _FORGOTTEN):
        meter.stall, meter.stalled_at, meter.completed_at = 0.0, length, time
    else:
        meter.stall, meter.stalled_at = meter.stall + (length > 0), min(meter.stalled_at, length)
    if came > 0 or length > meter.length:
        meter.silence, meter.arrived_at = 0.0, time
    else:
        meter.silence += 1
