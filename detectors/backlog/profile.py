"""The worst that a stretch of a feed has shown.

For each duration on a ladder, a profile holds the highest level that the feed stayed at or above
for that long. Beside those it holds the longest of five runs.
"""

import math

import numpy as np

from queuewatch.detectors.arrays import Record, record
from queuewatch.detectors.compiled import inline_routine, routine

RUNGS = 30  # Durations of 1, 1.5, 2, 3, 4, 6, 8, ... 24,576 samples.

# The first two say that the queue is growing, and the rest that work has stopped moving or coming.
SURPLUS = 0  # Jobs beyond the usual traffic, since the queue last caught up.
RISES = 1  # Rises in a row with no fall. It alone needs no flows.
STALL = 2  # Samples in which work waited and none was completed.
WAIT = 3  # The oldest job's age, in samples.
MISSED = 4  # The jobs that were due since the last one arrived.
RUNS = 5

PROFILE = record(held=("f8", RUNGS), runs=("f4", RUNS))


@inline_routine
def rung_of(samples: float) -> int:
    """The longest rung that is no longer than this many samples, which must be at least 1."""
    # The exponent and the first binary digit of a float count its half octaves.
    return min(int(np.float64(samples).view(np.int64) >> 51) - 2 * 1023, RUNGS - 1)


@routine
def clear_profile(profile: Record) -> None:
    for rung in range(RUNGS):
        profile.held[rung] = -math.inf
    for run in range(RUNS):
        profile.runs[run] = 0.0


@inline_routine
def note_stay(profile: Record, level: float, samples: float) -> None:
    rung = np.uint64(rung_of(samples))
    profile.held[rung] = max(profile.held[rung], level)


@routine
def merge_profile(profile: Record, other: Record) -> None:
    """Take the worse of the two in each place. A long stay counts for every shorter rung too."""
    level = -math.inf
    for rung in range(RUNGS - 1, -1, -1):
        level = max(level, profile.held[rung], other.held[rung])
        profile.held[rung] = level
    for run in range(RUNS):
        profile.runs[run] = max(profile.runs[run], other.runs[run])
