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


@routine
def median_of_five(a: float, b: float, c: float, d: float, e: float) -> float:
    """Without branches. The least and the greatest of any four are not the median."""
    one, other = max(min(a, b), min(c, d)), min(max(a, b), max(c, d))
    return max(min(one, other), min(max(one, other), e))
