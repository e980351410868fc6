"""Order statistics for kernels, in which those of numpy take seconds to compile."""

import math

from queuewatch.detectors.arrays import Floats
from queuewatch.detectors.compiled import routine


@routine
def kth_largest(values: Floats, count: int, k: int) -> float:
    """The `k`th largest of `values[:count]`, or the least if they are fewer. It reorders them."""
    wanted, first, last = min(k, count) - 1, 0, count - 1
    while first < last:  # Hoare's selection.
        pivot, i, j = values[wanted], first, last
        while i <= j:
            while values[i] > pivot:
                i += 1
            while values[j] < pivot:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        first, last = i if j < wanted else first, j if wanted < i else last
    return float(values[wanted]) if count else math.nan


@routine
def gather(values: Floats, first: int, end: int, step: int, known: Floats) -> int:
    """Copy those of `values[first:end:step]` that are not NaN to `known`, and count them."""
    count = 0
    while first < end:
        known[count] = values[first]
        count, first = count + (not math.isnan(values[first])), first + step
    return count


@routine
def median(values: Floats, count: int) -> float:
    """The median of `values[:count]`, which it reorders. NaN if there are none."""
    upper = kth_largest(values, count, (count + 1) // 2)
    return upper if count % 2 else (upper + kth_largest(values, count, count // 2 + 1)) / 2
