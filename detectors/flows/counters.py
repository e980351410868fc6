"""From counters and rates as brokers give them to the jobs that came and went between samples."""

import math

from queuewatch.detectors.arrays import Record, record
from queuewatch.detectors.compiled import routine

COUNTER = record(
    begun="?",
    reading="f8",
    before_fall="f8",  # The reading before it last fell; NaN once it has gone on from there.
    time="f8",
)


@routine
def read_counter(counter: Record, time: float, count: float, rate: float, span: float) -> float:
    """The jobs since the last sample, `span` seconds ago. NaN if that cannot be known.

    A counter that falls was reset or has stepped back. If it then returns to where it was, the
    low readings were a glitch.
    """
    if not count >= 0:
        return rate * span if rate >= 0 else math.nan
    last, since = counter.reading, time - counter.time
    counter.reading, counter.time = count, time
    if not counter.begun:
        counter.begun, counter.before_fall = True, math.nan
        return math.nan
    if count < last:
        counter.before_fall = counter.before_fall if counter.before_fall > last else last
        return math.nan
    if count >= counter.before_fall or count > last:
        returned, counter.before_fall = count >= counter.before_fall, math.nan
        if returned:
            return math.nan
    # What it counted while it gave no readings is spread evenly over that time.
    return float((count - last) * min(span / since, 1.0))
