"""Questions about an open incident: is it worse than was said, and is it over?"""

from queuewatch.detectors.arrays import Record
from queuewatch.detectors.backlog.bounds import FAR, excess_of
from queuewatch.detectors.backlog.course import has_relapsed, is_resting, is_worse
from queuewatch.detectors.backlog.ladder import (
    is_few_jobs,
    is_growing,
    is_modest,
    run_beyond,
    swing_of,
)
from queuewatch.detectors.backlog.profile import MISSED, RISES, STALL, SURPLUS
from queuewatch.detectors.backlog.stairs import low_point
from queuewatch.detectors.compiled import routine
from queuewatch.detectors.statistics import CHARTED
from queuewatch.stream.watch.backlogs import (
    CALM,
    WITHIN,
    stands_out,
)
from queuewatch.stream.watch.describing import (
    backlog_cause,
    is_unchecked,
    severity_of,
)
from queuewatch.stream.watch.findings import (
    CONSUMERS_STOPPED,
    CRITICAL,
    GROWING_BACKLOG,
    MORE_TRAFFIC,
    PRODUCERS_STOPPED,
    SLOWER_SERVICE,
    SPIKE,
    UNKNOWN,
    WARNING,
)
from queuewatch.stream.watch.gauges import have_consumers_stopped, is_draining
from queuewatch.stream.watch.incident import (
    MOST_TOLD,
    Phase,
    is_open,
    is_over_limit,
)
from queuewatch.stream.watch.precedents import NEGLIGIBLE
from queuewatch.stream.watch.sizing import time_at

_GROWN = 1.5  # The factor on its height at which a backlog is worse than its alarm said.
_EBB = 16  # Samples for which a short queue may be at a low ebb.


@routine
def is_news(watch: Record, backlog: Record, incident: Record, meter: Record) -> bool:
    """Whether a backlog that is beyond its bounds says more than the incident's alarms have."""
    if incident.phase == Phase.PILED_UP.value:
        return _has_worsened(watch, backlog, incident, meter)
    return incident.phase != Phase.CHANGED.value or _outgrows_change(
        watch, backlog, incident, meter
    )


@routine
def _outgrows_change(watch: Record, backlog: Record, incident: Record, meter: Record) -> bool:
    """Whether a backlog is more than the change that has been reported would bring anyway."""
    ladder, told = backlog.ladder, incident.latest
    if incident.severity < WARNING or not told.rising or run_beyond(ladder, 1.0) > RISES:
        return True
    level = told.after
    if told.statistic >= CHARTED and not is_modest(ladder, level):
        level = min(level, watch.alarm.after)  # That backlog has drained, and excuses no other.
    higher = excess_of(ladder.bounds, ladder.stairs) > FAR * max(level - ladder.mean, 0.0)
    runs_away = run_beyond(ladder, 1.0) >= 0 and is_growing(ladder)
    return higher or runs_away or _turns_critical(watch, backlog, incident, meter)


@routine
def _has_worsened(watch: Record, backlog: Record, incident: Record, meter: Record) -> bool:
    ladder, course = backlog.ladder, incident.course
    height, worst = ladder.last - ladder.usual, ladder.pending.profile.held[0] - ladder.usual
    if not stands_out(watch, backlog) or 0 < height < NEGLIGIBLE * worst:
        return False
    worse = is_worse(course, ladder.last, ladder.usual, swing_of(ladder))
    if worse and (incident.severity < CRITICAL or _is_new_leap(backlog, incident)):
        return True
    if course.samples < watch.plan.soon:
        return False
    if _is_relapse(backlog, incident):
        return True
    # With the producers stopped, the queue drains for the wrong reason.
    if run_beyond(ladder, 1.0) == MISSED and incident.latest.cause != PRODUCERS_STOPPED:
        return bool(backlog_cause(watch, backlog, incident, meter) == PRODUCERS_STOPPED)
    if is_draining(backlog, incident) and not is_resting(course):
        return False
    if _turns_critical(watch, backlog, incident, meter):
        return True
    # One alarm is kept in hand for the rise to critical, which may as well explain a few jobs.
    mild = incident.severity < CRITICAL
    told_enough = incident.alarms + mild >= MOST_TOLD or (mild and is_few_jobs(ladder, ladder.last))
    if told_enough or course.since_peak:
        return False
    return not is_over_limit(incident) and _is_better_cause(watch, backlog, incident, meter)


@routine
def _is_new_leap(backlog: Record, incident: Record) -> bool:
    """Whether a critical backlog has leapt to a great height, and not just gone on climbing."""
    ladder, course, floor = backlog.ladder, incident.course, backlog.ladder.memory.whole.lowest
    climbing = not (course.since_peak or is_resting(course))
    return not climbing and ladder.last - floor > FAR * (ladder.bounds.limits.held[0] - floor)


@routine
def _is_relapse(backlog: Record, incident: Record) -> bool:
    """Whether a critical backlog of many jobs has relapsed, and has not had too many alarms."""
    ladder, course = backlog.ladder, incident.course
    if incident.severity < CRITICAL or incident.alarms >= MOST_TOLD:
        return False
    relapsed = has_relapsed(course, ladder.last, ladder.usual, swing_of(ladder))
    return relapsed and not is_few_jobs(ladder, course.fell_from)


@routine
def _turns_critical(watch: Record, backlog: Record, incident: Record, meter: Record) -> bool:
    """A backlog that has only lasted is no worse than was said."""
    if incident.severity == CRITICAL or severity_of(watch, backlog, incident, meter) != CRITICAL:
        return False
    stopped = run_beyond(backlog.ladder, 1.0) > RISES or have_consumers_stopped(backlog, meter)
    return stopped or _has_grown(backlog, incident) or is_unchecked(watch, backlog, incident)


@routine
def _has_grown(backlog: Record, incident: Record) -> bool:
    ladder, told = backlog.ladder, incident.latest
    height = max(told.length, told.after) - ladder.usual
    low = low_point(ladder.stairs, CALM)
    grown = low - ladder.usual > _GROWN * height
    rising = run_beyond(ladder, 1.0) in (SURPLUS, RISES)
    return bool(grown and (rising or not is_few_jobs(ladder, low - height)))


@routine
def _is_better_cause(watch: Record, backlog: Record, incident: Record, meter: Record) -> bool:
    cause, told = backlog_cause(watch, backlog, incident, meter), incident.latest.cause
    if cause == CONSUMERS_STOPPED:
        return bool(told != cause and run_beyond(backlog.ladder, 1.0) == STALL)
    # Consumers that have just come back look slow, on average.
    paused = backlog.ladder.pending.profile.runs[STALL]
    if told == CONSUMERS_STOPPED and 2 * paused > incident.course.samples:
        return False
    named = cause not in (told, UNKNOWN, SPIKE, GROWING_BACKLOG)
    return named and told not in (MORE_TRAFFIC, SLOWER_SERVICE)


@routine
def has_ended(watch: Record, backlog: Record, incident: Record) -> bool:
    clear = not time_at(watch.plan, watch.index) - incident.passed_at <= incident.patience
    lingered = watch.index - backlog.ended >= max(incident.linger, _doubt(watch, backlog, incident))
    return bool(clear and lingered and backlog.stance == WITHIN and backlog.calm >= CALM)


@routine
def is_aftermath(watch: Record, backlog: Record, incident: Record) -> bool:
    """Whether the consumers that were added to cure a critical backlog may still be there.

    The usual week waits for half as long as the backlog lasted, and an hour at most.
    """
    cured = incident.piled_up and incident.severity == CRITICAL and not is_open(incident)
    wait = min((incident.told_index - backlog.first_began) / 2, watch.plan.longest_window)
    return bool(cured and watch.seasonal and watch.index - incident.told_index <= wait)


@routine
def _doubt(watch: Record, backlog: Record, incident: Record) -> float:
    """The samples for which a queue that looks drained may only be at a low ebb."""
    if not incident.piled_up or not incident.latest.rising:
        return 0.0
    if is_few_jobs(backlog.ladder, incident.course.peak):  # They are often all gone by chance.
        return float(_EBB)
    return float(min((backlog.ended - backlog.first_began) / 4, watch.plan.lasting / 2 - CALM))
