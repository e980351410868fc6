"""What happens at a step that stands out.

Beyond the limit for jumps it is an alarm, unless it can be explained. Within the limit it is usual
for the feed, and must not raise an alarm on the charts instead.
"""

import math

from queuewatch.detectors.arrays import Record
from queuewatch.detectors.baselines.week import is_habit, is_usual_climb
from queuewatch.detectors.charts.charts import DOWN, RUNGS, UP, WEIGHTS
from queuewatch.detectors.compiled import linked_routine, routine
from queuewatch.detectors.envelope import admit_level
from queuewatch.detectors.jumps import (
    climb_limit,
    in_local_scales,
    is_common,
    is_novel,
    jump_limit,
)
from queuewatch.detectors.statistics import CHARTED
from queuewatch.detectors.troughs import add_trough
from queuewatch.stream.watch.excursions import (
    departure_at,
    largest_against,
    leads_out,
    level_before,
    measure_excursions,
    samples_out,
    side_of,
    size_of,
)
from queuewatch.stream.watch.fields import SCRATCH, WATCH
from queuewatch.stream.watch.history import place, remember
from queuewatch.stream.watch.policy import (
    alarm_on_jump,
    describe_jump,
    worth_an_alarm,
)
from queuewatch.stream.watch.ring import latest_level, window_start
from queuewatch.stream.watch.seasons import hour_of_week
from queuewatch.stream.watch.sizing import AUTO, OFF

_DRAINED = 0.15  # Of a fall, within which it ends at the lowest level known.
_TEETH = 3  # Drains that make a sawtooth, which goes on draining under an alarm.
_PROMINENT = 5.0  # Local steps. Normal noise has none so large.
_FAR_OUT = 20.0  # The same, for charts that are still learning their tails.
_NEAR_LIMIT = 0.7  # From this share of a limit, ordinary noise would supply the rest.
_SAME_CHANGE = 1  # Windows after an alarm in which a jump is part of it.


@routine
def _is_usual(watch: Record, value: float, finding: Record, size: float) -> bool:
    """Whether a jump is a backlog draining to a known low, or one that the clock brings."""
    seasons, fall = watch.plan.seasons, watch.last - value
    at = place(watch.history, 0)
    built_up = not watch.last < watch.history.mean[at] - watch.history.excess[at]
    drained = built_up and abs(value - watch.lowest) < _DRAINED * fall
    since = watch.index - watch.last_drain
    sawtooth = watch.drains >= _TEETH and since <= _TEETH * watch.cycle
    if drained and not watch.seasonal and (sawtooth or not (watch.away and watch.firing)):
        watch.lowest, watch.drains = value, watch.drains + 1
        watch.cycle, watch.last_drain, watch.tooth = since, watch.index, fall
        return True
    if seasons > AUTO and not watch.week.seen_days:
        return True
    return bool(seasons != OFF and _is_scheduled(watch, finding, size))


@routine
def _is_scheduled(watch: Record, finding: Record, size: float) -> bool:
    """Whether the clock brings such a jump, at any of the samples that it took."""
    week, begun, now = watch.week, finding.change_index, watch.index
    # The week keeps steps of either sign, so common spikes would pass for a habit of dipping.
    if not watch.seasonal and is_common(watch.jumps, DOWN if finding.rising else UP, size):
        return False
    for index in range(begun, now + 1):
        if is_habit(week, hour_of_week(watch, index), size):
            return True
    first, last = hour_of_week(watch, begun - 1), hour_of_week(watch, now)
    return watch.seasonal and is_usual_climb(week, first, last, finding.after - finding.before)


@routine
def weigh_largest_step(watch: Record, start: int, window: Record) -> None:
    """Note whether a window has a step that stands out, and whether that is usual for the feed."""
    ring = watch.ring
    measure_excursions(ring, start, watch.plan.window, watch.jumps, window)
    drained = watch.habitual and watch.last_drain >= ring.index[start]
    if drained:
        window.excursion[DOWN] = 0.0
    window.prominence = in_local_scales(watch.jumps, window.largest_step)
    window.scheduled, window.usual_spike = watch.habitual and not drained, False
    if window.prominence < _PROMINENT:
        return
    at = start
    while abs(ring.step[at]) < window.largest_step:
        at += 1
    if watch.plan.seasons != OFF:
        hour = hour_of_week(watch, ring.index[at])
        window.scheduled |= is_habit(watch.week, hour, window.largest_step)
    side = side_of(departure_at(ring, at), ring.step[at])
    window.usual_spike = window.scheduled or not is_novel(watch.jumps, side, window.prominence)


@routine
def pass_over_spike(watch: Record, window: Record, armed: bool) -> bool:
    """Keep a usual spike from raising an alarm. True if its window is to be left off the charts."""
    regime = watch.current
    admit_level(regime.envelope, latest_level(watch.ring))
    if watch.seasonal or not _swamps(regime.charts, window, armed):
        return False
    remember(watch.history, watch.index, window, regime.charts, False)
    add_trough(watch.troughs, window.least)
    return True


@routine
def _swamps(charts: Record, window: Record, armed: bool) -> bool:
    """Whether a window would carry a chart near its limit on its own.

    Charts that are still learning pass over fewer, never more: what they will judge, they must see.
    """
    reach, per_limit = 0.0, charts.per_limit
    for statistic in range(CHARTED):
        residual = window.residual[statistic]
        side = UP if residual > 0 else DOWN
        for rung in range(RUNGS):
            reach = max(reach, WEIGHTS[rung] * abs(residual) * per_limit[side, statistic, rung])
    far_out = window.prominence > _FAR_OUT
    return bool(reach > _NEAR_LIMIT and (armed or far_out) if reach else far_out)


@routine
def _find_jump(watch: Record, value: float, finding: Record) -> float:
    """Describe the jump that the step to `value` belongs to, and return its size: 0 if none."""
    ring, jumps, step = watch.ring, watch.jumps, value - watch.last
    before = level_before(ring, window_start(ring, 0, 0), watch.index, watch.last)
    departure = watch.last - before
    side, outward = side_of(departure, step), leads_out(departure, step)
    limit = jump_limit(jumps, side)
    if outward and abs(step) <= limit:
        limit = climb_limit(jumps, side, abs(departure))
    size = size_of(jumps, departure, step)
    if size <= limit or (not outward and abs(departure) <= limit):
        return 0.0
    if outward and size <= largest_against(ring, watch.plan.window, step):
        return 0.0  # The end of a burst that began in this window, and so has no echo yet.
    # A step that leads back is the first sign of an excursion whose start was let pass.
    peak = value if outward else watch.last
    begun = samples_out(ring, watch.index, before, peak)
    describe_jump(watch, before if begun else watch.last, peak, finding)
    finding.change_index -= begun
    return size


@linked_routine(WATCH, SCRATCH, float)
def meet_jump(watch: Record, scratch: Record, value: float) -> None:
    if not watch.jump_limit and abs(value - watch.last) == 1:  # An idle queue's first job.
        watch.jump_limit = math.inf
        return
    size = _find_jump(watch, value, scratch.finding)
    if not size:
        return
    if _is_usual(watch, value, scratch.finding, size):
        watch.habitual = True
        watch.spoiled |= not watch.seasonal
        return
    watch.spoiled, watch.habitual = True, False
    turning = (value - watch.last) * (watch.left - watch.last) > 0
    homeward = turning and abs(value - watch.left) < 1.5 * abs(watch.last - watch.left)
    fresh = watch.current.age <= _SAME_CHANGE
    if not (watch.away and (homeward or fresh)) and worth_an_alarm(watch, scratch.finding):
        alarm_on_jump(watch, scratch)
