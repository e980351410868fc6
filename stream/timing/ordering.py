"""Holds samples back so that they can go on in order of time."""

import math

from queuewatch.detectors.arrays import Record, record
from queuewatch.detectors.compiled import routine

CAPACITY = 128  # With more samples waiting, the oldest goes on whatever the lateness allowed.

WAITING = record(
    count="i8",  # First, since every sample reads it and it is fetched ahead.
    first="i8",
    time=("f8", CAPACITY),  # Ascending from `first`, around the ring.
    value=("f8", CAPACITY),
)


@routine
def wait(waiting: Record, time: float, value: float) -> bool:
    """Sort a sample in. False if one with that time is already waiting."""
    if is_waiting(waiting, time):
        return False
    place = _place(waiting, time)
    for later in range(waiting.count, place, -1):
        to, source = _at(waiting, later), _at(waiting, later - 1)
        waiting.time[to], waiting.value[to] = waiting.time[source], waiting.value[source]
    waiting.time[_at(waiting, place)], waiting.value[_at(waiting, place)] = time, value
    waiting.count += 1
    return True


@routine
def is_waiting(waiting: Record, time: float) -> bool:
    place = _place(waiting, time)
    return bool(place > 0 and waiting.time[_at(waiting, place - 1)] == time)


@routine
def oldest_time(waiting: Record) -> float:
    return float(waiting.time[waiting.first]) if waiting.count else math.inf


@routine
def newest_time(waiting: Record) -> float:
    return float(waiting.time[_at(waiting, waiting.count - 1)]) if waiting.count else -math.inf


@routine
def take_oldest(waiting: Record) -> tuple[float, float]:
    at = waiting.first
    waiting.first, waiting.count = _at(waiting, 1), waiting.count - 1
    return waiting.time[at], waiting.value[at]


@routine
def drop_outrider(waiting: Record, time: float, reach: float) -> bool:
    """Drop the newest sample if it is alone, over `reach` ahead of a later arrival's `time`."""
    if not waiting.count:
        return False
    if waiting.count > 1:
        time = max(time, waiting.time[_at(waiting, waiting.count - 2)])
    alone = waiting.time[_at(waiting, waiting.count - 1)] - time > reach
    waiting.count -= alone
    return bool(alone)


@routine
def _place(waiting: Record, time: float) -> int:
    """The number of waiting samples that are no later than `time`."""
    place = int(waiting.count)
    while place > 0 and waiting.time[_at(waiting, place - 1)] > time:
        place -= 1
    return place


@routine
def _at(waiting: Record, place: int) -> int:
    return int((waiting.first + place) & (CAPACITY - 1))
