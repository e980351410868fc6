"""Whether a feed has returned to the regime that it left.

Windows go on being compared with the old baseline. A CUSUM of the likelihood ratio, old regime
against the departure seen so far, finds a return. The departure counts as at least half of what
raised the alarm, so that a false alarm ends too.
"""

import math

from queuewatch.detectors.arrays import Record, record
from queuewatch.detectors.charts.charts import advance_charts, clear_charts
from queuewatch.detectors.compiled import routine

COMEBACK = record(
    statistic="i8",  # The one that raised the alarm.
    signalled="f8",  # Its mean residual then.
    total="f8",  # The sum of its residuals since the change began, and their number.
    weight="f8",
    evidence="f8",  # The CUSUM, in nats, and the windows since it was zero.
    windows="i8",
)


@routine
def is_back(comeback: Record, window: Record, old: Record, calm: float, needed: float) -> bool:
    """Add a window with the residuals of the old baseline, and say whether the change is over.

    The `old` charts show only the windows since the CUSUM was zero.
    """
    score, statistic = advance_charts(old, window.residual), comeback.statistic
    sign, value = math.copysign(1.0, comeback.signalled), window.residual[statistic]
    share = min(max(comeback.total / comeback.weight / comeback.signalled, 0.5), 1.0)
    shift, sigma = share * abs(comeback.signalled), old.sigma[statistic] or abs(comeback.signalled)
    comeback.evidence += shift * (shift / 2 - sign * value) / sigma**2
    comeback.total += value
    comeback.weight += 1
    comeback.windows += 1
    if sign * old.score[statistic] <= -1:  # It has changed the other way, which they will tell.
        return bool(comeback.windows > 2)
    if not comeback.evidence > 0 or score >= 1:  # What fits neither regime is no return.
        comeback.evidence, comeback.windows = 0.0, 0
        clear_charts(old)
    return bool(score < calm and comeback.evidence > needed and comeback.windows > 1)
