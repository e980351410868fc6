"""What happens at the end of each window: it is measured, charted, and learned or signalled.

The result is left in `scratch.news`, for the incident to act on.
"""

import math

from queuewatch.detectors.arrays import Record
from queuewatch.detectors.baselines.seasonal import seasonal_residuals
from queuewatch.detectors.baselines.steady import steady_residuals
from queuewatch.detectors.charts.charts import advance_charts, reach_of
from queuewatch.detectors.charts.comeback import is_back
from queuewatch.detectors.charts.limits import learn_tails
from queuewatch.detectors.compiled import linked_routine, routine
from queuewatch.detectors.copying import clear_record
from queuewatch.detectors.statistics import add_directions
from queuewatch.detectors.usual.table import AUTO, USUAL
from queuewatch.stream.watch.diagnosis import describe_windows, diagnose
from queuewatch.stream.watch.evidence import CAME_HOME
from queuewatch.stream.watch.fields import SCRATCH, WATCH
from queuewatch.stream.watch.history import LENGTH, REASONS, place, remember
from queuewatch.stream.watch.learning import anchor, learn
from queuewatch.stream.watch.regimes import come_home, leave, start_regime
from queuewatch.stream.watch.ring import measure, step_at
from queuewatch.stream.watch.sizing import WARNING

_LEARNING, _BRIEF, _TOO_SMALL = map(REASONS.index, ("learning", "brief", "too_small"))
_WANDER, _RETURNING, _SCHEDULED = map(REASONS.index, ("wander", "returning", "scheduled"))
_SPIKY = 25.0  # Times the typical squared step, which a window's mean is if it has a spike.
_SLIGHT = 1.25  # The factor by which a day may be busier or calmer than its like.
_ALLOWANCE = 2.0  # Recent signals beyond which all limits widen. Each fades over two run lengths.
_HESITATION = 8  # Windows that a signal back towards home waits to become a recovery.


@routine
def _judge(watch: Record, usual: Record, scratch: Record, start: int) -> int:
    """Returns the reason why the window could raise no alarm, or zero."""
    plan, regime, window = watch.plan, watch.current, scratch.window
    reason = watch.withheld or _SCHEDULED * watch.scheduled
    compared = watch.away and not (reason or _is_spiky(watch, watch.home, usual, window))
    back = compared and _compare(watch, watch.home, usual, scratch, start)
    if back:  # If the new regime's charts say so too, any evidence will do.
        needed = 0.0 if watch.hesitated else math.log(plan.run_length) + 1
        back = is_back(watch.comeback, window, watch.home.charts, WARNING, needed)
    regime.age += not reason
    if not (watch.seasonal or reason):
        anchor(watch, window, scratch.past.work)
    known = (watch.seasonal or regime.anchored) and _compare(watch, regime, usual, scratch, start)
    reason = _BRIEF if known and not reason and _is_brief(watch, usual, window) else reason
    if reason == _BRIEF and not _is_spiky(watch, regime, usual, window):
        # An outlier counts as half the limit. To leave it out would narrow the limits without end.
        shrink = 1 / (2 * reach_of(regime.charts, window.residual))
        learn_tails(regime.noise, window.residual, shrink)
    charted = known and not reason
    widening = max((watch.recent_alarms + 1) / (_ALLOWANCE + 1), 1.0)
    score = advance_charts(regime.charts, window.residual) / widening if charted else 0.0
    remember(watch.history, watch.index, window, regime.charts, charted)
    if back:
        describe_windows(watch, min(watch.comeback.windows, LENGTH), scratch.signal)
        scratch.news = CAME_HOME
        come_home(watch)
    elif charted:
        armed = watch.points > plan.first_alarm and regime.age > plan.relearn_windows
        watch.score = score if armed and (watch.seasonal or plan.seasons <= AUTO) else 0.0
        if watch.score >= 1:
            return _act_on_signal(watch, usual, scratch, start)
        watch.hesitated = 0
        learn(watch, start, window)
    return _LEARNING if score >= 1 and not back else reason


@routine
def _compare(watch: Record, regime: Record, usual: Record, scratch: Record, start: int) -> bool:
    """Set the window's residuals under a regime. False if the window says nothing."""
    window, known = scratch.window, True
    if watch.seasonal:
        known = seasonal_residuals(regime.seasonal, usual, watch.outlook, window)
    else:
        steady_residuals(regime.steady, watch.ring.level, start, watch.plan.window, window)
    add_directions(regime.coupling, window)
    return known


@routine
def _is_spiky(watch: Record, regime: Record, usual: Record, window: Record) -> bool:
    typical = usual.step**2 if watch.seasonal else max(regime.steady.energy, regime.steady.unit**2)
    return bool(window.energy > _SPIKY * typical)


@routine
def _is_brief(watch: Record, usual: Record, window: Record) -> bool:
    """What is far out for two windows, or spiky for eight, is left to the check."""
    hours = watch.plan.window * watch.plan.hours_per_sample
    if _is_spiky(watch, watch.current, usual, window):
        watch.far_out += 1 / 4
    else:  # A day has too few long windows to wait for several of them.
        far_out = reach_of(watch.current.charts, window.residual) > WARNING and hours <= 1
        watch.far_out = watch.far_out + 1 if far_out else 0.0
    return bool(0 < watch.far_out <= 2)


@routine
def _act_on_signal(watch: Record, usual: Record, scratch: Record, start: int) -> int:
    """Leave the regime, or return the reason why not."""
    windows, signal, plan = diagnose(watch, scratch), scratch.signal, watch.plan
    returning = watch.away and signal.rising != watch.rose and not watch.seasonal
    watch.hesitated, watch.score = (watch.hesitated + 1) * returning, 0.0
    # One gain seldom fits every hour of a change, so a seasonal feed signals it only once.
    if watch.seasonal and (watch.away or _is_slight(usual, signal)):
        learn(watch, start, scratch.window)
        return _WANDER
    if 0 < watch.hesitated <= _HESITATION:
        return _RETURNING
    highest = max(signal.before, signal.after, scratch.window.mean)
    if highest < plan.min_level or abs(signal.after - signal.before) < plan.min_change:
        return _TOO_SMALL
    leave(watch, scratch, windows)
    return 0


@routine
def _is_slight(usual: Record, signal: Record) -> bool:
    """Whether a seasonal feed differs from its usual week no more than any two days differ."""
    zero = usual.zero - usual.step / 2  # Quiet hours differ most in proportion, and matter least.
    level = (signal.after - zero) / (signal.before - zero)
    movement = (signal.wafm_after + usual.step / 2) / (signal.wafm_before + usual.step / 2)
    return bool(min(level, movement) > 1 / _SLIGHT and max(level, movement) < _SLIGHT)


@linked_routine(WATCH, USUAL, SCRATCH)
def judge_window(watch: Record, usual: Record, scratch: Record) -> None:
    """Judge the window that has just ended."""
    window, start = scratch.window, step_at(watch.ring, watch.plan.window - 1)
    measure(watch.ring, start, watch.plan, scratch.spectrum, window)
    window.expected = window.expected_wafm = math.nan
    watch.recent_alarms *= 1 - 0.5 / watch.plan.run_length
    if usual.seasonal != watch.seasonal:  # A signal of the other baseline is withdrawn.
        watch.seasonal, watch.away, watch.withheld = usual.seasonal, False, _LEARNING
        start_regime(watch)
    reason = _judge(watch, usual, scratch, start)
    watch.history.withheld[place(watch.history, 0)], watch.withheld = reason, 0
    clear_record(watch.outlook)
