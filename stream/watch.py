"""One stream's way from evenly spaced samples to findings. All ways in come through here."""

import math

import numpy as np

from queuewatch.detectors.arrays import Floats, Record, record
from queuewatch.detectors.charts import advance_charts, clear_charts
from queuewatch.detectors.comeback import COMEBACK, follow_comeback, has_returned, never_left
from queuewatch.detectors.compiled import inline_routine, kernel, linked_routine, routine
from queuewatch.detectors.copying import copy_record
from queuewatch.detectors.jumps import JUMPS, jump_limit, learn_jumps
from queuewatch.detectors.limits import winsorize
from queuewatch.detectors.seasonal import OUTLOOK, seasonal_residuals
from queuewatch.detectors.statistics import (
    BATCH_MEAN,
    CHARTED,
    JUMP,
    PACE,
    TROUGH,
    WAFM,
    WINDOW,
    add_directions,
)
from queuewatch.detectors.steady import steady_residuals
from queuewatch.detectors.troughs import RISES, TROUGHS, add_trough, is_climbing
from queuewatch.detectors.wafm import SPECTRUM
from queuewatch.detectors.week import HOURS, WEEK, is_habit
from queuewatch.stream.diagnosis import diagnose
from queuewatch.stream.findings import FINDING, FINDINGS, nearly_full
from queuewatch.stream.history import HISTORY, LENGTH, place, remember
from queuewatch.stream.plan import AUTO, OFF, PLAN
from queuewatch.stream.policy import (
    alarm_on_charts,
    alarm_on_jump,
    alarm_on_troughs,
    describe_jump,
    recover,
    settle,
    start_regime,
    temper,
    worth_an_alarm,
)
from queuewatch.stream.regime import REGIME, anchor, anchor_jumps, learn, renew, renewal_due
from queuewatch.stream.ring import RING, measure, push, push_many, window_start
from queuewatch.stream.seasons import follow_clock, hour_of_week, suspect_clock

LARGEST_VALUE = 1e30  # Values count as at most this, so that their powers and sums stay finite.
_LONELY = 8  # After this many values with no neighbour, steps are taken across the gaps.
_USUAL_RANGE = 3.0  # Standard deviations of the level.
_DAYS_TO_JUDGE_A_NEW_ONE = 3  # Any three days include a working day.

_DRAINED = 0.15  # Of a fall, within which it ends at the lowest level known.
_APART = 6  # Hours after which a change of level is not the change of traffic that came before it.
_SAME_CHANGE = 1  # Windows after an alarm in which a jump is part of it.
_HESITATION = 8  # Windows that a signal back towards home waits to become a recovery.

WATCH = record(
    index="i8",  # Of the sample in hand, missing ones counted.
    points="i8",  # Samples that had a value.
    last="f8",
    adjacent="?",  # `last` is the sample just before, so a step can be taken from it.
    lonely="i8",
    jump_limit="f8",
    spoiled="?",  # The window in progress is neither to be judged nor learned.
    habitual="?",  # It has a jump that is usual for this feed.
    score="f8",
    floor="f8",
    lowest="f8",  # In the windows that had no jump, since a backlog last drained.
    away="?",
    firing="?",
    announced="?",  # An alarm has been reported, and no recovery since.
    growing="?",  # A growing backlog has been reported, and is still above `drained_at`.
    drained_at="f8",
    fired_at="i8",
    returned_at="i8",  # Windows in the history at the last recovery.
    left="f8",  # The level before the latest alarm.
    rose="?",  # Its direction.
    signal=("f8", CHARTED),  # The residuals of the window that left home.
    recent_alarms="f8",
    hesitated="i8",  # Windows in a row with a signal and no alarm.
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
    jumps=JUMPS,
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
        passed = scratch.outlook.unseen and watch.passed_day == watch.week.slot // HOURS + 1
        if passed and window.mean < watch.week.origin + watch.week.highest + window.spread:
            return False
    else:
        steady_residuals(regime.steady, watch.ring.level, start, watch.plan.window, window)
    add_directions(regime.coupling, window)
    if watch.seasonal:
        winsorize(regime.noise, window.residual)
    return True


@routine
def _follow_home(watch: Record, scratch: Record, start: int) -> bool:
    """Compare the window with the regime that was left, and say whether its level is back."""
    window, alarm = scratch.window, watch.alarm
    if not _compare(watch, watch.home, scratch, start):
        return False
    follow_comeback(watch.comeback, window, watch.home.charts)
    if window.largest_step and not (watch.seasonal or watch.home.steady.unit):
        watch.comeback.calm_windows = 0
    if alarm.statistic == JUMP and watch.current.age <= LENGTH and not watch.seasonal:
        return bool(abs(window.mean - alarm.before) < abs(alarm.after - alarm.before) / 2)
    return bool(abs(window.mean - window.expected) <= _USUAL_RANGE * window.spread)


@routine
def _is_news(watch: Record) -> bool:
    """Whether a seasonal feed's level has left its usual range in a way not yet reported."""
    score = watch.home.charts.score[BATCH_MEAN]
    only_traffic = watch.alarm.statistic in (WAFM, PACE) and watch.fired_at == watch.alarm.index
    hours = (watch.index - watch.fired_at) * watch.hours_per_sample
    return bool(
        abs(score) >= 1 and ((score > 0) != watch.rose or (only_traffic and hours > _APART))
    )


@routine
def _act_on_signal(watch: Record, scratch: Record, start: int) -> None:
    """Raise an alarm if one is due. Otherwise the window is just kept out of the baseline."""
    windows, rising = diagnose(watch, scratch), scratch.finding.rising
    watch.hesitated += 1
    # A weekday that has never been seen may simply be a closed one, or the first open one.
    judged = rising and watch.week.seen_days >= _DAYS_TO_JUDGE_A_NEW_ONE
    if watch.seasonal and scratch.outlook.unseen and not judged:
        watch.passed_day = watch.week.slot // HOURS + 1
        copy_record(watch.current, watch.checkpoint)
        clear_charts(watch.current.charts)
    elif watch.seasonal and watch.away and not _is_news(watch):
        learn(watch, start, scratch.window)  # One gain seldom fits every hour of an incident.
    elif watch.away and rising != watch.alarm.rising and watch.hesitated <= _HESITATION:
        pass  # It may be on its way home.
    elif not watch.seasonal and suspect_clock(watch, scratch.finding):
        pass  # The days before did the same.
    elif worth_an_alarm(watch, scratch.finding):
        alarm_on_charts(watch, scratch, windows)
    watch.score = 0.0


@routine
def _judge(watch: Record, scratch: Record, start: int) -> None:
    plan, regime, window = watch.plan, watch.current, scratch.window
    regime.age += 1
    looks_home = watch.away and _follow_home(watch, scratch, start)
    charted = (watch.seasonal or regime.anchored) and _compare(watch, regime, scratch, start)
    if charted:
        watch.score = advance_charts(regime.charts, window.residual) / temper(watch)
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
        _act_on_signal(watch, scratch, start)
    else:
        watch.hesitated = 0
        if charted:
            learn(watch, start, window)
            if renewal_due(regime, watch.score):
                renew(watch)
                copy_record(watch.checkpoint, regime)
        elif not watch.seasonal and regime.age >= plan.anchor_windows:
            anchor(watch, scratch)
            copy_record(watch.checkpoint, regime)
        if not (watch.seasonal or plan.without[TROUGH]):
            add_trough(watch.troughs, window.least)
            if watch.troughs.rises >= RISES and armed and not watch.growing:
                alarm_on_troughs(watch, scratch)


@routine
def _change_baseline(watch: Record, scratch: Record) -> None:
    """Take up the usual week, or drop it. An alarm of the other baseline is withdrawn."""
    if watch.away:
        recover(watch, scratch, 1)
    watch.seasonal = watch.follows_clock
    start_regime(watch, False)
    watch.recent_alarms = 0.0
    watch.score = 0.0


@linked_routine(WATCH, SCRATCH)
def _close_window(watch: Record, scratch: Record) -> None:
    plan, window = watch.plan, scratch.window
    start = window_start(watch.ring, plan.window, 0)
    measure(watch.ring, start, plan, scratch.spectrum, window)
    # The week begins once the feed has moved, and the chart of jumps guards it.
    if plan.seasons != OFF and watch.jumps.unit:
        follow_clock(watch, start, window, scratch.outlook)
    spoiled, watch.spoiled = watch.spoiled, False
    window.expected = window.spread = window.expected_wafm = math.nan
    watch.jump_limit = math.inf
    if watch.jumps.windows:
        learn_jumps(watch.jumps, window, plan.window, plan.run_length, not watch.habitual)
    elif watch.ring.written >= plan.anchor_windows * plan.window:
        anchor_jumps(watch, scratch)
    if spoiled and watch.habitual:
        add_trough(watch.troughs, window.least)
    watch.habitual = False
    if spoiled or watch.follows_clock != watch.seasonal:
        remember(watch.history, watch.index, window, watch.current.charts, False)
    else:
        watch.lowest = min(watch.lowest, window.least)
        _judge(watch, scratch, start)
    if watch.follows_clock != watch.seasonal:
        _change_baseline(watch, scratch)
    watch.growing &= window.least >= watch.drained_at
    lasted = watch.index - watch.fired_at >= watch.settle_after[int(watch.seasonal)]
    if watch.firing and lasted and not (watch.growing and is_climbing(watch.troughs)):
        settle(watch, scratch)
    if watch.jumps.windows and not plan.without[JUMP]:
        watch.jump_limit = jump_limit(watch.jumps)


@routine
def _is_usual(watch: Record, value: float) -> bool:
    """Whether a jump is a backlog draining to a known low, or one that the clock brings."""
    seasons, fall = watch.plan.seasons, watch.last - value
    at = place(watch.history, 0)
    built_up = not watch.last < watch.history.mean[at] - watch.history.excess[at]
    drained = built_up and abs(value - watch.lowest) < _DRAINED * fall
    if drained and not (watch.seasonal or watch.away):
        watch.lowest = value
        return True
    if seasons > AUTO and not watch.week.seen_days:
        return True
    return bool(
        seasons != OFF and is_habit(watch.week, hour_of_week(watch, watch.index), abs(fall))
    )


@linked_routine(WATCH, SCRATCH, float)
def _meet_jump(watch: Record, scratch: Record, value: float) -> None:
    if not watch.jump_limit and abs(value - watch.last) == 1:  # An idle queue's first job.
        watch.jump_limit = math.inf
        return
    if _is_usual(watch, value):
        watch.habitual = True
        watch.spoiled |= not watch.seasonal
        return
    watch.spoiled = True
    turning = (value - watch.last) * (watch.left - watch.last) > 0
    homeward = turning and abs(value - watch.left) < 1.5 * abs(watch.last - watch.left)
    describe_jump(watch, value, scratch.finding)
    fresh = watch.current.age <= _SAME_CHANGE
    if not (watch.away and (homeward or fresh)) and worth_an_alarm(watch, scratch.finding):
        alarm_on_jump(watch, scratch)


@routine
def _is_lonely(watch: Record, value: float) -> bool:
    """Whether the feed has long had no two samples in a row, and so no steps of its own."""
    if watch.points == 1:
        watch.lowest = watch.jump_limit = math.inf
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
            push(watch.ring, watch.last, step, watch.index)
            if not watch.ring.written & (watch.plan.window - 1):
                _close_window(watch, scratch)
        watch.last, watch.adjacent = value, True
    watch.index += 1


@inline_routine
def _observe_window(watch: Record, scratch: Record, values: Floats, first: int) -> bool:
    """`observe` a whole window at once, unless one of its samples needs attention."""
    ring, size, limit = watch.ring, watch.plan.window, watch.jump_limit
    plain = int(watch.adjacent and abs(values[first] - watch.last) <= limit)
    plain &= abs(values[first]) <= LARGEST_VALUE
    for i in range(np.uint64(first + 1), np.uint64(first + size)):
        plain &= (abs(values[i] - values[i - np.uint64(1)]) <= limit) & (
            abs(values[i]) <= LARGEST_VALUE
        )
    if not plain:
        return False
    push_many(ring, watch.last, values, first, size, watch.index)
    watch.points, watch.index, watch.lonely = watch.points + size, watch.index + size - 1, 0
    _close_window(watch, scratch)
    watch.last, watch.index = values[first + size - 1], watch.index + 1
    return True


@kernel
def observe_many(watches: Record, scratches: Record, values: Floats) -> int:
    """Observe values until the findings need collecting, and return how many were taken."""
    watch, scratch = watches[0], scratches[0]
    taken, size = 0, watch.plan.window
    while taken < len(values) and not nearly_full(scratch.findings):
        whole = not watch.ring.written & (size - 1) and taken + size <= len(values)
        if whole and _observe_window(watch, scratch, values, taken):
            taken += size
        else:
            observe(watch, scratch, values[taken])
            taken += 1
    return taken


def new_scratch() -> Record:
    return np.zeros(1, SCRATCH)
