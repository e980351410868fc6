"""A feed's usual week: its level and its typical step in each of 168 hours."""

import math

from queuewatch.detectors.arrays import Record, record
from queuewatch.detectors.compiled import routine

DAYS, HOURS = 7, 24
SLOTS = DAYS * HOURS
LEVEL, STEP = 0, 1  # What a slot holds: the mean above `origin`, and the root mean squared step.

ODD = 4.0  # Scatters by which two levels must differ not to be pooled.
_WEEKS_REMEMBERED = 5
_FORECAST_MEMORY = 0.9  # Per day.
# A feed this many times its swing above zero, or one below zero, is counted from its own low.
_OFFSET = 100.0

WEEK = record(
    begun="?",
    origin="f8",
    usual=("f4", (2, SLOTS)),
    weeks=("u1", SLOTS),  # How many are in `usual`.
    latest=("f4", (2, SLOTS)),  # The last week as it was, incidents included.
    set_aside=("u1", SLOTS),  # Weeks in a row that an alarm has kept out of `usual`.
    hours="i8",  # Learned so far.
    # The hour in progress.
    slot="i8",
    samples="f8",
    total="f8",
    energy="f8",
    disturbed="?",
    # Squared errors of two forecasts of a slot: the same slot's past, and the whole week's.
    weekly_error="f8",
    flat_error="f8",
    forecasts="f8",
    typical=("f8", 2),  # Over all slots.
    highest="f8",  # The level of the busiest slot.
    base="f8",  # The level that means no traffic at all.
    scatter="f8",  # How far a slot's level lies from that of a like day; zero if unknown.
    alike=("u1", (DAYS, DAYS)),
    seen_days="i8",
)


@routine
def add_to_hour(week: Record, samples: float, mean: float, energy: float) -> None:
    week.samples += samples
    week.total += samples * (mean - week.origin)
    week.energy += samples * energy


@routine
def close_hour(week: Record) -> None:
    """Learn the hour in progress, unless an alarm says that it was not a usual one."""
    slot, level = week.slot, week.total / week.samples
    step = math.sqrt(week.energy / week.samples)
    miss = level - week.usual[LEVEL, slot]
    if week.weeks[slot]:
        week.weekly_error += miss**2
        week.flat_error += (level - week.typical[LEVEL]) ** 2
        week.forecasts += 1
    repeated = week.set_aside[slot] and abs(level - week.latest[LEVEL, slot]) < abs(miss) / 2
    # Twice in a row is the pattern. And a first week that the second belies was the incident.
    belied = week.weeks[slot] == 1 and abs(miss) > ODD * week.scatter > 0
    if not week.weeks[slot] or (repeated if week.disturbed else belied):
        week.usual[LEVEL, slot], week.usual[STEP, slot] = level, step
        week.weeks[slot], week.set_aside[slot] = 1, 0
    elif week.disturbed:
        week.set_aside[slot] = 1
    else:
        week.weeks[slot], week.set_aside[slot] = min(week.weeks[slot] + 1, _WEEKS_REMEMBERED), 0
        weight = 1 / week.weeks[slot]
        week.usual[LEVEL, slot] += weight * miss
        energy = (1 - weight) * float(week.usual[STEP, slot]) ** 2 + weight * step**2
        week.usual[STEP, slot] = math.sqrt(energy)
    week.latest[LEVEL, slot], week.latest[STEP, slot] = level, step
    week.samples = week.total = week.energy = 0.0
    week.disturbed, week.hours = False, week.hours + 1


@routine
def close_day(week: Record) -> None:
    week.weekly_error *= _FORECAST_MEMORY
    week.flat_error *= _FORECAST_MEMORY
    _sum_up(week)


@routine
def _sum_up(week: Record) -> None:
    seen = level = energy = 0.0
    lowest, week.highest = math.inf, -math.inf
    for slot in range(SLOTS):
        if week.weeks[slot]:
            seen += 1
            week.highest = max(week.highest, week.usual[LEVEL, slot])
            lowest = min(lowest, week.usual[LEVEL, slot])
            level += week.usual[LEVEL, slot]
            energy += float(week.usual[STEP, slot]) ** 2
    if not seen:
        return
    week.typical[LEVEL], week.typical[STEP] = level / seen, math.sqrt(energy / seen)
    offset = not 0 <= week.origin + lowest <= _OFFSET * (week.highest - lowest)
    week.base = lowest if offset else -week.origin


@routine
def take_back(week: Record, hours: int) -> None:
    """Unlearn the last hours, which have turned out to be the start of an incident."""
    for back in range(1, min(hours, HOURS) + 1):
        slot = (week.slot - back) % SLOTS
        weeks = float(week.weeks[slot])
        if weeks > 1 and not week.set_aside[slot]:
            level, step = float(week.usual[LEVEL, slot]), float(week.usual[STEP, slot])
            week.usual[LEVEL, slot] += (level - week.latest[LEVEL, slot]) / (weeks - 1)
            energy = (weeks * step**2 - float(week.latest[STEP, slot]) ** 2) / (weeks - 1)
            week.usual[STEP, slot] = math.sqrt(max(energy, 0.0))
            week.weeks[slot], week.set_aside[slot] = weeks - 1, 1


@routine
def forget_hours(week: Record, start: float, hours: float, period: float) -> None:
    """Unlearn so many hours from the hour `start` on, in every `period` of the week."""
    for first in range(math.floor(start), math.floor(start) + SLOTS, int(period)):
        for hour in range(first, first + math.ceil(start % 1 + hours)):
            week.weeks[hour % SLOTS] = 0
    week.samples = week.total = week.energy = 0.0
    week.weekly_error = week.flat_error = week.forecasts = 0.0
    _sum_up(week)


@routine
def accept_latest(week: Record) -> None:
    """Take the last week for the usual one: a change has come to stay."""
    for slot in range(SLOTS):
        if week.set_aside[slot]:
            week.usual[LEVEL, slot] = week.latest[LEVEL, slot]
            week.usual[STEP, slot] = week.latest[STEP, slot]
            week.weeks[slot], week.set_aside[slot] = 1, 0
