"""Two-sided Shewhart, EWMA and CUSUM charts for each statistic.

Nobody knows in advance how large a change will be, so each statistic climbs a ladder of EWMAs
whose memory doubles at each rung. The first rung has no memory: it is the Shewhart chart.
"""

import numpy as np

from queuewatch.detectors.arrays import Floats, Record, record
from queuewatch.detectors.compiled import routine
from queuewatch.detectors.statistics import CHARTED

RUNGS = 8
WEIGHTS = 0.5 ** np.arange(RUNGS)
UP, DOWN = range(2)

# Limits are kept as reciprocals, so that zero turns a chart off.
CHARTS = record(
    ewma=("f8", (CHARTED, RUNGS)),
    per_limit=("f8", (2, CHARTED, RUNGS)),
    cusum=("f8", (2, CHARTED)),
    slack=("f8", CHARTED),
    per_cusum_limit=("f8", (2, CHARTED)),
    sigma=("f8", CHARTED),  # The long-run standard deviation of one window's residual.
    score=("f8", CHARTED),  # The signed share of its limit that the furthest chart has reached.
)


@routine
def advance_charts(charts: Record, residual: Floats) -> float:
    """Put one window's residuals on the charts, and return the largest score. 1 is an alarm."""
    worst = 0.0
    for statistic in range(CHARTED):
        value = residual[statistic]
        rise = max(0.0, charts.cusum[UP, statistic] + value - charts.slack[statistic])
        fall = max(0.0, charts.cusum[DOWN, statistic] - value - charts.slack[statistic])
        on = charts.per_cusum_limit[UP, statistic] > 0
        charts.cusum[UP, statistic], charts.cusum[DOWN, statistic] = rise * on, fall * on
        up = rise * charts.per_cusum_limit[UP, statistic]
        down = fall * charts.per_cusum_limit[DOWN, statistic]
        for rung in range(RUNGS):
            ewma = charts.ewma[statistic, rung]
            ewma += WEIGHTS[rung] * (value - ewma)
            charts.ewma[statistic, rung] = ewma
            up = max(up, ewma * charts.per_limit[UP, statistic, rung])
            down = max(down, -ewma * charts.per_limit[DOWN, statistic, rung])
        charts.score[statistic] = up if up >= down else -down
        worst = max(worst, max(up, down))
    return worst


@routine
def reach_of(charts: Record, residual: Floats) -> float:
    """The largest share of its limit to which one window alone would carry a chart."""
    reach = 0.0
    for statistic in range(CHARTED):
        value = residual[statistic]
        per_limit = charts.per_limit[UP if value > 0 else DOWN, statistic]
        for rung in range(RUNGS):
            reach = max(reach, WEIGHTS[rung] * abs(value) * per_limit[rung])
    return reach


@routine
def clear_charts(charts: Record) -> None:
    """Forget the evidence, and keep the limits."""
    for statistic in range(CHARTED):
        charts.score[statistic] = charts.cusum[UP, statistic] = charts.cusum[DOWN, statistic] = 0.0
        for rung in range(RUNGS):
            charts.ewma[statistic, rung] = 0.0
