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
    rises="i8",  # In a row, up to the last of them.
    filled="i8",  # Windows in the unfinished one.
)


@routine
def add_trough(troughs: Record, least: float) -> None:
    """Add a window's least value."""
    at = troughs.count
    troughs.least[at] = min(troughs.least[at], least) if troughs.filled else least
    troughs.filled += 1
    if troughs.filled < 1 << troughs.doublings:
        return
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
    troughs.rises = last - first


@routine
def is_climbing(troughs: Record) -> bool:
    """Whether the last trough is above one from a quarter of the regime ago."""
    last = troughs.count - 1
    return bool(last > 0 and troughs.least[last] > troughs.least[last * 3 // 4])
