"""A last resort: a batch mean far outside all that a regime has shown.

The charts watch steps. On a feed that wanders, a smooth climb has ordinary steps, and is learned as
more wander however high it goes. The envelope holds the extreme batch means, and lags behind the
feed so that a climb cannot carry it along.
"""

import math

from queuewatch.detectors.arrays import Record, record
from queuewatch.detectors.compiled import routine

_LAG = 0.25  # A stretch's share of the windows before it. The last two are not yet in the envelope.
_SHORTEST_STRETCH = 12
_FADE = 0.1  # The share of its width that the envelope loses in the time that a baseline remembers.
# The limit lies this many widths outside it, which an exponential tail seldom reaches. A record
# shorter than the time between false alarms has shown less of the tail, so its margin is wider.
_MARGIN, _CAUTION = 0.9, 0.25
_LEAST_STEPS = 2.0  # Typical steps added to the width, which a nearly idle queue hardly has.

_SETTLED, _LAST, _OPEN = range(3)

ENVELOPE = record(
    low=("f8", 3),  # Of the older stretches together, of the last one, and of the unfinished one.
    high=("f8", 3),
    windows="f8",
    stretch_end="f8",
    stretches="i8",
    margin="f8",  # Zero until there is an envelope.
)


@routine
def add_mean(envelope: Record, mean: float, unit: float, run_length: float, memory: float) -> None:
    """Add a window's batch mean. `unit` is the feed's typical step."""
    if envelope.windows >= envelope.stretch_end:
        _next_stretch(envelope, unit, run_length, memory)
    envelope.windows += 1
    envelope.low[_OPEN] = min(envelope.low[_OPEN], mean)
    envelope.high[_OPEN] = max(envelope.high[_OPEN], mean)


@routine
def admit_level(envelope: Record, level: float) -> None:
    """Take in a level at once, because it is known to be no change."""
    low, high = envelope.low, envelope.high
    envelope.margin += _MARGIN * abs(_beyond(envelope, level)) if envelope.margin else 0.0
    low[_SETTLED], high[_SETTLED] = min(low[_SETTLED], level), max(high[_SETTLED], level)


@routine
def envelope_score(envelope: Record, mean: float) -> float:
    """The signed share of the margin by which a batch mean lies outside. 1 is an alarm."""
    return _beyond(envelope, mean) / envelope.margin if envelope.margin else 0.0


@routine
def _beyond(envelope: Record, level: float) -> float:
    return float(level - min(max(level, envelope.low[_SETTLED]), envelope.high[_SETTLED]))


@routine
def _next_stretch(envelope: Record, unit: float, run_length: float, memory: float) -> None:
    low, high, known = envelope.low, envelope.high, min(envelope.windows, memory)
    length = max(_LAG * known, _SHORTEST_STRETCH)
    if envelope.stretches > 2:
        faded = _FADE / 2 * length / memory * (high[_SETTLED] - low[_SETTLED])
        low[_SETTLED] = min(low[_SETTLED] + faded, low[_LAST])
        high[_SETTLED] = max(high[_SETTLED] - faded, high[_LAST])
        width = high[_SETTLED] - low[_SETTLED] + _LEAST_STEPS * unit
        envelope.margin = _MARGIN * max(run_length / known, 1.0) ** _CAUTION * width
    else:
        low[_SETTLED], high[_SETTLED] = low[_LAST], high[_LAST]
    low[_LAST], high[_LAST] = low[_OPEN], high[_OPEN]
    low[_OPEN], high[_OPEN] = math.inf, -math.inf
    envelope.stretches += 1
    envelope.stretch_end = envelope.windows + length
