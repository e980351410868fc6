"""The largest of something that a feed has lately shown, and how far its tail reaches.

Sizes are at least 1, and times are counted in windows.
"""

import math

from queuewatch.detectors.arrays import Record, record
from queuewatch.detectors.compiled import routine

KEPT = 32
_SLOPE_MARGIN = 1.3  # For the error in the tail's slope.
_LEAST_SLOPE = 1 / 3  # Whole numbers tie, and ties would pass for a tail that ends.
_APART = 2.0  # Times the largest of the rest.
_MOST_CAUTION = 4.0  # So that a gross change is found, however strict the setting.

PEAKS = record(size=("f4", KEPT), seen_at=("f8", KEPT), count="i8")  # The largest first.


@routine
def memory_for(run_length: float) -> float:
    """How long peaks are kept, given the windows between false alarms."""
    return 2 * max(run_length, KEPT)


@routine
def caution(run_length: float, windows: float) -> float:
    """The factor by which a record of so many windows may fall short of a run length's peaks."""
    return min(math.sqrt(math.sqrt(run_length / windows)), _MOST_CAUTION)


@routine
def least_peak(peaks: Record) -> float:
    """The size that the next peak must exceed."""
    return float(peaks.size[KEPT - 1])


@routine
def add_peak(peaks: Record, size: float, now: float) -> None:
    place = min(peaks.count, KEPT - 1)
    peaks.count = place + 1
    while place > 0 and peaks.size[place - 1] < size:
        peaks.size[place], peaks.seen_at[place] = peaks.size[place - 1], peaks.seen_at[place - 1]
        place -= 1
    peaks.size[place], peaks.seen_at[place] = size, now


@routine
def forget_peaks(peaks: Record, now: float, memory: float) -> None:
    """Each old peak makes way for one just under the smallest, which is soon beaten."""
    if now <= memory:
        return
    kept, stand_in = 0, max(0.95 * peaks.size[peaks.count - 1], 1.0)
    for place in range(peaks.count):
        if now - peaks.seen_at[place] <= memory:
            peaks.size[kept], peaks.seen_at[kept] = peaks.size[place], peaks.seen_at[place]
            kept += 1
    for place in range(kept, peaks.count):
        peaks.size[place], peaks.seen_at[place] = stand_in, now


@routine
def apart(peaks: Record, most: int) -> int:
    """How many of the `most` largest stand apart from the rest."""
    count = 0
    while count < most and peaks.size[count] > _APART * peaks.size[most]:
        count += 1
    return count


@routine
def reach(peaks: Record, count: int, distrusted: int, rarer: float) -> float:
    """The size that is `rarer` times rarer than the `count` largest, in an exponential tail.

    Of the `distrusted` largest it is only believed that they exceed the rest.
    """
    above, excess = count - 1, 0.0
    base, top = peaks.size[above], peaks.size[distrusted]
    for place in range(above):
        excess += min(peaks.size[place], top) - base
    slope = max(_SLOPE_MARGIN * excess / max(above - distrusted, 1), _LEAST_SLOPE)
    return float(base + slope * math.log(max(rarer, 1.0)))
