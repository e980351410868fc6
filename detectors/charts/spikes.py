"""Spikes are for the ladder of backlogs to judge, and are kept off the control charts.

A spike is a step that stands far out from the steps around it.
"""

import math

from queuewatch.detectors.arrays import Record, record
from queuewatch.detectors.charts.charts import DOWN, RUNGS, UP, WEIGHTS
from queuewatch.detectors.compiled import routine
from queuewatch.detectors.statistics import CHARTED

_PROMINENT = 5.0  # Local steps. Normal noise has none so large.
FAR_OUT = 20.0  # The same, for charts that are still learning their tails.
_NEAR_LIMIT = 0.7  # From this share of a limit, ordinary noise would supply the rest.
_SCALE_SAMPLES = 64  # The memory of the local scale.
_SCALE_GROWTH = 4.0  # A window counts for at most this many times the local mean squared step.

SCALE = record(
    unit="f8",  # The feed's typical step, and the least local scale; zero until it has moved.
    energy="f8",  # The local mean squared step.
)


@routine
def follow_scale(scale: Record, window: Record, size: int) -> None:
    """Set a window's prominence, and then add its steps to the local scale."""
    if not scale.unit:
        scale.unit = window.largest_step
    window.prominence = prominence_of(scale, window)
    counted = min(window.energy, _SCALE_GROWTH * max(scale.energy, scale.unit**2))
    scale.energy += size / (size + _SCALE_SAMPLES) * (counted - scale.energy)


@routine
def prominence_of(scale: Record, window: Record) -> float:
    """A window's largest step, in local steps."""
    local = max(math.sqrt(scale.energy), scale.unit)
    return float(window.largest_step / local) if local else 0.0


@routine
def swamps(charts: Record, window: Record, armed: bool) -> bool:
    """Whether a window has a spike that would carry a chart near its limit on its own.

    Charts that are still learning pass over fewer spikes, since they must see what they will judge.
    """
    if window.prominence < _PROMINENT:
        return False
    reach, far_out = reach_of(charts, window), window.prominence > FAR_OUT
    return bool(reach > _NEAR_LIMIT and (armed or far_out) if reach else far_out)


@routine
def reach_of(charts: Record, window: Record) -> float:
    """The largest share of its limit to which this window alone would carry a chart."""
    reach, per_limit = 0.0, charts.per_limit
    for statistic in range(CHARTED):
        residual = window.residual[statistic]
        side = UP if residual > 0 else DOWN
        for rung in range(RUNGS):
            reach = max(reach, WEIGHTS[rung] * abs(residual) * per_limit[side, statistic, rung])
    return reach
