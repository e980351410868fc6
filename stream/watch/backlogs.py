"""A stream's backlogs: when one stands out, whether a habit excuses it, and when it has drained.

It raises no alarm: the incident reads its `stance`. Only this module and `precedents` write to
`BACKLOG`.
"""

import math

from queuewatch.detectors.arrays import Record, record
from queuewatch.detectors.backlog.habits import (
    CUSTOM,
    OFTEN,
    age_habits,
    allow_for,
    due_habit,
    repeat_habit,
)
from queuewatch.detectors.backlog.ladder import (
    BATCH,
    LADDER,
    close_pending,
    forget_pending,
    is_beyond,
    learn_pending,
    renew_bounds,
    run_beyond,
    spike_length,
    start_over,
)
from queuewatch.detectors.backlog.leak import LEAK
from queuewatch.detectors.backlog.profile import (
    MISSED,
    RISES,
    RUNGS,
    STALL,
    rung_of,
)
from queuewatch.detectors.backlog.stairs import stay_above
from queuewatch.detectors.baselines.steady import resolves_events
from queuewatch.detectors.charts.stalls import stall_tail
from queuewatch.detectors.compiled import routine
from queuewatch.detectors.copying import clear_record
from queuewatch.detectors.statistics import JUMP, TROUGH
from queuewatch.stream.watch.findings import EXCUSED_BACKLOG, begin_finding, report
from queuewatch.stream.watch.history import place
from queuewatch.stream.watch.regimes import temper
from queuewatch.stream.watch.sizing import OFF, SLIGHT, WITHOUT_ENVELOPE, matters, time_at
from queuewatch.stream.watch.withholding import EXPECTED, NOTHING, RECURRING, SCHEDULED

# The feed is within its ordinary bounds; beyond them but like a habit; beyond all; or far below.
WITHIN, EXCUSED, BEYOND, BELOW = range(4)

SUDDEN = 3  # Samples within which a rise is a spike.
CALM = 3  # Samples at the usual level that end a backlog or a dip.
# Within its first hours the record forgets its start, when a nightly job may have passed for usual.
# After them a generation outlasts a weekend, so that the working day is not forgotten. In hours.
_FIRST_HOURS, _LONG_WEEKEND = 20, 72

BACKLOG = record(
    stance="u1",
    habit="i1",  # The one that excuses it, or -1 if a verdict does.
    calm="i8",  # Samples at the usual level, with nothing unhealthy between them.
    began="i8",  # The samples at which the latest backlog or dip did, and ended.
    ended="i8",
    first_began="i8",  # The same as `began`, unless it has ebbed and come back in one incident.
    dips=("f8", OFTEN - 1),  # Samples seen at the latest dips.
    ladder=LADDER,
    custom=CUSTOM,
    leak=LEAK,
)


@routine
def is_learning(watch: Record, backlog: Record) -> bool:
    return bool(backlog.ladder.stairs.seen <= watch.plan.first_backlog)


@routine
def follow_backlog(
    watch: Record, backlog: Record, scratch: Record, held: bool, again: bool
) -> None:
    """Bring the stance up to date with the latest sample.

    Nothing is learned while `held` by an incident. With `again`, that has had a backlog already.
    """
    ladder, stance, value = backlog.ladder, backlog.stance, backlog.ladder.last
    if ladder.renewed_at < 0:  # It has come from an earlier release.
        renew_ladder(watch, backlog)
    if is_learning(watch, backlog):
        backlog.calm = (backlog.calm + 1) * (value <= ladder.usual)
        if ladder.pending.count >= BATCH or ladder.stairs.seen + 1 > watch.plan.first_backlog:
            learn_samples(watch, backlog)
            renew_ladder(watch, backlog)
        return
    if _is_calm(watch, backlog, held):
        backlog.calm += 1
    elif not (backlog.calm and _is_tooth(backlog)):
        backlog.calm = 0
    if stance != WITHIN and backlog.calm >= CALM:
        _end(watch, backlog, scratch, held)
    elif stance != BEYOND and not (held and backlog.calm) and stands_out(watch, backlog):
        _stand_out(watch, backlog, scratch, again)
    elif stance == WITHIN and value < ladder.dip and matters(watch.plan, ladder.mean, value, value):
        backlog.stance, backlog.began, backlog.calm = BELOW, watch.index, 0
    elif stance == WITHIN and not held and value <= ladder.usual and ladder.pending.count >= BATCH:
        learn_samples(watch, backlog)


@routine
def excuse_of(backlog: Record) -> int:
    """Why the backlog in hand raises no alarm, as a reason of `withholding`."""
    if backlog.stance != EXCUSED:
        return NOTHING
    return SCHEDULED if backlog.habit > 0 else RECURRING if backlog.habit == 0 else EXPECTED


@routine
def usual_now(watch: Record, backlog: Record) -> float:
    """The level that is expected at this time."""
    at = place(watch.history, 0)
    if watch.seasonal and not math.isnan(watch.history.excess[at]):
        return float(
            max(
                watch.history.mean[at] - watch.history.excess[at],
                watch.week.origin + watch.week.base,
            )
        )
    return float(backlog.ladder.mean)


@routine
def accept_level(watch: Record, backlog: Record) -> None:
    """Take the samples since the last were learned for the new normal."""
    start_over(backlog.ladder, watch.plan.first_backlog, watch.plan.false_alarm_every)
    clear_record(backlog.leak)
    backlog.stance = WITHIN
    renew_ladder(watch, backlog)


@routine
def refresh_bounds(watch: Record, backlog: Record) -> None:
    """Let the bounds follow what has been learned since they were set."""
    if backlog.stance == WITHIN and backlog.ladder.renewed_at != backlog.ladder.memory.age:
        renew_ladder(watch, backlog)


@routine
def renew_ladder(watch: Record, backlog: Record) -> None:
    """Set the ordinary bounds, less those that are left out."""
    ladder, plan = backlog.ladder, watch.plan
    # Where single jobs show, a run of rises is one long job, and the charts know how long they get.
    jobs_show = watch.stalls.longest_job > 0 and resolves_events(watch.current.steady)
    tail = stall_tail(watch.stalls) if jobs_show else 1.0
    renew_bounds(ladder, plan.first_backlog, plan.false_alarm_every, tail)
    if jobs_show:
        ladder.bounds.limits.runs[RISES] = math.inf
    if plan.without[JUMP] or plan.without[TROUGH] or plan.without[WITHOUT_ENVELOPE]:
        for rung in range(RUNGS):
            if plan.without[JUMP if rung <= rung_of(SUDDEN) else TROUGH]:
                ladder.bounds.limits.held[rung] = math.inf
        ladder.dip = -math.inf if plan.without[JUMP] else ladder.dip
        if plan.without[TROUGH] or plan.without[WITHOUT_ENVELOPE]:
            ladder.bounds.limits.runs[RISES] = math.inf


@routine
def learn_samples(watch: Record, backlog: Record) -> None:
    ladder, plan, hour = backlog.ladder, watch.plan, watch.plan.longest_window
    shortest, horizon = plan.first_backlog, plan.false_alarm_every
    if plan.seasons != OFF:
        young = ladder.memory.age < _FIRST_HOURS * hour
        shortest = (
            min(shortest, _FIRST_HOURS / 5 * hour)
            if young
            else max(min(_LONG_WEEKEND * hour, horizon), shortest)
        )
    learn_pending(ladder, shortest, horizon)
    age_habits(backlog.custom, ladder.stairs.seen, horizon, watch.hours_per_sample)


@routine
def stands_out(watch: Record, backlog: Record) -> bool:
    """Whether the latest sample is beyond the bounds, and matters to the user."""
    ladder = backlog.ladder
    beyond = is_beyond(ladder, _harmless_level(watch, backlog))
    return beyond and matters(watch.plan, ladder.mean, ladder.last, ladder.last)


@routine
def backlog_stay(watch: Record, backlog: Record) -> float:
    """For how many samples the queue has been longer than is usual at this time."""
    ladder, level = backlog.ladder, max(backlog.ladder.usual, _foreseen_level(watch, backlog))
    return stay_above(ladder.stairs, level if ladder.last > level else ladder.usual)


@routine
def _foreseen_level(watch: Record, backlog: Record) -> float:
    """The highest level that is plainly no backlog at this time of the week.

    The usual week blurs a job over the hours beside it, so the last window must bear it out.
    """
    ladder = backlog.ladder
    if not watch.seasonal:
        return float(ladder.usual)
    level = min(usual_now(watch, backlog), watch.history.mean[place(watch.history, 0)])
    busier = SLIGHT * (level - ladder.memory.whole.lowest)
    return float(level + max(ladder.usual - ladder.mean, busier))


@routine
def _drained_level(watch: Record, backlog: Record) -> float:
    """The level at which a backlog is over.

    One that was never far above the usual week may be a busy day, which is learned only whole.
    """
    foreseen, peak = _foreseen_level(watch, backlog), backlog.ladder.pending.profile.held[0]
    far_above = peak > 2 * (watch.week.origin + watch.week.highest)
    return foreseen if far_above else min(foreseen, _harmless_level(watch, backlog))


@routine
def _harmless_level(watch: Record, backlog: Record) -> float:
    """The level up to which samples may join the ordinary record, which a nightly job must not."""
    ladder = backlog.ladder
    busy = usual_now(watch, backlog) + ladder.usual - ladder.mean
    lasting = ladder.bounds.limits.held[rung_of(watch.plan.lasting)]
    return float(max(ladder.usual, min(busy, lasting)))


@routine
def _is_tooth(backlog: Record) -> bool:
    """Whether the latest sample is a healthy peak between two low ones, as in a sawtooth."""
    ladder = backlog.ladder
    healthy = ladder.usual < ladder.last <= ladder.memory.whole.profile.held[0]
    return bool(healthy and stay_above(ladder.stairs, ladder.usual) <= CALM)


@routine
def _is_calm(watch: Record, backlog: Record, held: bool) -> bool:
    ladder, level = backlog.ladder, backlog.ladder.usual
    if backlog.stance == BELOW:
        return bool(ladder.last >= min(ladder.mean - 2 * (level - ladder.mean), ladder.mean))
    if held or backlog.stance == BEYOND:
        drained = _drained_level(watch, backlog)
        level = drained if ladder.runs[RISES] < CALM else min(drained, level)
    runs, limits = ladder.runs, ladder.bounds.limits.runs
    flowing = runs[MISSED] <= limits[MISSED] / 2 and runs[STALL] <= limits[STALL] / 2
    return bool(ladder.last <= level and flowing and run_beyond(ladder, 1.0) < 0)


@routine
def _stand_out(watch: Record, backlog: Record, scratch: Record, again: bool) -> None:
    """The feed has passed its bounds. Try those of the habit that is due."""
    ladder = backlog.ladder
    if backlog.stance != EXCUSED:
        backlog.began = watch.index + 1 - int(max(spike_length(ladder), 1))
    if not again:
        backlog.first_began = backlog.began
    start, now = clock_hour(watch, backlog.began), clock_hour(watch, watch.index)
    backlog.habit = -1 if watch.plan.always_alarm else due_habit(backlog.custom, start, now)
    renew_ladder(watch, backlog)
    margin = ladder.margin * math.sqrt(temper(watch))
    allow_for(backlog.custom, scratch.drafts, backlog.habit, ladder.bounds, ladder.usual, margin)
    backlog.stance, backlog.calm = BEYOND if stands_out(watch, backlog) else EXCUSED, 0


@routine
def _end(watch: Record, backlog: Record, scratch: Record, held: bool) -> None:
    ladder, finding = backlog.ladder, scratch.finding
    close_pending(ladder)
    if backlog.stance == EXCUSED and not held:
        if backlog.habit >= 0:
            habit = backlog.custom.habits[backlog.habit]
            repeat_habit(habit, ladder.pending.profile, ladder.stairs.seen)
        begin_finding(finding, time_at(watch.plan, watch.index), watch.index)
        finding.change_time, finding.cause = time_at(watch.plan, backlog.began), excuse_of(backlog)
        finding.after = ladder.pending.profile.held[0]
        for rung in range(RUNGS):
            finding.after = max(finding.after, ladder.pending.profile.held[rung])
        report(scratch.findings, finding, EXCUSED_BACKLOG)
        forget_pending(ladder)
    backlog.stance, backlog.ended, ladder.stairs.count = WITHIN, watch.index, 0
    renew_ladder(watch, backlog)


@routine
def clock_hour(watch: Record, index: int) -> float:
    """The hour on the local clock, or NaN for a feed that is not to follow one."""
    if watch.plan.seasons == OFF:
        return math.nan
    return float(watch.first_hour + index * watch.hours_per_sample)
