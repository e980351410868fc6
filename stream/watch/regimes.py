"""How the charts leave a regime and come back to it.

When a chart signals, the old regime is kept as `home` and a new one is learned. If the feed comes
home, it has all that was known of it there. If the new regime lasts, it is the next `home`.
"""

import math

from queuewatch.detectors.arrays import Record
from queuewatch.detectors.baselines.seasonal import look_up_hour
from queuewatch.detectors.baselines.week import accept_latest, take_back
from queuewatch.detectors.charts.charts import advance_charts, clear_charts
from queuewatch.detectors.charts.limits import learn_noise
from queuewatch.detectors.compiled import routine
from queuewatch.detectors.copying import clear_record, copy_record
from queuewatch.detectors.statistics import CHARTED, PACE, WAFM
from queuewatch.stream.watch.diagnosis import describe_windows
from queuewatch.stream.watch.fields import AT_HOME, AWAY, CAME_HOME, CHANGED_AGAIN, LEFT, MOVED
from queuewatch.stream.watch.history import LENGTH
from queuewatch.stream.watch.withholding import AFTERMATH

# A signal that was a false alarm is withdrawn after this many times the windows that raised it.
_PATIENCE = 4
_LEAST_PATIENCE = 12
_CENSORED = 6.0  # Sigmas at which the window that raised such an alarm is then learned.
# Alarms that come faster than promised widen the limits: by this factor for each one beyond the
# allowance, up to a bound. Each fades over twice the time between false alarms.
_TEMPER, _ALLOWANCE, _WIDEST = 1.25, 2.0, 3.0
_WITHDRAWN = 0.75  # An alarm that passed at once was more likely false, and counts this much more.


@routine
def temper(watch: Record) -> float:
    """The factor on the charts' limits. The margin of habits gets its square root."""
    excess = watch.recent_alarms - _ALLOWANCE
    return float(min(_TEMPER**excess, _WIDEST)) if excess > 0 else 1.0


@routine
def leave(watch: Record, scratch: Record, windows: int) -> None:
    """Start a new regime, because of the signal that `diagnose` has described."""
    signal, from_home = scratch.signal, watch.place != AWAY
    scratch.news = LEFT if from_home else CHANGED_AGAIN
    watch.recent_alarms += 1
    watch.place, watch.rose = AWAY, signal.rising
    watch.fired_at = signal.index = watch.index
    watch.level_reported = signal.statistic not in (WAFM, PACE) or not from_home
    if from_home:
        copy_record(watch.alarm, signal)
        copy_record(watch.home, watch.checkpoint)
        clear_charts(watch.home.charts)
        _await_comeback(watch, scratch, windows)
    if watch.seasonal:
        hours = (watch.index - signal.change_index) * watch.hours_per_sample
        take_back(watch.week, math.ceil(hours) + 1)
        copy_record(watch.current, watch.checkpoint)
    start_regime(watch, watch.seasonal)


@routine
def _await_comeback(watch: Record, scratch: Record, windows: int) -> None:
    comeback = watch.comeback
    clear_record(comeback)
    comeback.prior_weight, comeback.patience = windows, max(_PATIENCE * windows, _LEAST_PATIENCE)
    for statistic in range(CHARTED):
        comeback.prior[statistic] = scratch.shift[statistic] * math.sqrt(windows)
        limit = _CENSORED * math.sqrt(watch.home.noise.power[statistic, 0])
        watch.signal[statistic] = min(max(scratch.window.residual[statistic], -limit), limit)


@routine
def come_home(watch: Record, scratch: Record, windows: int) -> None:
    """Go back to the old regime, which the last `windows` have matched."""
    describe_windows(watch, min(max(windows, 1), watch.history.written, LENGTH), scratch.signal)
    scratch.news = CAME_HOME
    lasted = watch.current.age > max(watch.plan.relearn_windows, 1.5 * watch.comeback.patience)
    if (
        lasted
        and watch.place == AWAY
        and watch.fired_at == watch.alarm.index
        and not watch.seasonal
    ):
        watch.recent_alarms = max(watch.recent_alarms - 1, 0.0)  # There and back: it was real.
    _restore_home(watch)
    if not lasted:
        # What passed so soon belongs to the feed's tails, which would be too thin without it.
        charts, noise = watch.current.charts, watch.current.noise
        advance_charts(charts, watch.signal)
        learn_noise(noise, charts, watch.signal, noise.windows + 1, 1.0)
        clear_charts(charts)
        watch.recent_alarms += _WITHDRAWN
    copy_record(watch.checkpoint, watch.current)


@routine
def drop_evidence(watch: Record) -> None:
    """Forget what the charts made of an incident that is known to be over."""
    if watch.place == AWAY:
        watch.recent_alarms = max(watch.recent_alarms - 1, 0.0)
        _restore_home(watch)
        copy_record(watch.checkpoint, watch.current)
    clear_charts(watch.current.charts)
    watch.score, watch.withheld, watch.returned_at = 0.0, AFTERMATH, watch.history.written


@routine
def _restore_home(watch: Record) -> None:
    watch.place, watch.returned_at = AT_HOME, watch.history.written
    copy_record(watch.current, watch.home)
    clear_charts(watch.current.charts)


@routine
def accept_change(watch: Record) -> None:
    """The new regime has come to stay. A steady feed can still come home later."""
    if watch.seasonal:
        accept_latest(watch.week)
        look_up_hour(watch.week, watch.week.slot, watch.hour)
        watch.place = AT_HOME
        start_regime(watch, True)
    elif watch.place == AWAY:
        watch.place = MOVED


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
