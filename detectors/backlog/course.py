"""The course of a backlog that has been reported: is it at rest, pinned, or worse again?"""

import math

from queuewatch.detectors.arrays import Record, record
from queuewatch.detectors.compiled import routine

_LAP = 48  # Samples. A backlog is at rest when two laps in a row cover about the same range.
_MATERIAL = 0.25  # The share of its height by which a backlog at rest must rise to be worse.
# A moving backlog is worse when one sample adds half to it, in a step this many times the others.
_LEAP = 3.0
# A backlog is pinned when this share of its samples lie within a hundredth of its highest.
_PINNED = 0.05

COURSE = record(
    samples="f8",
    low=("f8", 2),  # Of the lap in progress, and of the one before.
    high=("f8", 2),
    step=("f8", 2),  # The largest rise.
    last="f8",
    rest_high="f8",  # The top of its range while it rests; NaN while it moves.
    ceiling="f8",  # Above this it has broken from a rest. It holds for one lap after the rest.
    trough="f8",  # The low point of its deepest fall, and the peak from which it fell.
    fell_from="f8",
    peak="f8",
    since_peak="f8",
    at_peak="f8",  # The recent share of samples near the peak.
)


@routine
def begin_course(course: Record, value: float) -> None:
    """Start again from an alarm. The steps that led to it are remembered."""
    course.samples = course.since_peak = course.at_peak = 0.0
    course.low[0] = course.low[1] = course.high[0] = course.high[1] = course.peak = value
    course.rest_high, course.ceiling = math.nan, math.inf
    course.trough = course.fell_from = value


@routine
def is_worse(course: Record, value: float, usual: float, swing: float) -> bool:
    """Whether a sample breaks from the course. A healthy feed goes `swing` above `usual`."""
    if is_resting(course) or value > course.ceiling:
        return bool(value > course.ceiling)
    top, step = max(course.high[0], course.high[1]), max(course.step[0], course.step[1])
    return bool(value > top + max((top - usual) / 2, _LEAP * max(step, swing)))


@routine
def has_relapsed(course: Record, value: float, usual: float, swing: float) -> bool:
    """Whether it had plainly begun to drain, and is now well above the peak from which it fell.

    A fall into the healthy range is not meant, or each higher tooth of a sawtooth would count.
    """
    material = _MATERIAL * (course.fell_from - usual)
    drained = course.fell_from - course.trough > max(material, _LEAP * swing)
    return bool(drained and course.trough > usual + swing and value > course.fell_from + material)


@routine
def follow_course(course: Record, value: float, usual: float, swing: float) -> None:
    low, high = course.low, course.high
    course.samples += 1
    course.since_peak = 0.0 if value > course.peak else course.since_peak + 1
    course.peak = max(course.peak, value)
    if course.peak - value > course.fell_from - course.trough:
        course.trough, course.fell_from = value, course.peak
    near = course.peak - value <= (course.peak - usual) / 100
    course.at_peak += (near - course.at_peak) / min(course.samples, 8 * _LAP)
    low[0], high[0] = min(low[0], value), max(high[0], value)
    course.step[0], course.last = max(course.step[0], value - course.last), value
    if course.samples % _LAP:
        return
    moved = abs(low[0] - low[1]) + abs(high[0] - high[1])
    rests = moved <= min(high[0] - low[0], high[1] - low[1])
    top, bottom = max(high[0], high[1]), min(low[0], low[1])
    if rests:
        course.ceiling = top + max(_LEAP * (top - bottom), swing, _MATERIAL * (top - usual))
    elif not (is_resting(course) or value > course.ceiling):
        course.ceiling = math.inf
    course.rest_high = top if rests else math.nan
    low[1], high[1], low[0], high[0] = low[0], high[0], value, value
    course.step[1], course.step[0] = course.step[0], 0.0


@routine
def is_resting(course: Record) -> bool:
    return not math.isnan(course.rest_high)


@routine
def is_pinned(course: Record) -> bool:
    """Whether it keeps touching its highest level, as a full queue or a growing one does."""
    return bool(course.at_peak >= _PINNED)
