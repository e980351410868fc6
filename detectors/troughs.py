"""A backlog that keeps growing: each trough is higher than the one before.

Control charts judge a feed against its past, so they learn a steady climb as normal. This rule
does not. It cuts the whole regime into 16 to 32 equal stretches and looks at the least value of
each, which sees through a sawtooth of any period.
"""

from queuewatch.detectors.arrays import Record, record
from queuewatch.detectors.compiled import routine

_STRETCHES = 32
RISES = 14  # In a row. Even a random walk does that less than once in a thousand tries.

TROUGHS = record(
    least=("f8", _STRETCHES),
    count="i8",  # Finished stretches.
    doublings="i8",  # A stretch is 2**doublings windows long.
    filled="i8",  # Windows in the unfinished one.
)


@routine
def add_trough(troughs: Record, least: float) -> int:
    """Add a window's least value. At the end of a stretch, return the rises in a row; else -1."""
    at = troughs.count
    troughs.least[at] = min(troughs.least[at], least) if troughs.filled else least
    troughs.filled += 1
    if troughs.filled < 1 << troughs.doublings:
        return -1
    troughs.filled = 0
    troughs.count += 1
    if troughs.count == _STRETCHES:
        troughs.count //= 2
        troughs.doublings += 1
        for i in range(troughs.count):
            troughs.least[i] = min(troughs.least[2 * i], troughs.least[2 * i + 1])
    first = last = troughs.count - 1
    while first > 0 and troughs.least[first] > troughs.least[first - 1]:
        first -= 1
    return int(last - first)
