"""What happens at the end of each window: it is measured, charted, and learned or signalled.

The result is left in `scratch.news`, for the incident to act on.
"""

import math

from queuewatch.detectors.arrays import Record
from queuewatch.detectors.backlog.bounds import FAR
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
from queuewatch.detectors.charts.spikes import (
    FAR_OUT,
    follow_scale,
    prominence_of,
    reach_of,
    swamps,
)
from queuewatch.detectors.charts.stalls import follow_stalls
from queuewatch.detectors.compiled import linked_routine, routine
from queuewatch.detectors.copying import copy_record
from queuewatch.detectors.statistics import BATCH_MEAN, CHARTED, add_directions
from queuewatch.stream.watch.diagnosis import diagnose, is_deserted
from queuewatch.stream.watch.fields import AT_HOME, AWAY, SCRATCH, WATCH
from queuewatch.stream.watch.history import place, remember
from queuewatch.stream.watch.learning import (
    anchor,
    anchor_scale,
    first_move,
    learn,
    renew,
    renewal_due,
)
from queuewatch.stream.watch.long_jobs import is_spent_job
from queuewatch.stream.watch.regimes import come_home, leave, start_regime, temper
from queuewatch.stream.watch.ring import copy_latest, measure, window_start
from queuewatch.stream.watch.seasons import follow_clock, suspect_clock
from queuewatch.stream.watch.sizing import AUTO, OFF, SLIGHT, matters
from queuewatch.stream.watch.withholding import (
    AFTERMATH,
    BRIEF,
    DAILY_PATTERN,
    EXCUSES,
    IS_CHARTED,
    IS_LEARNED,
    LEARNING,
    LONG_JOB,
    NEW_DAY,
    NOTHING,
    REPORTED,
    RETURNING,
    TOO_SMALL,
    WANDER,
)

_USUAL_RANGE = 3.0  # Standard deviations of the level.
_DAYS_TO_JUDGE_A_NEW_ONE = 3  # Any three days include a working day.
_APART = 6  # Hours after which a change of level is not the change of traffic that came before it.
_BURST = 2.0  # Times a limit, to which one window carries a chart if it has a burst.
_LIVELIER = 2.0  # The factor on waFm that one harmless burst may bring, at the usual level.
_FOOT = 0.125  # The share of its healthy peaks under which a seasonal feed is quiet.
_EARLY = 1.05  # The factor on the limits for a window that is judged before its end.
_HESITATION = 8  # Windows that a signal back towards home waits to become a recovery.


@routine
def _close_window(watch: Record, scratch: Record) -> None:
    plan, window = watch.plan, scratch.window
    start = window_start(watch.ring, plan.window, 0)
    if watch.ring.written == plan.anchor_windows * plan.window:
        anchor_scale(watch)
    measure(watch.ring, start, plan, scratch.spectrum, window)
    window.prominence = 0.0
    if watch.ring.written >= plan.anchor_windows * plan.window:
        follow_scale(watch.scale, window, plan.window)
    if plan.seasons != OFF and watch.scale.unit:
        follow_clock(watch, start, window, scratch.outlook)
    follow_stalls(watch.stalls, watch.ring, start, plan.window, watch.floor, plan.run_length)
    window.expected = window.spread = window.expected_wafm = math.nan
    watch.recent_alarms *= 1 - 0.5 / plan.run_length
    if watch.follows_clock == watch.seasonal:
        _judge(watch, scratch, start)
    else:
        remember(watch.history, watch.index, window, watch.current.charts, False)
    if watch.follows_clock != watch.seasonal:
        _change_baseline(watch, scratch)
    watch.history.withheld[place(watch.history, 0)], watch.withheld = watch.withheld, NOTHING


@routine
def _judge(watch: Record, scratch: Record, start: int) -> None:
    plan, regime, window = watch.plan, watch.current, scratch.window
    # The usual week knows a busy day that the ladder excuses, and can tell when it has changed.
    foreseen = watch.seasonal and watch.withheld in EXCUSES and not watch.erratic
    reason = NOTHING if foreseen and window.prominence < FAR_OUT else watch.withheld
    usable = IS_CHARTED[reason]
    looks_home = usable and watch.place != AT_HOME and _follow_home(watch, scratch, start)
    # A backlog is no regime, so while it lasts nothing is learned in place of the old one.
    usable &= not (reason == REPORTED and watch.place == AWAY)
    regime.age += usable
    if usable and regime.anchored and window.largest_step and not regime.steady.unit:
        first_move(regime, window.largest_step)
    known = (watch.seasonal or regime.anchored) and _compare(watch, regime, scratch, start)
    if known and usable and not watch.seasonal:
        if _is_brief(watch, window):
            reason = BRIEF
        elif is_spent_job(watch):
            reason = LONG_JOB
    charted = known and usable and IS_CHARTED[reason]
    if charted:
        watch.score = advance_charts(regime.charts, window.residual) / temper(watch)
    remember(watch.history, watch.index, window, regime.charts, charted or reason == LONG_JOB)
    if not _is_armed(watch):
        reason = LEARNING if charted and watch.score >= 1 and not reason else reason
        watch.score = 0.0
    signalled = charted and watch.score >= 1
    if looks_home and _is_over(watch, signalled):
        come_home(watch, scratch, watch.comeback.back_windows)
        watch.score = 0.0
    elif signalled:
        reason = _act_on_signal(watch, scratch, start) or reason
    elif usable and IS_LEARNED[reason]:
        watch.hesitated = 0
        if known:
            learn(watch, start, window)
            if charted and renewal_due(regime, watch.score < plan.calm):
                renew(watch)
                copy_record(watch.checkpoint, regime)
        elif not watch.seasonal and regime.age >= plan.anchor_windows:
            anchor(watch, scratch)
            copy_record(watch.checkpoint, regime)
    watch.withheld = watch.withheld or reason


@routine
def _look_ahead(watch: Record, scratch: Record) -> None:
    """Chart the latest samples on trial, and signal now if they already carry a chart over."""
    regime, window, size = watch.current, scratch.window, watch.plan.window
    if watch.seasonal or watch.place == AWAY or watch.withheld or not _is_armed(watch):
        return
    copy_latest(watch.ring, size, scratch.ring)
    measure(scratch.ring, 0, watch.plan, scratch.spectrum, window)
    steady_residuals(regime.steady, scratch.ring.level, 0, size, window)
    add_directions(regime.coupling, window)
    # The samples that the last whole window had too are already on the charts.
    overlap = 1 - (watch.ring.written & (size - 1)) / size
    for statistic in range(CHARTED):
        last = watch.history.residual[place(watch.history, 0), statistic]
        window.residual[statistic] -= overlap * last
    window.prominence = prominence_of(watch.scale, window)
    if _is_brief(watch, window) or watch.stalls.closing >= size:
        return
    copy_record(scratch.charts, regime.charts)
    if advance_charts(scratch.charts, window.residual) >= _EARLY * temper(watch):
        copy_record(regime.charts, scratch.charts)
        remember(watch.history, watch.index, window, regime.charts, True)
        watch.history.withheld[place(watch.history, 0)] = _act_on_signal(watch, scratch, 0)
        watch.withheld = AFTERMATH


@routine
def _is_brief(watch: Record, window: Record) -> bool:
    """Whether a window holds a spike or a burst, which is for the ladder to judge."""
    charts, history = watch.current.charts, watch.history
    if swamps(charts, window, _is_armed(watch)):
        return True
    lasting = history.withheld[place(history, 0)] == history.withheld[place(history, 1)] == BRIEF
    familiar = window.expected < window.mean <= watch.familiar
    return bool(familiar and not lasting and reach_of(charts, window) > _BURST)


@routine
def _is_armed(watch: Record) -> bool:
    plan = watch.plan
    ready = watch.points > plan.first_alarm and watch.current.age > plan.relearn_windows
    return bool(ready and (watch.seasonal or plan.seasons <= AUTO))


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
    """Compare the window with the regime that was left, and say whether its level is back.

    A spike that would be kept off that regime's charts says nothing either way.
    """
    window = scratch.window
    if not _compare(watch, watch.home, scratch, start):
        return False
    if not watch.seasonal and swamps(watch.home.charts, window, True):
        return False
    follow_comeback(watch.comeback, window, watch.home.charts, watch.plan.calm)
    if (watch.index - watch.fired_at) * watch.hours_per_sample <= _APART:
        watch.level_reported |= abs(watch.home.charts.score[BATCH_MEAN]) >= 1
    if window.largest_step and not (watch.seasonal or watch.home.steady.unit):
        watch.comeback.calm_windows = 0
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
def _is_slight(watch: Record, signal: Record, window: Record) -> bool:
    """Whether a seasonal feed differs from its usual week no more than any two days differ."""
    base = watch.week.origin + watch.week.base
    level, after = signal.before - base, signal.after - base
    # Its quietest hours differ most, in proportion, and matter least.
    if max(level, after) < _FOOT * (watch.familiar - base) and after < FAR * level:
        return not is_deserted(signal)
    near = abs(signal.after - signal.before) < min(SLIGHT * level, _USUAL_RANGE * window.spread)
    return bool(near and 1 - SLIGHT < signal.wafm_after / signal.wafm_before < _LIVELIER)


@routine
def _is_lull(watch: Record, signal: Record, window: Record) -> bool:
    """Whether a feed has been low, but moving and within its usual range, for an hour at most."""
    hours = (watch.index + 1 - signal.change_index) * watch.hours_per_sample
    within = signal.before - signal.after < _USUAL_RANGE * window.spread
    return bool(hours <= 1 and within and not (signal.rising or is_deserted(signal)))


@routine
def _act_on_signal(watch: Record, scratch: Record, start: int) -> int:
    """Leave the regime, or return the reason why not."""
    windows, signal, away = diagnose(watch, scratch), scratch.signal, watch.place != AT_HOME
    watch.hesitated, watch.score = watch.hesitated + 1, 0.0
    # A weekday that has never been seen may simply be a closed one, or the first open one.
    judged = signal.rising and watch.week.seen_days >= _DAYS_TO_JUDGE_A_NEW_ONE
    if watch.seasonal and scratch.outlook.unseen and not judged:
        watch.passed_day = watch.week.slot // HOURS + 1
        copy_record(watch.current, watch.checkpoint)
        clear_charts(watch.current.charts)
        return NEW_DAY
    negligible = max(signal.before, signal.after) < watch.negligible
    if negligible or (watch.seasonal and _is_slight(watch, signal, scratch.window)):
        learn(watch, start, scratch.window)
        return WANDER
    if watch.seasonal and _is_lull(watch, signal, scratch.window):
        return WANDER
    if watch.seasonal and away and not _is_news(watch):
        learn(watch, start, scratch.window)  # One gain seldom fits every hour of an incident.
        return REPORTED
    if away and signal.rising != watch.alarm.rising and watch.hesitated <= _HESITATION:
        return RETURNING
    if not watch.seasonal and suspect_clock(watch, signal):
        return DAILY_PATTERN
    if not matters(watch.plan, signal.before, signal.after, scratch.window.mean):
        return TOO_SMALL
    leave(watch, scratch, windows)
    return NOTHING


@routine
def _change_baseline(watch: Record, scratch: Record) -> None:
    """Take up the usual week, or drop it. A signal of the other baseline is withdrawn."""
    if watch.place != AT_HOME:
        come_home(watch, scratch, 1)
    watch.seasonal = watch.follows_clock
    start_regime(watch, False)
    watch.recent_alarms = watch.score = 0.0


@linked_routine(WATCH, SCRATCH)
def judge_window(watch: Record, scratch: Record) -> None:
    """Judge the window that has just ended, or look at one that slides towards its end."""
    if watch.ring.written & (watch.plan.window - 1):
        _look_ahead(watch, scratch)
    else:
        _close_window(watch, scratch)
