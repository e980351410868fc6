"""The alarm policy: one change gives one event.

at home  --alarm-->  away: the old regime is kept as `home`, and a new one is learned
away     --recovered-->  at home, with all that was known of it
away     --alarm-->  away, learning afresh; `home` stays what it was
away     --settled-->  the new regime has lasted so long that it is the next `home`
"""

import math

from queuewatch.detectors.arrays import Record
from queuewatch.detectors.baselines.week import accept_latest, take_back
from queuewatch.detectors.charts.charts import advance_charts, clear_charts
from queuewatch.detectors.charts.limits import learn_noise
from queuewatch.detectors.compiled import routine
from queuewatch.detectors.copying import clear_record, copy_record
from queuewatch.detectors.envelope import admit_level
from queuewatch.detectors.statistics import CHARTED, JUMP, PACE, TROUGH, WAFM
from queuewatch.stream.watch.diagnosis import describe_windows
from queuewatch.stream.watch.findings import (
    ALARM,
    DIP,
    GROWING_BACKLOG,
    RECOVERED,
    SETTLED,
    SPIKE,
    report,
)
from queuewatch.stream.watch.history import LENGTH, place

# A signal that was a false alarm is withdrawn after this many times the windows that raised it.
_PATIENCE = 4
_LEAST_PATIENCE = 12
_CENSORED = 6.0  # Sigmas at which the window that raised such an alarm is then learned.
_OUTGROWN = 2  # A climb this many times as long or as high as a sawtooth's last tooth is no tooth.
# Alarms that come faster than promised widen the limits: by this factor for each one beyond the
# allowance, up to a bound. Each fades over twice the time between false alarms.
_TEMPER, _ALLOWANCE, _WIDEST = 1.25, 2.0, 3.0
_WITHDRAWN = 0.75  # An alarm that passed at once was more likely false, and counts this much more.


@routine
def worth_an_alarm(watch: Record, finding: Record) -> bool:
    plan, latest = watch.plan, watch.history.mean[place(watch.history, 0)]
    high_enough = max(finding.before, finding.after, latest) >= plan.min_level
    return bool(high_enough and abs(finding.after - finding.before) >= plan.min_change)


@routine
def temper(watch: Record) -> float:
    """The factor on the charts' limits for this window."""
    watch.recent_alarms *= 1 - 0.5 / watch.plan.run_length
    excess = watch.recent_alarms - _ALLOWANCE
    return float(min(_TEMPER**excess, _WIDEST)) if excess > 0 else 1.0


@routine
def alarm_on_charts(watch: Record, scratch: Record, windows: int) -> None:
    """Raise the alarm that `diagnose` has described."""
    watch.recent_alarms += 1
    if watch.seasonal:
        hours = (watch.index - scratch.finding.change_index) * watch.hours_per_sample
        take_back(watch.week, math.ceil(hours) + 1)
    if _leave(watch, scratch):
        comeback = watch.comeback
        comeback.prior_weight = windows
        comeback.patience = max(_PATIENCE * windows, _LEAST_PATIENCE)
        for statistic in range(CHARTED):
            comeback.prior[statistic] = scratch.shift[statistic] * math.sqrt(windows)
            limit = _CENSORED * math.sqrt(watch.home.noise.power[statistic, 0])
            watch.signal[statistic] = min(max(scratch.window.residual[statistic], -limit), limit)


@routine
def describe_jump(watch: Record, before: float, after: float, finding: Record) -> None:
    history = watch.history
    finding.change_index, finding.statistic, finding.seasonal = watch.index, JUMP, False
    finding.before, finding.after, finding.rising = before, after, after > before
    finding.cause = SPIKE if finding.rising else DIP
    finding.wafm_before = history.wafm[place(history, 0)]
    # One step adds its square, spread over the window, to the square of every magnitude.
    added = (after - before) ** 2 / watch.plan.window
    finding.wafm_after = math.sqrt(finding.wafm_before**2 + added)


@routine
def alarm_on_jump(watch: Record, scratch: Record) -> None:
    """Raise the alarm that `describe_jump` has described."""
    if _leave(watch, scratch):
        # A feed that had never moved has no limits to be back within; it has to be still again.
        moved = watch.seasonal or watch.home.steady.unit > 0
        watch.comeback.patience = 1 if moved else 2 * _LEAST_PATIENCE
    watch.jump_limit = math.inf


@routine
def alarm_on_troughs(watch: Record, scratch: Record) -> None:
    """Say that the backlog keeps growing. The regime goes on as it is."""
    troughs, rises, finding = watch.troughs, watch.troughs.rises, scratch.finding
    span = (rises << troughs.doublings) * watch.plan.window
    before, after = troughs.least[troughs.count - 1 - rises], troughs.least[troughs.count - 1]
    if span < _OUTGROWN * watch.cycle and after - before < _OUTGROWN * watch.tooth:
        return
    describe_windows(watch, 1, finding)
    finding.change_index = max(watch.index - span, 0)
    finding.before, finding.after = before, after
    finding.statistic, finding.cause, finding.rising = TROUGH, GROWING_BACKLOG, True
    if worth_an_alarm(watch, finding):
        _announce(watch, scratch)


@routine
def recover(watch: Record, scratch: Record, windows: int) -> None:
    """Go back to the old regime, which the last `windows` have matched."""
    finding, history = scratch.finding, watch.history
    describe_windows(watch, min(max(windows, 1), history.written, LENGTH), finding)
    finding.before, finding.wafm_before = watch.alarm.after, watch.alarm.wafm_after
    finding.statistic, finding.rising = watch.alarm.statistic, not watch.alarm.rising
    lasted = watch.current.age > max(watch.plan.relearn_windows, 1.5 * watch.comeback.patience)
    clean = watch.firing and watch.fired_at == watch.alarm.index and not watch.seasonal
    if lasted and clean and watch.alarm.statistic < CHARTED:
        watch.recent_alarms = max(watch.recent_alarms - 1, 0.0)  # There and back: it was real.
    if watch.announced:
        report(scratch.findings, finding, RECOVERED, watch.index)
    watch.away = watch.announced = watch.firing = False
    if watch.alarm.statistic == JUMP:
        watch.jumps.echo = 0.0
    watch.returned_at = history.written
    copy_record(watch.current, watch.home)
    clear_charts(watch.current.charts)
    if not lasted and watch.alarm.statistic < CHARTED:
        # What passed so soon belongs to the feed's tails, which would be too thin without it.
        advance_charts(watch.current.charts, watch.signal)
        noise = watch.current.noise
        learn_noise(noise, watch.current.charts, watch.signal, noise.windows + 1, 1.0)
        clear_charts(watch.current.charts)
        admit_level(watch.current.envelope, watch.alarm.after)
        watch.recent_alarms += 0.0 if watch.seasonal else _WITHDRAWN
    clear_record(watch.troughs)
    copy_record(watch.checkpoint, watch.current)


@routine
def settle(watch: Record, scratch: Record) -> None:
    """Stop firing: the new regime has come to stay. A steady feed can still recover later."""
    describe_windows(watch, min(watch.history.written, LENGTH), scratch.finding)
    if watch.firing:
        report(scratch.findings, scratch.finding, SETTLED, watch.index)
    watch.firing = watch.growing = False
    if watch.seasonal:
        accept_latest(watch.week)
        watch.away = watch.announced = False
        start_regime(watch, watch.seasonal)


@routine
def start_regime(watch: Record, same_noise: bool) -> None:
    """Begin to learn a new regime; with `same_noise`, only its gain on the usual week."""
    regime = watch.current
    if same_noise:
        regime.age = regime.renewed_at = 0
        regime.seasonal.windows = 0.0
        clear_charts(regime.charts)
    else:
        clear_record(regime)
    copy_record(watch.checkpoint, watch.current)
    clear_record(watch.troughs)


@routine
def _leave(watch: Record, scratch: Record) -> bool:
    """Raise an alarm and start a new regime. True if the one that was left is the new `home`."""
    from_home = not (watch.away and watch.firing)
    if from_home:
        copy_record(watch.home, watch.checkpoint)
        clear_charts(watch.home.charts)
        clear_record(watch.comeback)
        watch.away, watch.announced = True, False
    _announce(watch, scratch)
    watch.left, watch.rose = scratch.finding.before, scratch.finding.rising
    watch.level_reported = scratch.finding.statistic not in (WAFM, PACE) or not from_home
    if from_home:
        copy_record(watch.alarm, scratch.finding)
    if watch.seasonal:
        copy_record(watch.current, watch.checkpoint)
    start_regime(watch, watch.seasonal)
    return from_home


@routine
def _announce(watch: Record, scratch: Record) -> None:
    scratch.finding.index = watch.fired_at = watch.index
    if watch.points > watch.plan.first_alarm:
        report(scratch.findings, scratch.finding, ALARM, watch.index)
        if not watch.away:
            copy_record(watch.alarm, scratch.finding)
        watch.announced = watch.firing = True
        finding = scratch.finding
        if finding.cause == GROWING_BACKLOG:
            watch.growing, watch.drained_at = True, (3 * finding.before + finding.after) / 4
