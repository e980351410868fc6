"""One stream's flows: what each sample says of the jobs that came, went and are waiting."""

import math

from queuewatch.detectors.arrays import Floats, Record, record
from queuewatch.detectors.compiled import routine
from queuewatch.detectors.flows.counters import COUNTER, read_counter
from queuewatch.detectors.flows.traffic import TRAFFIC, brisk_rate, due_rate, learn_traffic
from queuewatch.detectors.flows.trail import TRAIL, extend_trail, oldest_age, rate_over

ARRIVED, COMPLETED, ARRIVAL_RATE, COMPLETION_RATE, CONSUMERS, AGE = range(6)

# A count that is this many times all that the other figures allow is a counter that was moved.
# Two counts that agree may be this many times larger again.
_ABSURD = 100.0
_SLOWEST_REFRESH = 60.0  # Seconds.
_LATE = 1.5  # Refreshes after which figures that have not moved are believed.
# A count and the length are not read at one instant, so up to this share of a sample's arrivals
# may seem to have been completed when none were.
_SKEW = 0.25
_FORGOTTEN = 8  # Samples without a count, after which the rates are no longer known.

METER = record(
    time="f8",
    length="f8",
    counters=(COUNTER, 2),
    owed=("f8", 2),  # What an implied count fell short of zero by, to be taken from the next.
    uncounted="f8",  # Samples in a row that gave no count.
    consumers="f8",  # NaN if unknown, and so are the next two.
    wait="f8",
    age="f8",  # The wait, if the source itself gave it.
    stall="f8",  # Samples since a completion, while work waited.
    stall_jobs="f8",  # What the traffic of late brings in that time.
    stalled_at="f8",  # The length at the last completion.
    silence="f8",  # Samples since an arrival.
    missed="f8",  # Jobs that were due in them.
    surplus="f8",  # Arrivals beyond a brisk rate, summed for as long as the sum stays positive.
    burst="f8",  # The most that one sample added to it.
    moved_at="f8",  # The time at which a count or the length last changed.
    refresh="f8",  # Seconds between the source's refreshes, or zero if it keeps up.
    trail=TRAIL,
    traffic=TRAFFIC,
)


@routine
def read_flows(
    meter: Record, time: float, length: float, flows: Floats, slot: int, disturbed: bool
) -> None:
    """Take a sample's flows, by role. `slot` is its hour of the week."""
    span, growth = time - meter.time, length - meter.length
    if not meter.trail.count:
        span = math.nan
    came = read_counter(meter.counters[0], time, flows[ARRIVED], flows[ARRIVAL_RATE], span)
    went = read_counter(meter.counters[1], time, flows[COMPLETED], flows[COMPLETION_RATE], span)
    if not meter.uncounted:
        agree = abs(came - went - growth) <= came / 2
        most = _ABSURD ** (1 + agree) * (abs(growth) + meter.traffic.lately * span + 1)
        came, went = came if came <= most else math.nan, went if went <= most else math.nan
    slack = 0.0
    if math.isnan(came):
        came = _implied(meter, 0, went + growth)
    elif math.isnan(went):
        went = _implied(meter, 1, came - growth)
        slack = _SKEW * min(came, meter.traffic.lately * span)
    if not math.isnan(came):
        meter.uncounted = 0.0
        _follow_runs(meter, came, went * (went > slack) + max(-growth, 0.0), length, span)
        learn_traffic(meter.traffic, slot, came, span, disturbed)
    else:
        # The usual traffic stands in, so that the wait and the rates go on sensibly.
        meter.uncounted += 1
        came = max(meter.traffic.lately * span, growth, 0.0)
        went = came - growth
    if not _is_unrefreshed(meter, time, came, went, growth):
        extend_trail(meter.trail, time, came, went)
    meter.time, meter.length = time, length
    meter.consumers = flows[CONSUMERS] if flows[CONSUMERS] >= 0 else math.nan
    meter.wait = meter.age = flows[AGE] if flows[AGE] >= 0 else math.nan
    if math.isnan(meter.age) and is_counting(meter):
        meter.wait = max(oldest_age(meter.trail, time, length), (meter.stall - 1) * span)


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
def follow_surplus(meter: Record, caught_up: bool) -> float:
    """End the surplus if the queue has caught up. Returns it, less what two bursts could bring."""
    meter.surplus *= not caught_up
    return float(max(meter.surplus - 2 * meter.burst, 0.0))


@routine
def is_counting(meter: Record) -> bool:
    return bool(meter.traffic.seconds > 0 and meter.uncounted < _FORGOTTEN)


@routine
def rates_over(meter: Record, span: float) -> tuple[float, float]:
    """Arrivals and completions a second, over about the last `span` seconds."""
    trail = meter.trail
    if not is_counting(meter):
        return math.nan, math.nan
    return rate_over(trail, trail.arrived, span), rate_over(trail, trail.completed, span)


@routine
def _implied(meter: Record, which: int, jobs: float) -> float:
    """A count that follows from the other and the length. They may disagree, but it never falls."""
    if math.isnan(jobs):
        return jobs
    jobs -= meter.owed[which]
    meter.owed[which] = min(max(-jobs, 0.0), abs(meter.length))
    return max(jobs, 0.0)


@routine
def _follow_runs(meter: Record, came: float, went: float, length: float, span: float) -> None:
    if went > 0 or length <= 0:
        meter.stall, meter.stalled_at = 0.0, length
    else:
        meter.stall += 1
    meter.stall_jobs = meter.stall * span * meter.traffic.lately
    extra = came - brisk_rate(meter.traffic) * span
    meter.burst = max(meter.burst * (meter.surplus > 0), extra)
    meter.surplus = max(meter.surplus + extra, 0.0)
    if came > 0 or length > meter.length:
        meter.silence = meter.missed = 0.0
    else:
        meter.silence += 1
        meter.missed += due_rate(meter.traffic) * span
