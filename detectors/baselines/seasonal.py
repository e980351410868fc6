"""The baseline of a feed that follows the clock.

An hour is expected to look like the same hour of the days that resemble its own. Residuals are
divided by the hour's typical step, so that busy and calm hours weigh alike. A regime is a gain on
the usual week: half the traffic is the same shape at half the height.
"""

import math

import numpy as np

from queuewatch.detectors.arrays import Record, record
from queuewatch.detectors.baselines.week import DAYS, HOURS, LEVEL, ODD, SLOTS, STEP
from queuewatch.detectors.compiled import routine
from queuewatch.detectors.ranks import insert_sorted
from queuewatch.detectors.statistics import BAND_RATIO, BATCH_MEAN, WAFM

_POOLED_WEEKS = 3.0  # What the like days count for, beside a slot's own weeks.
_CALMEST = 0.25  # The share of the week's typical energy that is added to every hour's scale.
_CLOSED = 0.1  # Under this share of it, an hour is closed, and says nothing by staying so.

# What the usual week says of one hour, or of the hours of one window.
OUTLOOK = record(
    level="f8",  # Above the week's origin.
    slope="f8",  # Per hour.
    energy="f8",
    low="f8",  # Departures from `level` that history cannot yet call unusual.
    high="f8",
    unseen="?",  # This hour of this weekday is new.
    deserted="?",  # And it is so far below the other days that this may be a closed one.
    blind="?",  # This hour is new on every day.
)

# Regressions through the origin of the level's and of waFm's departure on what was expected.
SEASONAL = record(
    windows="f8",
    leverage=("f8", 2),
    moment=("f8", 2),
    spread="f8",  # The mean square of the level's residual.
    offered=("f8", 2),  # The regressors and departures of the window last compared.
    departure=("f8", 2),
)


@routine
def look_up_hour(week: Record, slot: int, outlook: Record) -> None:
    """Fill in the outlook of one hour. Its slope is limited so that a sharp edge stays sharp."""
    _pool(week, (slot + SLOTS - 1) % SLOTS, outlook)
    before, energy_before, edge = outlook.level, outlook.energy, outlook.blind
    _pool(week, (slot + 1) % SLOTS, outlook)
    after, energy_after, edge = outlook.level, outlook.energy, edge or outlook.blind
    _pool(week, slot, outlook)
    rise, onward = outlook.level - before, after - outlook.level
    smooth = rise * onward > 0 and not edge
    outlook.slope = 2 * rise * onward / (rise + onward) if smooth else 0.0
    outlook.energy = max(outlook.energy, min(energy_before, energy_after))


@routine
def _pool(week: Record, slot: int, outlook: Record) -> None:
    day, hour = divmod(slot, HOURS)
    own, weeks = float(week.usual[LEVEL, slot]), float(week.weeks[slot])
    ordered, count = np.empty(DAYS), 0
    everyone, seen = np.empty(DAYS), 0
    for other in range(DAYS):
        if week.weeks[other * HOURS + hour]:
            level = float(week.usual[LEVEL, other * HOURS + hour])
            seen = insert_sorted(everyone, seen, level)
            if week.alike[day, other] or other == day or not weeks:
                count = insert_sorted(ordered, count, level)
    outlook.unseen, outlook.blind = not weeks, count == 0
    outlook.level = outlook.energy = outlook.low = outlook.high = 0.0
    if outlook.blind:
        return
    middle, reach = ordered[count // 2], ODD * week.scatter
    pooled = energy = members = 0.0
    for other in range(DAYS):
        at = other * HOURS + hour
        member = week.weeks[at] and (week.alike[day, other] or other == day or not weeks)
        if member and abs(week.usual[LEVEL, at] - middle) <= reach:
            pooled += week.usual[LEVEL, at]
            energy += float(week.usual[STEP, at]) ** 2
            members += 1
    pooled, energy = pooled / members, energy / members
    trust = weeks / (weeks + _POOLED_WEEKS)
    if weeks and abs(own - middle) > reach:
        trust = 1.0
    outlook.level = pooled + trust * (own - pooled)
    outlook.energy = energy + trust * (float(week.usual[STEP, slot]) ** 2 - energy)
    if weeks == 1:  # The one week on record may have been the incident.
        if trust == 1:
            outlook.low, outlook.high = min(pooled - own, 0.0), max(pooled - own, 0.0)
        elif count == 1:
            outlook.low = min(everyone[(seen - 1) // 2] - own, 0.0)
            outlook.high = everyone[seen - 1] - own


@routine
def seasonal_residuals(baseline: Record, week: Record, outlook: Record, window: Record) -> bool:
    """Compare a window with its outlook. False if it can say nothing about a change."""
    usual_energy = week.typical[STEP] ** 2
    scale = math.sqrt(outlook.energy + _CALMEST * usual_energy)
    level, step = max(outlook.level - week.base, 0.0), math.sqrt(outlook.energy)
    window.expected = math.nan if outlook.blind else week.origin + outlook.level
    window.expected_wafm, window.spread = step, math.nan
    if outlook.blind or not scale > 0:
        return False
    departure = window.mean - window.expected
    outlook.deserted = outlook.unseen and departure < -max(level / 2, scale)
    excused = min(max(departure, outlook.low), outlook.high)
    baseline.offered[LEVEL], baseline.offered[STEP] = level / scale, step / scale
    baseline.departure[LEVEL] = _in_proportion(departure - excused, level + excused, scale)
    baseline.departure[STEP] = _in_proportion(window.wafm - step, step, scale / 2)
    if excused:
        baseline.departure[STEP] = 0.0
    for what, statistic in ((LEVEL, BATCH_MEAN), (STEP, WAFM)):
        baseline.departure[what] /= scale
        leverage = baseline.leverage[what]
        gain = baseline.moment[what] / leverage if leverage > 0 else 0.0
        window.residual[statistic] = baseline.departure[what] - gain * baseline.offered[what]
    window.residual[BAND_RATIO] = 0.0
    usual = scale * (baseline.departure[LEVEL] - window.residual[BATCH_MEAN])
    window.expected += max(usual, -level)
    usual = scale * (baseline.departure[STEP] - window.residual[WAFM])
    window.expected_wafm = max(step + usual, 0.0)
    window.spread = math.sqrt(outlook.energy / 2 + scale**2 * baseline.spread)
    leverage = baseline.leverage[LEVEL]
    window.exposure = baseline.offered[LEVEL] / math.sqrt(leverage) if leverage > 0 else 1.0
    # A queue that is long for the size of its steps is slow to come back, and so strays further.
    window.residual[BATCH_MEAN] /= max(window.exposure, 1.0)
    closed = outlook.energy < _CLOSED * usual_energy and window.energy < usual_energy / 2
    if closed and abs(departure) < scale:
        return False
    return not (excused == departure and outlook.high > outlook.low and abs(excused) > scale)


@routine
def _in_proportion(departure: float, level: float, scale: float) -> float:
    """A departure on a log scale, on which half is as far as double; unchanged if it is small."""
    level = max(level, 0.0)
    proportional = max(departure, -level)
    return (level + scale) * math.log1p(proportional / (level + scale)) + departure - proportional


@routine
def learn_seasonal(baseline: Record, window: Record, memory: float) -> None:
    """Add the window that was last compared."""
    baseline.windows = min(baseline.windows + 1, memory)
    weight = 1 / baseline.windows
    for what in range(2):
        offered = baseline.offered[what]
        baseline.leverage[what] += weight * (offered**2 - baseline.leverage[what])
        moment = offered * baseline.departure[what]
        baseline.moment[what] += weight * (moment - baseline.moment[what])
    if baseline.windows > 1:
        baseline.spread += weight * (window.residual[BATCH_MEAN] ** 2 - baseline.spread)
