"""Keeps each sample's flows until the sample itself has been put in order."""

import math

from queuewatch.detectors.arrays import Floats, Record, record
from queuewatch.detectors.compiled import routine
from queuewatch.detectors.flows.meter import METER
from queuewatch.stream.flows import ROLES
from queuewatch.stream.timing.ordering import CAPACITY

_CAPACITY = CAPACITY + 2  # All that may wait, one that is in doubt, and the one in hand.
_ROLES = len(ROLES)
_LARGEST = 1e30

_HELD = record(
    time=("f8", _CAPACITY), figures=("f8", (_CAPACITY, _ROLES)), written="i8", newest="f8"
)

# All that a stream keeps because it has flows.
FLOWS = record(meter=METER, held=_HELD)


@routine
def hold_flows(held: Record, time: float, figures: Floats) -> None:
    """Keep a sample's flows. Those of a repeat are dropped, as the sample will be."""
    if _is_blank(figures) or _place(held, time) >= 0:
        return
    held.newest = max(held.newest, time) if held.written else time
    at = held.written % _CAPACITY
    held.time[at], held.written = time, held.written + 1
    for role in range(_ROLES):
        held.figures[at, role] = figures[role] if figures[role] <= _LARGEST else math.nan


@routine
def recall_flows(held: Record, time: float, figures: Floats) -> None:
    """Fill `figures` with the flows of the sample at `time`, or with NaN if it had none."""
    at = _place(held, time)
    for role in range(_ROLES):
        figures[role] = held.figures[at, role] if at >= 0 else math.nan


@routine
def _place(held: Record, time: float) -> int:
    for back in range(min(held.written, _CAPACITY) if time <= held.newest else 0):
        at = (held.written - 1 - back) % _CAPACITY
        if held.time[at] == time:
            return int(at)
    return -1


@routine
def _is_blank(figures: Floats) -> bool:
    known = 0
    for figure in figures:
        known += not math.isnan(figure)
    return not known
