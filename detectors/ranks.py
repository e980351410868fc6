"""Sorting for the few dozen numbers that kernels rank; `np.sort` takes seconds to compile."""

from queuewatch.detectors.arrays import Floats
from queuewatch.detectors.compiled import routine


@routine
def insert_sorted(ordered: Floats, count: int, value: float) -> int:
    """Add `value` to the ascending `ordered[:count]`, and return the new count."""
    place = count
    while place > 0 and ordered[place - 1] > value:
        ordered[place] = ordered[place - 1]
        place -= 1
    ordered[place] = value
    return count + 1
