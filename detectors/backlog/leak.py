"""A slow leak: a trend too gentle to be a backlog, which never stops all the same.

The trend comes from smoothing the level twice (Brown's method).
"""

from queuewatch.detectors.arrays import Record, record
from queuewatch.detectors.compiled import routine

_SPANS = 6.0  # The trend looks ahead, and back, this many times its memory.

LEAK = record(
    samples="f8",
    memory="f8",
    once="f8",
    twice="f8",
    lap="f8",  # Samples in the lap in progress.
    low="f8",  # Its lowest level, and that of the one before.
    last_low="f8",
)


@routine
def follow_leak(leak: Record, mean: float, samples: int, horizon: float) -> None:
    """Add the mean of some samples. The trend looks no further than `horizon` samples."""
    leak.samples += samples
    leak.memory = max(min(leak.samples, horizon) / _SPANS, samples)
    leak.once += samples / leak.memory * (mean - leak.once)
    leak.twice += samples / leak.memory * (leak.once - leak.twice)


@routine
def follow_lows(leak: Record, least: float, samples: int, lap: float) -> None:
    """Add the least of some samples to a lap of `lap` samples."""
    leak.low = min(leak.low, least) if leak.lap else least
    leak.lap += samples
    if leak.lap >= lap:
        leak.last_low, leak.lap = leak.low, 0.0


@routine
def leak_pace(leak: Record) -> float:
    """The growth in a sample."""
    return float((leak.once - leak.twice) / leak.memory) if leak.memory else 0.0


@routine
def will_reach(leak: Record, limit: float, noise: float) -> bool:
    """Whether the trend stands out of the noise, and meets `limit` within its horizon."""
    rise = _SPANS * (leak.once - leak.twice)
    return bool(rise > max(limit - (2 * leak.once - leak.twice), noise))
