"""Order statistics for kernels, in which those of numpy take seconds to compile."""

import math

from queuewatch.detectors.arrays import Floats
from queuewatch.detectors.compiled import inline_routine, routine


@routine
def kth_largest(values: Floats, count: int, k: int) -> float:
    """The `k`th largest of `values[:count]`, or the least if they are fewer. It reorders them."""
    wanted, first, end = min(k, count) - 1, 0, count
    while first <= wanted and end - first > 1:  # Hoare's selection.
        pivot = values[(first + end) // 2]
        above = _bring_forward(values, first, end, pivot, False)
        if wanted < above:
            end = above
        else:
            first = _bring_forward(values, above, end, pivot, True)
    return float(values[wanted]) if count else math.nan


@inline_routine
def _bring_forward(values: Floats, first: int, end: int, pivot: float, ties: bool) -> int:
    """Put those above the pivot first, and return where they end. No branch can be mispredicted."""
    for at in range(first, end):
        value = values[at]
        values[at], values[first] = values[first], value
        first += not value < pivot if ties else value > pivot
    return first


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
