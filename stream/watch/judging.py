"""What happens at the end of each window: it is measured, charted, and learned or reported."""

import math

from queuewatch.detectors.arrays import Record
from queuewatch.detectors.baselines.seasonal import seasonal_residuals
from queuewatch.detectors.baselines.steady import steady_residuals
from queuewatch.detectors.baselines.week import HOURS
from queuewatch.detectors.charts.charts import advance_charts, clear_charts
from queuewatch.detectors.charts.comeback import (
    follow_comeback,
    has_returned,
    has_turned,
    never_left,
)
from queuewatch.detectors.charts.limits import winsorize
from queuewatch.detectors.compiled import linked_routine, routine
from queuewatch.detectors.copying import copy_record
from queuewatch.detectors.envelope import envelope_score
from queuewatch.detectors.jumps import harmless_step, learn_jumps
from queuewatch.detectors.stalls import follow_stalls
from queuewatch.detectors.statistics import (
    BATCH_MEAN,
    JUMP,
    TROUGH,
    add_directions,
)
from queuewatch.detectors.troughs import RISES, add_trough, is_climbing
from queuewatch.stream.watch.diagnosis import diagnose
from queuewatch.stream.watch.fields import SCRATCH, WATCH
from queuewatch.stream.watch.history import LENGTH, remember
from queuewatch.stream.watch.learning import (
    anchor,
    anchor_jumps,
    first_move,
    learn,
    renew,
    renewal_due,
)
from queuewatch.stream.watch.long_jobs import pass_over_long_job
from queuewatch.stream.watch.policy import (
    alarm_on_charts,
    alarm_on_troughs,
    recover,
    settle,
    start_regime,
    temper,
    worth_an_alarm,
)
from queuewatch.stream.watch.ring import measure, window_start
from queuewatch.stream.watch.seasons import follow_clock, suspect_clock
from queuewatch.stream.watch.sizing import AUTO, OFF, WITHOUT_ENVELOPE
from queuewatch.stream.watch.spikes import pass_over_spike, weigh_largest_step

_USUAL_RANGE = 3.0  # Standard deviations of the level.
_DAYS_TO_JUDGE_A_NEW_ONE = 3  # Any three days include a working day.
_APART = 6  # Hours after which a change of level is not the change of traffic that came before it.
_HESITATION = 8  # Windows that a signal back towards home waits to become a recovery.


@routine
def _compare(watch: Record, regime: Record, scratch: Record, start: int) -> bool:
    """Set the window's residuals under a regime. False if the window says nothing."""
    window = scratch.window
    if watch.seasonal:
        if not seasonal_residuals(regime.seasonal, watch.week, scratch.outlook, window):
            return False
        today = watch.week.slot // HOURS + 1
        if scratch.outlook.deserted:
            watch.passed_day = today
        passed = scratch.outlook.unseen and watch.passed_day == today
        if passed and window.mean < watch.week.origin + watch.week.highest + window.spread:
            return False
    else:
        steady_residuals(regime.steady, watch.ring.level, start, watch.plan.window, window)
    add_directions(regime.coupling, window)
    # A day has too few long windows to wait for several of them.
    if watch.seasonal and watch.plan.window <= watch.plan.longest_window:
        winsorize(regime.noise, window.residual)
    return True


@routine
def _follow_home(watch: Record, scratch: Record, start: int) -> bool:
    """Compare the window with the regime that was left, and say whether its level is back."""
    window, alarm = scratch.window, watch.alarm
    if not _compare(watch, watch.home, scratch, start):
        return False
    follow_comeback(watch.comeback, window, watch.home.charts, watch.plan.calm)
    if (watch.index - watch.fired_at) * watch.hours_per_sample <= _APART:
        watch.level_reported |= abs(watch.home.charts.score[BATCH_MEAN]) >= 1
    if window.largest_step and not (watch.seasonal or watch.home.steady.unit):
        watch.comeback.calm_windows = 0
    if alarm.statistic == JUMP and watch.current.age <= LENGTH and not watch.seasonal:
        return bool(abs(window.mean - alarm.before) < abs(alarm.after - alarm.before) / 2)
    return bool(abs(window.mean - window.expected) <= _USUAL_RANGE * window.spread)


@routine
def _is_over(watch: Record, signalled: bool) -> bool:
    """Whether the change that raised the alarm has ended, or was none."""
    comeback, statistic = watch.comeback, watch.alarm.statistic
    needed = 0.0 if signalled else watch.plan.comeback_evidence
    if has_returned(comeback, needed) or never_left(comeback):
        return True
    # The new regime has learned a change the other way, which only the old one can report.
    unreported = watch.fired_at == watch.alarm.index and not (signalled or watch.seasonal)
    return bool(unreported and has_turned(comeback, watch.home.charts, statistic))


@routine
def _is_news(watch: Record) -> bool:
    """Whether a seasonal feed's level has left its usual range in a way not yet reported."""
    score = watch.home.charts.score[BATCH_MEAN]
    turned = (score > 0) != watch.rose
    return bool(abs(score) >= 1 and (turned or not watch.level_reported))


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
    elif watch.growing and rising:
        learn(watch, start, scratch.window)  # That it rises has been said.
    elif watch.away and rising != watch.alarm.rising and watch.hesitated <= _HESITATION:
        pass  # It may be on its way home.
    elif not watch.seasonal and suspect_clock(watch, scratch.finding):
        pass  # The days before did the same.
    elif worth_an_alarm(watch, scratch.finding):
        alarm_on_charts(watch, scratch, windows)
    watch.score = 0.0


@routine
def _score(watch: Record, window: Record) -> None:
    """Chart the window. Beyond the envelope, it signals as a batch mean."""
    regime, without = watch.current, watch.plan.without
    watch.score = advance_charts(regime.charts, window.residual) / temper(watch)
    outside = envelope_score(regime.envelope, window.mean)
    if abs(outside) < 1 or watch.score >= 1 or without[WITHOUT_ENVELOPE] or without[BATCH_MEAN]:
        return
    # A young envelope may have seen only the quiet hours of a week.
    surprise = max(regime.envelope.margin, _USUAL_RANGE * window.spread)
    if not watch.seasonal or abs(window.mean - window.expected) > surprise:
        watch.score, regime.charts.score[BATCH_MEAN] = abs(outside), outside


@routine
def _judge(watch: Record, scratch: Record, start: int) -> None:
    plan, regime, window = watch.plan, watch.current, scratch.window
    regime.age += 1
    armed = watch.points > plan.first_alarm and regime.age > plan.relearn_windows
    looks_home = watch.away and _follow_home(watch, scratch, start)
    if regime.anchored and window.largest_step and not regime.steady.unit:
        first_move(regime, window.largest_step)
    charted = (watch.seasonal or regime.anchored) and _compare(watch, regime, scratch, start)
    if charted and window.usual_spike and pass_over_spike(watch, window, armed):
        return
    if charted and not watch.seasonal and pass_over_long_job(watch, start, window):
        return
    if charted:
        _score(watch, window)
    remember(watch.history, watch.index, window, regime.charts, charted)
    if not armed or (plan.seasons > AUTO and not watch.seasonal):
        watch.score = 0.0
    signalled = charted and watch.score >= 1
    if looks_home and _is_over(watch, signalled):
        recover(watch, scratch, watch.comeback.back_windows)
        watch.score = 0.0
    elif signalled:
        _act_on_signal(watch, scratch, start)
    else:
        watch.hesitated = 0
        if charted:
            learn(watch, start, window)
            if renewal_due(regime, watch.score < plan.calm):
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
def close_window(watch: Record, scratch: Record) -> None:
    plan, window = watch.plan, scratch.window
    start = window_start(watch.ring, plan.window, 0)
    measure(watch.ring, start, plan, scratch.spectrum, window)
    weigh_largest_step(watch, start, window)
    # The week begins once the feed has moved, and the chart of jumps guards it.
    if plan.seasons != OFF and watch.jumps.unit:
        follow_clock(watch, start, window, scratch.outlook)
    follow_stalls(watch.stalls, watch.ring, start, plan.window, watch.floor, plan.run_length)
    spoiled, watch.spoiled = watch.spoiled, False
    window.expected = window.spread = window.expected_wafm = math.nan
    watch.jump_limit = math.inf
    if watch.jumps.windows:
        learn_jumps(watch.jumps, window, plan.window, plan.run_length, watch.away and watch.firing)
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
    unsettled = watch.firing or (watch.away and watch.seasonal)
    if unsettled and lasted and not (watch.growing and is_climbing(watch.troughs)):
        settle(watch, scratch)
    if watch.jumps.windows and not plan.without[JUMP]:
        watch.jump_limit = harmless_step(watch.jumps)
