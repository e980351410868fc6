"""The check: whether a height, a run or a flow is beyond its bound. It learns nothing.

For the length it is every rule "above X for Y" at once, with each X taken from the fit.
"""

import math

from queuewatch.detectors.arrays import Floats, Record, record
from queuewatch.detectors.backlog.stairs import STAIRS, low_point
from queuewatch.detectors.compiled import inline_routine, routine
from queuewatch.detectors.usual.summary import DURATIONS, MEASURES, RISES, SILENCE, STALL, WAIT

# What can be found, as bits.
HIGH, LOW, STALLED, WAITING, SILENT, OVER_LIMIT, LOSING, GAINING = (1 << bit for bit in range(8))

_DUE = 12.0  # Jobs that must have been due for a silence to be no chance.

CHECK = record(
    # From the fit and the settings, for the slot in progress.
    level="f8",
    edge="f8",
    dip="f8",
    due="f8",
    trend="f8",
    bounds=("f8", MEASURES),
    # What has been seen.
    last="f8",
    index="i8",
    highest="f8",  # Since the incident was last woken.
    grain="f8",  # The smallest step so far; infinite until there has been one.
    stairs=STAIRS,
    runs=("f8", MEASURES),  # For a duration, the samples in a row above its bound.
    missed="f8",  # The jobs that were due since the last one came.
    peak="f8",  # Since the queue was last under the edge.
    peak_at="i8",
    lost="f8",  # Running counts of the jobs lost, and of the dead letters.
    gained="f8",
    passed_at="f8",  # The time at which a stated limit was last passed.
    noted="i8",  # The findings that came with the flows of the sample in hand.
    found="i8",
    calm="i8",  # Samples at a usual level since anything was found.
)


@inline_routine
def check_sample(check: Record, value: float, index: int, durations: Floats) -> int:
    """Check the sample that has just joined the stairs. Returns what is newly found."""
    step, runs = value - check.last, check.runs
    check.last, runs[RISES] = value, (runs[RISES] + (step > 0)) * (step >= 0)
    check.index, check.highest = index, max(check.highest, value)
    check.grain = abs(step) if 0 < abs(step) < check.grain else check.grain
    if value >= check.peak or value <= check.edge:
        check.peak, check.peak_at = value, index
    high = (runs[RISES] > check.bounds[RISES]) & (value > max(check.edge, check.bounds[RISES - 1]))
    if value > check.bounds[DURATIONS - 1] or runs[DURATIONS - 1]:  # That bound is the lowest.
        for rung in range(DURATIONS):
            runs[rung] = runs[rung] + 1 if value > check.bounds[rung] else 0.0
            high |= runs[rung] >= durations[rung]
    found = check.noted | LOW * (value < check.dip) | HIGH * high
    news, check.found = found & ~check.found, found
    check.noted &= STALLED | WAITING | SILENT  # These stand until the flows say otherwise.
    check.calm = 0 if found else check.calm + (value <= check.edge)
    return int(news)


@routine
def check_flows(check: Record, stall: float, wait: float, silence: float, slot: float) -> None:
    """Check the runs of the flows. `slot` is the number of samples in one."""
    runs, bounds = check.runs, check.bounds
    runs[STALL], runs[WAIT], runs[SILENCE] = stall, wait, silence
    # After a long silence, a slot's jobs may all come at its end. They are added there.
    check.missed = check.missed + check.due * (silence <= slot) if silence else 0.0
    found = STALLED * (stall > bounds[STALL]) | WAITING * (wait > bounds[WAIT])
    overdue = silence > bounds[SILENCE] and check.missed >= _DUE
    found |= SILENT * (overdue or (silence > 0 and check.noted & SILENT > 0))
    check.noted = check.noted & ~(STALLED | WAITING | SILENT) | found


@routine
def furthest(check: Record, base: float, durations: Floats) -> tuple[float, float]:
    """How many times its bound the queue's height is at most, and the first duration beyond."""
    excess, first = 0.0, math.inf
    for rung in range(DURATIONS - 1, -1, -1):
        held, bound = low_point(check.stairs, durations[rung]), check.bounds[rung]
        if held > bound:
            excess, first = max(excess, (held - base) / max(bound - base, 0.0)), durations[rung]
    return excess, first
