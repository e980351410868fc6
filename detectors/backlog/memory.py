"""What a feed has done while it was healthy: its usual level, and its record.

The past is kept in three generations, of which the oldest makes way for a new one. A generation
is half as long as the feed's age, up to the time between false alarms. So whatever happened in a
feed's first minutes is soon forgotten.
"""

import math

from queuewatch.detectors.arrays import Record, record
from queuewatch.detectors.backlog.profile import PROFILE, clear_profile, merge_profile
from queuewatch.detectors.compiled import inline_routine, routine
from queuewatch.detectors.copying import copy_record

GENERATIONS = 3

STRETCH = record(
    count="f8",
    origin="f8",  # The sums are taken from here, so that an offset costs no precision.
    total="f8",
    squares="f8",
    lowest="f8",
    grain="f8",  # The smallest move.
    profile=PROFILE,
)

MEMORY = record(
    age="f8",  # Samples learned, the forgotten ones included.
    generations=(STRETCH, GENERATIONS),  # The newest first.
    whole=STRETCH,  # All of them together.
)


@routine
def clear_stretch(stretch: Record) -> None:
    stretch.count = stretch.total = stretch.squares = 0.0
    stretch.lowest = stretch.grain = math.inf
    clear_profile(stretch.profile)


@inline_routine
def add_sample(stretch: Record, value: float, step: float) -> None:
    if not stretch.count:
        stretch.origin = value
    height = value - stretch.origin
    stretch.count += 1
    stretch.total += height
    stretch.squares += height * height
    stretch.lowest = min(stretch.lowest, value)
    stretch.grain = min(stretch.grain, abs(step) if step else math.inf)


@routine
def mean_of(stretch: Record) -> float:
    return float(stretch.origin + stretch.total / stretch.count)


@routine
def spread_of(stretch: Record) -> float:
    return math.sqrt(max(stretch.squares / stretch.count - (stretch.total / stretch.count) ** 2, 0))


@routine
def memorise(memory: Record, stretch: Record, shortest: float, longest: float) -> None:
    """Learn a stretch. A generation has between `shortest` and `longest` samples."""
    generations, newest = memory.generations, memory.generations[0]
    if newest.count >= max(min((memory.age - newest.count) / 2, longest), shortest):
        memory.whole.count = 0.0
        for at in range(GENERATIONS - 1, 0, -1):
            copy_record(generations[at], generations[at - 1])
            _merge(memory.whole, generations[at])
        newest.count = 0.0
    _merge(newest, stretch)
    _merge(memory.whole, stretch)
    memory.age += stretch.count


@routine
def _merge(stretch: Record, other: Record) -> None:
    if not other.count:
        return
    if not stretch.count:
        clear_stretch(stretch)
        stretch.origin = other.origin
    shift = other.origin - stretch.origin
    stretch.squares += other.squares + shift * (2 * other.total + shift * other.count)
    stretch.total += other.total + shift * other.count
    stretch.count += other.count
    stretch.lowest = min(stretch.lowest, other.lowest)
    stretch.grain = min(stretch.grain, other.grain)
    merge_profile(stretch.profile, other.profile)
