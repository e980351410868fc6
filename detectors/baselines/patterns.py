"""Whether a usual week shows a daily or weekly pattern, and which of its days are alike."""

import math

import numpy as np

from queuewatch.detectors.arrays import Floats, Record
from queuewatch.detectors.baselines.week import DAYS, HOURS, LEVEL
from queuewatch.detectors.compiled import routine
from queuewatch.detectors.ranks import insert_sorted

# Sigmas of correlation between days at which a daily pattern is taken up, and dropped again.
_DAILY_FOUND, _DAILY_LOST = 5.8, 1.8
_DAILY_SUSPECTED = 2.7  # Enough when the other explanation is a change.
# The same for a weekly one, as its squared forecast error over that of a flat week.
_WEEKLY_FOUND, _WEEKLY_LOST = 0.4, 0.8
_FEWEST_FORECASTS = 21
_FEWEST_HOURS = 6  # That two days must share for their correlation to count.
_ALIKE = 3.0  # Times the typical squared distance from a day to the nearest other.


@routine
def has_pattern(week: Record, in_use: bool) -> bool:
    """Whether the feed follows the clock. It takes more to start believing so than to go on."""
    if _daily_evidence(week) > (_DAILY_LOST if in_use else _DAILY_FOUND):
        return True
    ratio = _WEEKLY_LOST if in_use else _WEEKLY_FOUND
    return bool(week.forecasts >= _FEWEST_FORECASTS and week.weekly_error < ratio * week.flat_error)


@routine
def hints_at_pattern(week: Record) -> bool:
    return _daily_evidence(week) > _DAILY_SUSPECTED


@routine
def group_days(week: Record, all_alike: bool) -> None:
    """Mark the pairs of weekdays whose hours may be pooled."""
    distance, nearest = np.empty((DAYS, DAYS)), np.empty(DAYS)
    count = 0
    for day in range(DAYS):
        least = math.inf
        for other in range(DAYS):
            distance[day, other] = _distance(week, day, other)
            if other != day:
                least = min(least, distance[day, other])
        if least < math.inf:
            count = insert_sorted(nearest, count, least)
    typical = nearest[(count - 1) // 2] if count else 0.0
    week.seen_days, week.scatter = count, math.sqrt(typical)
    for day in range(DAYS):
        for other in range(DAYS):
            week.alike[day, other] = all_alike or distance[day, other] <= _ALIKE * typical


@routine
def _distance(week: Record, day: int, other: int) -> float:
    """The mean squared difference of two days, if the other has most of this one's hours."""
    total, shared, own = 0.0, 0, 0
    for hour in range(HOURS):
        a, b = day * HOURS + hour, other * HOURS + hour
        own += week.weeks[a] > 0
        if week.weeks[a] and week.weeks[b]:
            total += (float(week.usual[LEVEL, a]) - week.usual[LEVEL, b]) ** 2
            shared += 1
    return total / shared if 2 * shared > own else math.inf


@routine
def _daily_evidence(week: Record) -> float:
    evidence = -math.inf
    for what in range(2):  # The level, and the typical step.
        evidence = max(evidence, _likeness(week, what))
    return evidence


@routine
def _likeness(week: Record, what: int) -> float:
    """Fisher's z for the correlation between days, pooled over all pairs.

    It is taken of the hours themselves, which shows a faint pattern in white noise, and of their
    differences, which shows a sharp one in a wandering feed.
    """
    a, b = np.empty(HOURS), np.empty(HOURS)
    plain = differenced = 0.0
    pairs = 0
    for day in range(DAYS):
        for other in range(day):
            count = 0
            for hour in range(HOURS):
                i, j = day * HOURS + hour, other * HOURS + hour
                if week.weeks[i] and week.weeks[j]:
                    a[count], b[count] = week.usual[what, i], week.usual[what, j]
                    count += 1
            if count < _FEWEST_HOURS or not (_detrend(a, count) and _detrend(b, count)):
                continue
            pairs += 1
            plain += _fisher_z(a, b, count)
            for i in range(count - 1):
                a[i], b[i] = a[i + 1] - a[i], b[i + 1] - b[i]
            differenced += _fisher_z(a, b, count - 1)
    return max(plain, differenced) / math.sqrt(max(pairs, 1))


@routine
def _detrend(values: Floats, count: int) -> bool:
    """Remove the straight line, and say whether more than rounding is left."""
    middle = (count - 1) / 2
    mean = slope = size = left = 0.0
    for i in range(count):
        mean += values[i] / count
        slope += values[i] * (i - middle) * 12 / (count * (count * count - 1))
    for i in range(count):
        size += values[i] ** 2
        values[i] -= mean + slope * (i - middle)
        left += values[i] ** 2
    return left > 1e-11 * size


@routine
def _fisher_z(a: Floats, b: Floats, count: int) -> float:
    """In sigmas, with Bartlett's allowance for the memory in what the two do not share."""
    aa = bb = ab = 0.0
    for i in range(count):
        aa, bb, ab = aa + a[i] * a[i], bb + b[i] * b[i], ab + a[i] * b[i]
    square = lagged = before = 0.0
    for i in range(count):
        apart = a[i] / math.sqrt(aa) - b[i] / math.sqrt(bb)
        square, lagged, before = square + apart * apart, lagged + apart * before, apart
    memory = (lagged / (square + 1e-9)) ** 2
    independent = count * (1 - memory) / (1 + memory)
    correlation = min(max(ab / math.sqrt(aa * bb), -0.995), 0.995)
    return math.atanh(correlation) * math.sqrt(max(independent - 4, 1.0))
