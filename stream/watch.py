"""One stream's way from evenly spaced samples to findings. All ways in come through here."""

import math

import numpy as np

from queuewatch.detectors.arrays import Floats, Record, record
from queuewatch.detectors.charts import advance_charts, clear_charts
from queuewatch.detectors.comeback import COMEBACK, follow_comeback, has_returned, never_left
from queuewatch.detectors.compiled import inline_routine, kernel, linked_routine, routine
from queuewatch.detectors.copying import copy_record
from queuewatch.detectors.jumps import fit_jumps, remember_step, set_jump_limit
from queuewatch.detectors.seasonal import OUTLOOK, seasonal_residuals
from queuewatch.detectors.statistics import CHARTED, JUMP, TROUGH, WINDOW, add_directions
from queuewatch.detectors.steady import steady_residuals
from queuewatch.detectors.troughs import RISES, TROUGHS, add_trough
from queuewatch.detectors.wafm import SPECTRUM
from queuewatch.detectors.week import WEEK, is_habit
from queuewatch.stream.diagnosis import diagnose
from queuewatch.stream.findings import FINDING, FINDINGS, nearly_full
from queuewatch.stream.history import HISTORY, LENGTH, remember
from queuewatch.stream.plan import AUTO, OFF, PLAN
from queuewatch.stream.policy import (
    alarm_on_charts,
    alarm_on_jump,
    alarm_on_troughs,
    describe_jump,
    recover,
    settle,
    start_regime,
    worth_an_alarm,
)
from queuewatch.stream.regime import REGIME, anchor, learn, renew, renewal_due
from queuewatch.stream.ring import RING, measure, push, window_start
from queuewatch.stream.seasons import follow_clock, hour_of_week

LARGEST_VALUE = 1e30  # Values count as at most this, so that their powers and sums stay finite.
_LONELY = 8  # After this many values with no neighbour, steps are taken across the gaps.
_USUAL_RANGE = 3.0  # Standard deviations of the level.
_DAYS_TO_JUDGE_A_NEW_ONE = 3  # Any three days include a working day.

WATCH = record(
    index="i8",  # Of the sample in hand, missing ones counted.
    points="i8",  # Samples that had a value.
    last="f8",
    adjacent="?",  # `last` is the sample just before, so a step can be taken from it.
    lonely="i8",
    jump_limit="f8",
    spoiled="?",  # The window in progress is neither to be judged nor learned.
    score="f8",
    floor="f8",
    away="?",
    firing="?",
    announced="?",  # An alarm has been reported, and no recovery since.
    growing="?",
    fired_at="i8",
    settle_after=("f8", 2),  # Samples, for a steady and for a seasonal feed.
    first_hour="f8",  # The hour of the week at sample 0.
    hours_per_sample="f8",
    follows_clock="?",
    seasonal="?",  # The current regime is a seasonal one.
    passed_day="i8",  # One more than a weekday that turned out to be of a new kind.
    plan=PLAN,
    ring=RING,
    current=REGIME,
    checkpoint=REGIME,  # The current regime as it was when last calm.
    home=REGIME,
    alarm=FINDING,  # The one that left home.
    comeback=COMEBACK,
    troughs=TROUGHS,
    history=HISTORY,
    hour=OUTLOOK,
    week=WEEK,
)

# Working space, shared by all the streams of one engine.
SCRATCH = record(
    spectrum=SPECTRUM,
    window=WINDOW,
    early_window=WINDOW,
    outlook=OUTLOOK,
    shift=("f8", CHARTED),
    finding=FINDING,
    findings=FINDINGS,
)


@routine
def _compare(watch: Record, regime: Record, scratch: Record, start: int) -> bool:
    """Set the window's residuals under a regime. False if the window says nothing."""
    window = scratch.window
    if watch.seasonal:
        if not seasonal_residuals(regime.seasonal, watch.week, scratch.outlook, window):
            return False
        if scratch.outlook.unseen and watch.passed_day == watch.week.slot // 24 + 1:
            return False
    else:
        steady_residuals(regime.steady, watch.ring.level, start, watch.plan.window, window)
    add_directions(regime.coupling, window)
    return True


@routine
def _follow_home(watch: Record, scratch: Record, start: int) -> bool:
    """Compare the window with the regime that was left, and say whether its level is back."""
    window, alarm = scratch.window, watch.alarm
    if not _compare(watch, watch.home, scratch, start):
        return False
    follow_comeback(watch.comeback, window, watch.home.noise.sigma)
    if alarm.statistic == JUMP and watch.current.age <= LENGTH and not watch.seasonal:
        return bool(abs(window.mean - alarm.before) < abs(alarm.after - alarm.before) / 2)
    return bool(abs(window.mean - window.expected) <= _USUAL_RANGE * window.spread)


@routine
def _act_on_signal(watch: Record, scratch: Record) -> None:
    """Raise an alarm if one is due. Otherwise the window is just kept out of the baseline."""
    windows = diagnose(watch, scratch)
    if watch.seasonal and scratch.outlook.unseen:
        # A weekday that has never been seen may simply be a closed one, or the first open one.
        if not (scratch.finding.rising and watch.week.seen_days >= _DAYS_TO_JUDGE_A_NEW_ONE):
            watch.passed_day = watch.week.slot // 24 + 1
            copy_record(watch.current, watch.checkpoint)
            clear_charts(watch.current.charts)
            watch.score = 0.0
            return
    if worth_an_alarm(watch.plan, scratch.finding):
        alarm_on_charts(watch, scratch, windows)
        watch.score = 0.0


@routine
def _judge(watch: Record, scratch: Record, start: int) -> None:
    plan, regime, window = watch.plan, watch.current, scratch.window
    regime.age += 1
    looks_home = watch.away and _follow_home(watch, scratch, start)
    charted = (watch.seasonal or regime.anchored) and _compare(watch, regime, scratch, start)
    if charted:
        watch.score = advance_charts(regime.charts, window.residual)
    remember(watch.history, watch.index, window, regime.charts, charted)
    armed = watch.points > plan.first_alarm and regime.age > plan.relearn_windows
    if not armed or (plan.seasons > AUTO and not watch.seasonal):
        watch.score = 0.0
    signalled = charted and watch.score >= 1
    comeback = watch.comeback
    if looks_home and (
        has_returned(comeback, 0.0 if signalled else plan.comeback_evidence) or never_left(comeback)
    ):
        recover(watch, scratch, comeback.back_windows)
        watch.score = 0.0
    elif signalled:
        _act_on_signal(watch, scratch)
    else:
        if charted:
            learn(watch, start, window)
            if renewal_due(regime, watch.score):
                renew(watch)
                copy_record(watch.checkpoint, regime)
        elif not watch.seasonal and regime.age >= plan.anchor_windows:
            anchor(watch, scratch)
            copy_record(watch.checkpoint, regime)
        if not (watch.seasonal or plan.without[TROUGH]):
            rises = add_trough(watch.troughs, window.least)
            if rises >= RISES and armed:
                alarm_on_troughs(watch, scratch, rises)


@routine
def _change_baseline(watch: Record, scratch: Record) -> None:
    """Take up the usual week, or drop it. An alarm of the other baseline is withdrawn."""
    if watch.away:
        recover(watch, scratch, 1)
    watch.seasonal = watch.follows_clock
    copy_record(watch.home, watch.current)
    start_regime(watch, False)
    copy_record(watch.current.jumps, watch.home.jumps)
    watch.score = 0.0


@linked_routine(WATCH, SCRATCH)
def _close_window(watch: Record, scratch: Record) -> None:
    plan, window = watch.plan, scratch.window
    start = window_start(watch.ring, plan.window, 0)
    measure(watch.ring, start, plan, scratch.spectrum, window)
    if plan.seasons != OFF:
        follow_clock(watch, start, window, scratch.outlook)
    spoiled, watch.spoiled = watch.spoiled, False
    window.expected = window.spread = window.expected_wafm = math.nan
    if spoiled or watch.follows_clock != watch.seasonal:
        remember(watch.history, watch.index, window, watch.current.charts, False)
        if watch.follows_clock != watch.seasonal:
            _change_baseline(watch, scratch)
        return
    _judge(watch, scratch, start)
    if watch.firing and watch.index - watch.fired_at >= watch.settle_after[int(watch.seasonal)]:
        settle(watch, scratch)
    regime = watch.current
    if regime.age >= plan.anchor_windows and not plan.without[JUMP]:
        if regime.renewed_at == regime.age or not 0 < watch.jump_limit < math.inf:
            seen = min(watch.points, regime.age * plan.window + watch.seasonal * watch.points)
            memory = plan.memory * plan.window
            fit_jumps(regime.jumps, watch.points, min(seen, memory), plan.false_alarm_every)
        set_jump_limit(regime.jumps, window.energy)
        watch.jump_limit = regime.jumps.limit


@linked_routine(WATCH, SCRATCH, float)
def _meet_jump(watch: Record, scratch: Record, value: float) -> None:
    step, week = abs(value - watch.last), watch.week
    if not watch.jump_limit and step == 1:  # An idle queue's first job.
        remember_step(watch.current.jumps, step, watch.points)
        watch.jump_limit = math.inf
        return
    if watch.plan.seasons != OFF and is_habit(week, hour_of_week(watch, watch.index), step):
        watch.spoiled = not watch.seasonal
        return
    watch.spoiled = True
    homeward = abs(value - watch.alarm.before) < abs(watch.last - watch.alarm.before) / 2
    describe_jump(watch, value, scratch.finding)
    if not (watch.away and homeward) and worth_an_alarm(watch.plan, scratch.finding):
        alarm_on_jump(watch, scratch)


@routine
def _is_lonely(watch: Record, value: float) -> bool:
    """Whether the feed has long had no two samples in a row, and so no steps of its own."""
    if watch.points == 1:
        watch.week.origin, watch.jump_limit = value, math.inf
        return False
    watch.lonely += 1
    return bool(watch.lonely >= _LONELY)


@inline_routine
def observe(watch: Record, scratch: Record, value: float) -> None:
    """Take the next sample. NaN is a missing one, and no step is invented across it."""
    if math.isnan(value):
        watch.adjacent = False
    else:
        value = min(max(value, -LARGEST_VALUE), LARGEST_VALUE)
        watch.points += 1
        if watch.adjacent:
            watch.lonely = 0
        if watch.adjacent or _is_lonely(watch, value):
            step = value - watch.last
            if abs(step) > watch.jump_limit:
                _meet_jump(watch, scratch, value)
            elif abs(step) > watch.current.jumps.smallest_kept:
                remember_step(watch.current.jumps, abs(step), watch.points)
            push(watch.ring, watch.last, step, watch.index)
            if not watch.ring.written & (watch.plan.window - 1):
                _close_window(watch, scratch)
        watch.last, watch.adjacent = value, True
    watch.index += 1


@kernel
def observe_many(watches: Record, scratches: Record, values: Floats) -> int:
    """Observe values until the findings need collecting, and return how many were taken."""
    watch, scratch = watches[0], scratches[0]
    for taken in range(len(values)):
        if nearly_full(scratch.findings):
            return taken
        observe(watch, scratch, values[taken])
    return len(values)


def new_scratch() -> Record:
    return np.zeros(1, SCRATCH)
