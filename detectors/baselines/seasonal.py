"""The baseline of a feed that follows the clock: what the fit expects, times a gain.

While a weekday is new, the fit gives two profiles, and a window is compared with the blend of them
that is nearest to it. Residuals are in proportion to the level, and divided by the
hour's typical step, so that busy and calm hours weigh alike. The gain takes up the wander from day
to day: half the traffic is the same shape at half the height.
"""

import math

from queuewatch.detectors.arrays import Record, record
from queuewatch.detectors.compiled import inline_routine, routine
from queuewatch.detectors.statistics import BAND_RATIO, BATCH_MEAN, WAFM

_CALMEST = 0.25  # The share of the week's typical energy that is added to every hour's scale.

# What each profile expects of the samples of one window, summed. Levels are above the fit's base.
OUTLOOK = record(samples="f8", level=("f8", 2), step=("f8", 2))

# Regressions through the origin of departures on what was expected, for `WAFM` and `BATCH_MEAN`.
SEASONAL = record(
    leverage=("f8", 2),
    moment=("f8", 2),
    offered=("f8", 2),  # The regressors and departures of the window last compared.
    departure=("f8", 2),
)


@inline_routine
def look_ahead(outlook: Record, usual: Record, at: int, slots: int, within: float) -> None:
    """Add a sample that lies `within` slot `at` of so many, from -0.5 at its start to 0.5.

    The level slopes within a slot, but no more than its neighbours agree on: an edge stays sharp.
    """
    slot, before, after = usual.slots[at], usual.slots[at - 1], usual.slots[(at + 1) % slots]
    outlook.samples += 1
    for profile in range(2):
        level = float(slot.level[profile])
        rise, onward = (level - before.level[profile]) * (at > 0), after.level[profile] - level
        slope = 2 * rise * onward / (rise + onward) if rise * onward > 0 else 0.0
        outlook.level[profile] += level + within * slope
        outlook.step[profile] += slot.step[profile]


@routine
def seasonal_residuals(baseline: Record, usual: Record, outlook: Record, window: Record) -> bool:
    """Compare a window with its outlook. False if it can say nothing about a change."""
    first, apart = outlook.level[0], outlook.level[1] - outlook.level[0]
    blend = ((window.mean - usual.base) * outlook.samples - first) / apart if apart else 0.0
    blend = min(max(blend, 0.0), 1.0)
    window.expected = usual.base + (first + blend * apart) / outlook.samples
    step = (outlook.step[0] + blend * (outlook.step[1] - outlook.step[0])) / outlook.samples
    level = max(window.expected - usual.zero, 0.0)
    scale = math.sqrt(step**2 + _CALMEST * usual.step**2)
    if not scale > 0:
        return False
    departure = window.mean - window.expected
    baseline.offered[BATCH_MEAN], baseline.offered[WAFM] = level / scale, step / scale
    baseline.departure[BATCH_MEAN] = _in_proportion(departure, level, scale) / scale
    baseline.departure[WAFM] = _in_proportion(window.wafm - step, step, scale / 2) / scale
    for statistic in (WAFM, BATCH_MEAN):
        leverage, offered = baseline.leverage[statistic], baseline.offered[statistic]
        gain = baseline.moment[statistic] / leverage if leverage > 0 else 0.0
        window.residual[statistic] = baseline.departure[statistic] - gain * offered
    # How much waFm a step makes depends on the feed, so that is expected with its gain.
    excess = window.residual[WAFM] * scale / (step + scale / 2)
    window.expected_wafm = max((window.wafm + scale / 2) * math.exp(-excess) - scale / 2, 0.0)
    # A queue that is long for the size of its steps is slow to come back, and so strays further.
    window.residual[BATCH_MEAN] /= max(offered / math.sqrt(leverage), 1.0) if leverage > 0 else 1.0
    window.residual[BAND_RATIO] = 0.0
    closed = max(step**2, window.energy, departure**2) < _CALMEST * usual.step**2
    return not (closed or (0 < blend < 1 and abs(apart) > scale * outlook.samples))


@routine
def _in_proportion(departure: float, level: float, scale: float) -> float:
    """A departure on a log scale, on which half is as far as double; unchanged if it is small."""
    proportional = max(departure, -level)
    return (level + scale) * math.log1p(proportional / (level + scale)) + departure - proportional


@routine
def learn_seasonal(baseline: Record, weight: float) -> None:
    """Add the window that was last compared."""
    for statistic in (WAFM, BATCH_MEAN):
        offered = baseline.offered[statistic]
        baseline.leverage[statistic] += weight * (offered**2 - baseline.leverage[statistic])
        moment = offered * baseline.departure[statistic]
        baseline.moment[statistic] += weight * (moment - baseline.moment[statistic])
