"""How fast jobs usually arrive: lately, and in each hour of the week."""

import math

from queuewatch.detectors.arrays import Record, record
from queuewatch.detectors.baselines.week import DAYS, HOURS, SLOTS
from queuewatch.detectors.compiled import routine

MORE = 1.2  # Times the usual rate from which arrivals count as more traffic.

_WEEKS_REMEMBERED = 4
_HOUR = _LATELY = 3_600.0  # Seconds.
_JUST_NOW = 600.0
_FEW_JOBS = 16
_PARTS = 4  # Points at which the usual rate of a span is looked up.
_NEW_DAY = 0.05  # The share of other days' traffic that a weekday never seen is sure to have.

TRAFFIC = record(
    rate=("f4", SLOTS),
    weeks=("u1", SLOTS),
    lately="f8",
    just_now="f8",  # The same with a short memory, which keeps up with a morning's rise.
    known="f8",  # Seconds in `lately`.
    # The hour in progress.
    slot="i8",
    jobs="f8",
    seconds="f8",
    disturbed="?",
)


@routine
def learn_traffic(traffic: Record, slot: int, jobs: float, span: float, disturbed: bool) -> None:
    """Add the arrivals of `span` seconds. An hour with an incident is learned only if it is new."""
    if slot != traffic.slot:
        at = traffic.slot
        if traffic.seconds and not (traffic.disturbed and traffic.weeks[at]):
            traffic.weeks[at] = min(traffic.weeks[at] + 1, _WEEKS_REMEMBERED)
            miss = traffic.jobs / traffic.seconds - traffic.rate[at]
            traffic.rate[at] += miss / traffic.weeks[at]
        traffic.slot, traffic.jobs, traffic.seconds, traffic.disturbed = slot, 0.0, 0.0, False
    # A sample that brings hours of work at once is a batch, and not the rate of its hour.
    comparable = traffic.known >= _LATELY and span < _HOUR
    traffic.jobs += min(jobs, traffic.lately * _HOUR + _FEW_JOBS) if comparable else jobs
    traffic.seconds += span
    traffic.disturbed |= disturbed
    if not disturbed:
        traffic.known = max(min(traffic.known + span, _LATELY), span)
        traffic.lately += (jobs - span * traffic.lately) / traffic.known
        memory = max(min(traffic.known, _JUST_NOW), span)
        traffic.just_now += (jobs - span * traffic.just_now) / memory


@routine
def usual_rate(traffic: Record, hour: float, span: float) -> float:
    """The usual rate over the `span` seconds up to this hour of the week, or else that of late."""
    total = 0.0
    for part in range(_PARTS):
        at = (hour - 0.5 - span / _HOUR * (part + 0.5) / _PARTS) % SLOTS
        before, after = int(at) % SLOTS, (int(at) + 1) % SLOTS
        if not (traffic.weeks[before] and traffic.weeks[after]):
            return float(traffic.lately)
        total += traffic.rate[before] + at % 1 * (traffic.rate[after] - traffic.rate[before])
    return float(total / _PARTS)


@routine
def brisk_rate(traffic: Record) -> float:
    """The rate above which arrivals are more than is usual, both of late and at this hour."""
    return float(MORE * max(traffic.just_now, traffic.lately, traffic.rate[traffic.slot]))


@routine
def due_rate(traffic: Record) -> float:
    """The rate that can be counted on now: the least of this hour's and its neighbours'.

    For an hour of the week that is new, it is the least of the rate of late and a share of that
    hour's on the other days.
    """
    least = math.inf
    for slot in range(traffic.slot + SLOTS - 1, traffic.slot + SLOTS + 2):
        if traffic.weeks[slot % SLOTS]:
            least = min(least, traffic.rate[slot % SLOTS])
            continue
        least = min(least, traffic.lately)
        for day in range(DAYS):
            at = day * HOURS + slot % HOURS
            least = min(least, _NEW_DAY * traffic.rate[at] if traffic.weeks[at] else math.inf)
    return float(least)
