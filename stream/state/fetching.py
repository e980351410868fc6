"""Fetches a stream's record while the samples before its own are being taken.

A fleet's records are far larger than a processor's caches, so a sample would otherwise wait for
memory again and again.
"""

from queuewatch.detectors.arrays import Integers, Record
from queuewatch.detectors.compiled import inline_routine
from queuewatch.detectors.compiler.prefetch import prefetch
from queuewatch.detectors.usual.summary import SUMMARY
from queuewatch.stream.state.record import STREAM
from queuewatch.stream.watch.fields import WATCH


def _offset(kind: Record, field: str) -> int:
    return int(kind.fields[field][1])


_LEAD = 2  # Samples by which each of the two stages is ahead of the next.
_FIRST_FIELDS = 16
_UP_TO_RING = _offset(STREAM, "watch") + _offset(WATCH, "ring") + _FIRST_FIELDS
_SLOT_IN_PROGRESS = _offset(SUMMARY, "low")
_RING_AND_REGIME = _offset(WATCH, "home") - _offset(WATCH, "ring")


@inline_routine
def fetch_ahead(streams: Record, rows: Integers, taken: int) -> None:
    """First comes what every sample needs. That tells whether the sample will end a window."""
    if taken + 2 * _LEAD >= len(rows):
        return
    later, watch = streams[rows[taken + 2 * _LEAD]], streams[rows[taken + _LEAD]].watch
    prefetch(later, _UP_TO_RING)
    prefetch(later.summary, _SLOT_IN_PROGRESS)
    prefetch(later.usual, _FIRST_FIELDS)
    prefetch(later.waiting, _FIRST_FIELDS)
    if not (watch.ring.written + 1) & (watch.plan.window - 1):
        prefetch(watch.ring, _RING_AND_REGIME)
