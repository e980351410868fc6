"""What a chart's signal means: when the change began, how large it is, and its likely cause."""

import math
from typing import get_args

from queuewatch.detectors.arrays import Record
from queuewatch.detectors.baselines.steady import resolves_events
from queuewatch.detectors.compiled import routine
from queuewatch.detectors.statistics import BAND_RATIO, BATCH_MEAN, CHARTED, PACE, SERVICE, WAFM
from queuewatch.stream.events import Cause
from queuewatch.stream.watch.history import LENGTH, place, total_of, windows_changed
from queuewatch.stream.watch.ring import CAPACITY, step_at

MORE_TRAFFIC, LESS_TRAFFIC, SLOWER_SERVICE, FASTER_SERVICE = range(4)
CHANGED_VARIABILITY, UNKNOWN = map(get_args(Cause).index, ("changed_variability", "unknown"))

_UNMOVED = 1.5  # Sigmas within which the level counts as unchanged.


@routine
def diagnose(watch: Record, scratch: Record) -> int:
    """Describe the strongest signal in `scratch.signal`. Returns the windows that it spans."""
    regime, history, signal = watch.current, watch.history, scratch.signal
    scores, strongest = regime.charts.score, 0
    for statistic in range(CHARTED):
        if abs(scores[statistic]) > abs(scores[strongest]):
            strongest = statistic
    longest = min(regime.age, history.written - watch.returned_at)
    windows = windows_changed(history, strongest, math.copysign(1.0, scores[strongest]), longest)
    signal.total = total_of(history, strongest, windows)
    windows = min(max(windows, math.ceil(watch.far_out)), LENGTH)
    describe_windows(watch, windows, signal)
    signal.statistic = strongest
    traffic, load = _sigmas(watch, WAFM, windows), _sigmas(watch, BATCH_MEAN, windows)
    service = _sigmas(watch, SERVICE, windows)
    if strongest == BAND_RATIO:
        signal.cause, signal.rising = CHANGED_VARIABILITY, scores[strongest] > 0
    elif watch.seasonal or not resolves_events(regime.steady):
        moved = abs(load) > _UNMOVED or strongest not in (WAFM, PACE)
        signal.cause = UNKNOWN if moved or abs(load) >= _UNMOVED / 2 else CHANGED_VARIABILITY
        signal.rising = signal.after > signal.before if moved else scores[strongest] > 0
        if moved and not watch.seasonal:
            _date_by_sample(watch, windows, signal)
    elif abs(traffic) > abs(service):
        signal.cause, signal.rising = MORE_TRAFFIC if traffic > 0 else LESS_TRAFFIC, traffic > 0
    else:
        signal.cause = SLOWER_SERVICE if service > 0 else FASTER_SERVICE
        signal.rising = service > 0
    return windows


@routine
def _sigmas(watch: Record, statistic: int, windows: int) -> float:
    sigma = watch.current.charts.sigma[statistic] * math.sqrt(windows)
    return total_of(watch.history, statistic, windows) / sigma if sigma > 0 else 0.0


@routine
def describe_windows(watch: Record, windows: int, signal: Record) -> None:
    """Set a signal's start, and its values before and after, from the last `windows`."""
    history = watch.history
    first = history.end[place(history, windows - 1)]
    signal.change_index = max(first - watch.plan.window + 1, 0)
    signal.last, signal.seasonal = watch.index, watch.seasonal
    level = wafm = excess = expected_wafm = counted = 0.0
    for back in range(windows):
        at = place(history, back)
        if not back or history.residual[at, BATCH_MEAN]:  # A spike is no part of the change.
            level, wafm, counted = level + history.mean[at], wafm + history.wafm[at], counted + 1
            excess += history.excess[at]
            expected_wafm += history.expected_wafm[at]
    signal.after, signal.before = level / counted, (level - excess) / counted
    signal.wafm_after, signal.wafm_before = wafm / counted, expected_wafm / counted


@routine
def _date_by_sample(watch: Record, windows: int, signal: Record) -> None:
    """Date a shift of level more finely, if the ring buffer still holds its start."""
    ring, samples = watch.ring, (windows + 1) * watch.plan.window
    sign, best, total = 1 if signal.rising else -1, 0.0, 0.0
    for back in range(samples if samples <= min(CAPACITY, ring.written) else 0):
        at = step_at(ring, back)
        total += ring.level[at] + ring.step[at]
        shift = sign * (total / (back + 1) - signal.before) * math.sqrt(back + 1)
        if shift > best:
            best, signal.change_index, signal.after = shift, ring.index[at], total / (back + 1)
