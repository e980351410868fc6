"""What a stream keeps of its past backlogs and dips, and when they begin to count as usual."""

import math

from queuewatch.detectors.arrays import Record
from queuewatch.detectors.backlog.habits import (
    DAILY,
    FIRST_DAY,
    OFTEN,
    form_habit,
    free_precedent,
    has_anniversary,
)
from queuewatch.detectors.backlog.ladder import (
    forget_pending,
    is_modest,
    swing_of,
)
from queuewatch.detectors.backlog.profile import (
    MISSED,
    WAIT,
    clear_profile,
    merge_profile,
    rung_of,
)
from queuewatch.detectors.compiled import routine
from queuewatch.stream.watch.backlogs import BEYOND, clock_hour, learn_samples, renew_ladder
from queuewatch.stream.watch.findings import NOW_RECURRING, PRODUCERS_STOPPED, begin_finding, report
from queuewatch.stream.watch.seasons import take_out_of_week
from queuewatch.stream.watch.sizing import OFF, time_at

NEGLIGIBLE = 0.01  # The share of an earlier backlog under which a queue is as good as empty.
_WIDER = 1.5  # The factor by which a habit must grow to be announced again.
_WORKING_DAY = 6  # Hours.


@routine
def remember_backlog(watch: Record, backlog: Record, scratch: Record, incident: Record) -> None:
    """Keep the backlog of the incident that has just ended as a precedent."""
    ladder, custom, plan = backlog.ladder, backlog.custom, watch.plan
    at = free_precedent(custom)
    new = custom.precedents[at]
    new.kept, new.verdict, new.incident = True, incident.verdict, incident.opened
    new.sample, new.start = ladder.stairs.seen, clock_hour(watch, backlog.first_began)
    new.hours = (backlog.ended - backlog.first_began) * watch.hours_per_sample
    clear_profile(new.profile)
    merge_profile(new.profile, ladder.pending.profile)
    learnable, peak = not (new.verdict or plan.always_alarm), new.profile.held[0]
    # A stream that starts at night has not seen what its working day is like.
    first_day = backlog.first_began * watch.hours_per_sample < DAILY and plan.seasons != OFF
    starved = new.profile.runs[MISSED] > ladder.bounds.limits.runs[MISSED]
    if learnable and first_day and not starved and new.hours >= 1 and is_modest(ladder, peak):
        _announce(watch, backlog, scratch, FIRST_DAY, peak)
        learn_samples(watch, backlog)
        renew_ladder(watch, backlog)
        new.kept = learnable = False
    forget_pending(ladder)
    if not learnable:
        return
    habit = form_habit(custom, scratch.drafts, at, ladder.usual, plan.false_alarm_every)
    if habit > 0 and _is_job(custom.habits[habit]) and not is_modest(ladder, peak):
        take_out_of_week(watch, custom.habits[habit])
    if habit >= 0:
        _announce_habit(watch, backlog, scratch, custom.habits[habit])


@routine
def remember_dip(watch: Record, backlog: Record, scratch: Record) -> None:
    """Learn the dip that has just ended, if it is one of many. Otherwise forget it."""
    ladder, plan, dips = backlog.ladder, watch.plan, backlog.dips
    often = dips[OFTEN - 2] and ladder.stairs.seen - dips[OFTEN - 2] <= plan.false_alarm_every
    for at in range(OFTEN - 2, 0, -1):
        dips[at] = dips[at - 1]
    dips[0] = ladder.stairs.seen
    if often and not plan.always_alarm:
        _announce(watch, backlog, scratch, 0.0, ladder.pending.lowest)
        learn_samples(watch, backlog)
        renew_ladder(watch, backlog)
    forget_pending(ladder)


@routine
def may_be_scheduled(watch: Record, backlog: Record) -> bool:
    """Whether a backlog as high began at this time on an earlier day, and passed."""
    ladder = backlog.ladder
    start, now = clock_hour(watch, backlog.began), clock_hour(watch, watch.index)
    if watch.plan.always_alarm or backlog.stance != BEYOND or ladder.last <= ladder.usual:
        return False
    return has_anniversary(backlog.custom, start, now, ladder.usual, ladder.last)


@routine
def advice_for_charts(watch: Record, backlog: Record) -> tuple[float, float, bool]:
    """What the watch's `negligible`, `familiar` and `erratic` are now."""
    ladder, habit, plan = backlog.ladder, backlog.custom.habits[0], watch.plan
    whole, hour = ladder.memory.whole, rung_of(max(plan.longest_window, 1.0))
    negligible = whole.lowest + NEGLIGIBLE * habit.announced if habit.count else -math.inf
    if backlog.habit > 0:
        erratic = _is_job(backlog.custom.habits[backlog.habit])
    else:
        lasting = max(habit.recent.held[hour], habit.earlier.held[hour]) > ladder.usual
        erratic = backlog.habit < 0 or not lasting
    return negligible, whole.profile.held[rung_of(plan.window / 4)], erratic


@routine
def _is_job(schedule: Record) -> bool:
    """Whether a schedule is shorter than a working day, so that the usual week would blur it."""
    return bool(schedule.hours < _WORKING_DAY)


@routine
def _announce_habit(watch: Record, backlog: Record, scratch: Record, habit: Record) -> None:
    """Say what a habit excuses, if that is new or has grown enough since it was last said."""
    ladder, finding = backlog.ladder, scratch.finding
    height = max(habit.recent.held[0] - ladder.usual, 0.0)
    higher = not height < _WIDER * habit.announced
    paused, waited = _is_new_run(ladder, habit, MISSED), _is_new_run(ladder, habit, WAIT)
    if not (higher or paused or waited):
        return
    _describe(watch, backlog, finding, habit.period, ladder.usual + height)
    if paused:
        finding.cause = PRODUCERS_STOPPED
    elif waited and not (higher and height > swing_of(ladder)):
        finding.wait = habit.recent.runs[WAIT] * watch.plan.interval
    else:
        habit.announced = height
    report(scratch.findings, finding, NOW_RECURRING)


@routine
def _is_new_run(ladder: Record, habit: Record, run: int) -> bool:
    """Whether a habit excuses a run that is well beyond what has been said. It is then noted."""
    longest = habit.recent.runs[run]
    news = longest > max(ladder.bounds.limits.runs[run], _WIDER * habit.announced_runs[run])
    if news:
        habit.announced_runs[run] = longest
    return bool(news)


@routine
def _announce(watch: Record, backlog: Record, scratch: Record, period: float, level: float) -> None:
    """Say that backlogs up to this level, or dips down to it, now count as usual."""
    _describe(watch, backlog, scratch.finding, period, level)
    report(scratch.findings, scratch.finding, NOW_RECURRING)


@routine
def _describe(watch: Record, backlog: Record, finding: Record, period: float, level: float) -> None:
    begin_finding(finding, time_at(watch.plan, watch.index), watch.index)
    finding.before, finding.after, finding.period = backlog.ladder.mean, level, period
    finding.rising = level >= finding.before
