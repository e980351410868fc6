"""From a feed's record to the bounds beyond which it has a backlog.

A bound lies a margin beyond the record, in height and in duration. A record that is shorter than
the time between false alarms has shown less of what the feed can do, so its margin is wider.
"""

import math

import numpy as np

from queuewatch.detectors.arrays import Record, record
from queuewatch.detectors.backlog.profile import (
    MISSED,
    PROFILE,
    RISES,
    RUNGS,
    RUNS,
    STALL,
    SURPLUS,
    WAIT,
    rung_of,
)
from queuewatch.detectors.backlog.stairs import stay_of
from queuewatch.detectors.compiled import inline_routine, routine

MARGIN = 1.2
FAR = 4.0  # A backlog is far beyond a bound when it is this many times as high and as long.

# By run: the factor on its margin, and the least that its bound can be. Waits and silences vary
# more than a length does, and 16 jobs that are due fail to come by chance once in ten million.
_RUN_MARGINS = np.zeros(RUNS)
_RUN_MARGINS[[SURPLUS, RISES, STALL, WAIT, MISSED]] = 1.0, 1.0, 1.0, 2.0, 1.5
_LEAST_RUNS = np.zeros(RUNS)
_LEAST_RUNS[[SURPLUS, RISES, STALL, WAIT, MISSED]] = 16.0, 3.0, 2.0, 4.0, 16.0

BOUNDS = record(
    limits=PROFILE,
    haste="f8",  # A stay counts as this share of its duration.
)


@routine
def set_bounds(bounds: Record, worst: Record, usual: float, margin: float) -> None:
    """Put the bounds `margin` times as far from the usual level as the profile `worst` is."""
    bounds.haste = MARGIN / margin
    for rung in range(RUNGS):
        bounds.limits.held[rung] = usual + margin * max(worst.held[rung] - usual, 0.0)
    for run in range(RUNS):
        bounds.limits.runs[run] = run_bound(run, worst.runs[run], margin)


@routine
def run_bound(run: int, longest: float, margin: float) -> float:
    return float(max(_RUN_MARGINS[run] * margin * longest, longest + 1, _LEAST_RUNS[run]))


@inline_routine
def rung_for(stay: float, haste: float) -> int:
    """The rung whose bound a stay of so many samples is held against."""
    return rung_of(1 + np.floor((stay - 1) * haste))


@inline_routine
def stair_beyond(bounds: Record, stairs: Record, usual: float) -> int:
    """The highest stair that is beyond its bound, or -1."""
    at = stairs.count - 1
    while at >= 0 and stairs.level[np.uint64(at)] > usual:
        rung = rung_for(stay_of(stairs, at), bounds.haste)
        if stairs.level[np.uint64(at)] > bounds.limits.held[np.uint64(rung)]:
            return int(at)
        at -= 1
    return -1


@routine
def excess_of(bounds: Record, stairs: Record) -> float:
    """The most by which any stay is higher than its bound."""
    excess = -math.inf
    for at in range(stairs.count):
        rung = rung_for(stay_of(stairs, at), bounds.haste)
        excess = max(excess, stairs.level[at] - bounds.limits.held[rung])
    return excess


@routine
def is_far_beyond(bounds: Record, stairs: Record, floor: float, grain: float) -> bool:
    """Whether some stay is `FAR` times as long as its bound, and as far above the feed's floor."""
    for at in range(stairs.count):
        rung = rung_for(stay_of(stairs, at), bounds.haste / FAR)
        if stairs.level[at] - floor > FAR * max(bounds.limits.held[rung] - floor, grain):
            return True
    return False


@routine
def lift_bounds(bounds: Record) -> None:
    """Let everything pass."""
    bounds.haste = 1.0
    for rung in range(RUNGS):
        bounds.limits.held[rung] = math.inf
    for run in range(RUNS):
        bounds.limits.runs[run] = math.inf
