"""What happens at a step beyond the limit for jumps: an alarm, unless it can be explained."""

import math

from queuewatch.detectors.arrays import Record
from queuewatch.detectors.compiled import linked_routine, routine
from queuewatch.detectors.week import is_habit
from queuewatch.stream.history import place
from queuewatch.stream.plan import AUTO, OFF
from queuewatch.stream.policy import (
    alarm_on_jump,
    describe_jump,
    worth_an_alarm,
)
from queuewatch.stream.seasons import hour_of_week
from queuewatch.stream.watch_state import SCRATCH, WATCH

_DRAINED = 0.15  # Of a fall, within which it ends at the lowest level known.
_SAME_CHANGE = 1  # Windows after an alarm in which a jump is part of it.


@routine
def _is_usual(watch: Record, value: float) -> bool:
    """Whether a jump is a backlog draining to a known low, or one that the clock brings."""
    seasons, fall = watch.plan.seasons, watch.last - value
    at = place(watch.history, 0)
    built_up = not watch.last < watch.history.mean[at] - watch.history.excess[at]
    drained = built_up and abs(value - watch.lowest) < _DRAINED * fall
    if drained and not (watch.seasonal or (watch.away and watch.firing)):
        watch.lowest = value
        return True
    if seasons > AUTO and not watch.week.seen_days:
        return True
    hour = hour_of_week(watch, watch.index)
    return bool(seasons != OFF and is_habit(watch.week, hour, abs(fall)))


@linked_routine(WATCH, SCRATCH, float)
def meet_jump(watch: Record, scratch: Record, value: float) -> None:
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
