"""The part of the fit that says what to expect today: levels, steps, arrivals and samples."""

import math

from queuewatch.detectors.arrays import Floats, Record
from queuewatch.detectors.compiled import routine
from queuewatch.detectors.ranks import gather, kth_largest, median
from queuewatch.detectors.usual.summary import ARRIVALS, DAY_SLOTS, DAYS, HARMED, MEAN, STEP
from queuewatch.detectors.usual.table import AUTO, DAILY, OFF

_FOUND, _LOST = 4.0, 2.0  # Sigmas at which a pattern is taken up, and dropped again.
_OFFSET = 100.0  # A feed this many times its swing above zero is counted from its own base.
_RECENT_DAYS = 3  # That give the level of a feed without a pattern.
_POOLING = 8.0  # Median deviations, over the root of their number, by which a median may be off.
_NEW_DAY = 0.1  # The share of other days' arrivals that a weekday never seen is sure to have.


@routine
def has_pattern(past: Record, terms: Record, in_use: bool) -> bool:
    """Whether the feed follows the clock. It takes more to start believing so than to go on."""
    day = terms.per_day
    if terms.seasons != AUTO:
        return bool(terms.seasons != OFF and gather(past.low, 0, past.now, 1, past.work[0]) >= day)
    evidence = 0.0
    for row in (MEAN, STEP):
        daily = _sign_test(past.rows[row], past.now, day, day * 7 // DAY_SLOTS)
        weekly = _sign_test(past.rows[row], past.now, DAYS * day, 2 * day)
        evidence = max(evidence, daily, weekly)
    return evidence > (_LOST if in_use else _FOUND)


@routine
def _sign_test(values: Floats, end: int, period: int, nearer: int) -> float:
    """In sigmas, how much more often a slot resembles that one period ago than a nearer one."""
    wins = losses = 0
    for at in range(period, end if nearer else 0):
        far, near = abs(values[at] - values[at - period]), abs(values[at] - values[at - nearer])
        wins, losses = wins + (far < near), losses + (far > near)
    return (wins - losses) / math.sqrt(max(wins + losses, 1))


@routine
def expect(past: Record, terms: Record, usual: Record) -> None:
    """Set each slot's level, step and arrivals: the medians of this weekday, and of all days."""
    day, known, means, steps = terms.per_day, past.work[0], past.rows[MEAN], past.rows[STEP]
    today, week = past.columns - day, day * (1 if terms.seasons == DAILY else DAYS)
    end, calm = past.now + 1, past.work[1]
    for column in range(end):
        calm[column] = means[column] if past.weight[column] < HARMED else math.nan
    recent = gather(calm, max(past.now - _RECENT_DAYS * day, 0), end, 1, known)
    steady = median(known, recent if recent else gather(means, 0, end, 1, known))
    standing = lowest_of_last_day(means, past)
    rate = median(known, gather(past.rows[ARRIVALS], 0, end, 1, known))
    count = gather(steps, 0, end, 1, known)
    usual.step = kth_largest(known, count, (count + 3) // 4)
    high = kth_largest(known, gather(means, 0, end, 1, known), count // 4 + 1)
    swing = max(high - usual.base, usual.step)
    usual.zero = 0.0 if 0 <= usual.base <= _OFFSET * swing else usual.base
    for column in range(today, past.columns):
        slot, weeks = usual.slots[column - today], gather(means, column % week, today, week, known)
        level = _profiles(means, column, day, week, known, steady, usual.zero)
        step = _profiles(steps, column, day, week, known, usual.step, 0.0)
        due = _profiles(past.rows[ARRIVALS], column, day, week, known, rate, math.inf)
        slot.due = min(due) * (1.0 if weeks else _NEW_DAY)
        for profile in range(2):
            height = level[profile] if usual.seasonal else steady
            slot.level[profile] = max(height, standing) - usual.base
            slot.step[profile] = step[profile]


@routine
def _profiles(
    values: Floats, column: int, day: int, week: int, known: Floats, any_time: float, unseen: float
) -> tuple[float, float]:
    """Two figures between which a slot's may lie: the median of all days, and of this weekday.

    The first may be wrong for this weekday. The second may be an incident, until it has been seen
    twice. From then on both are the second, shrunk towards the first if it differs by little.
    `any_time` and `unseen` stand in for them where nothing is on record.
    """
    days = gather(values, column % day, column, day, known)
    daily = median(known, days) if days else any_time
    weeks = gather(values, column % week, column, week, known)
    if weeks < 2:
        return daily, known[0] if weeks else unseen
    own = median(known, weeks)
    for at in range(weeks):
        known[at] = abs(known[at] - own)
    doubt = (_POOLING * median(known, weeks)) ** 2 / weeks
    both = own + (daily - own) * (doubt / (doubt + (daily - own) ** 2) if doubt > 0 else 0.0)
    return both, both


@routine
def lowest_of_last_day(values: Floats, past: Record) -> float:
    """What a feed has kept up for a whole day is usual, unless it was an incident that ended."""
    count = gather(values, max(past.now - DAY_SLOTS, 0), past.now, 1, past.work[0])
    whole = past.now >= DAY_SLOTS and 4 * count >= DAY_SLOTS and not past.weight[past.now - 1]
    return kth_largest(past.work[0], count, count) if whole else -math.inf


@routine
def find_closed(past: Record, terms: Record, usual: Record) -> None:
    """No samples are due in a slot of the week that had none the last two times."""
    week = DAYS * terms.per_day
    for column in range(past.now - week, past.now):
        earlier = column - week
        closed = earlier >= 0 and math.isnan(past.low[column]) and math.isnan(past.low[earlier])
        usual.closed[(past.start + column) % week] = closed and terms.seasons != OFF
