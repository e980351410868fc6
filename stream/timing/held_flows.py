"""Keeps each sample's flows until the sample itself has been put in order."""

import math
from typing import NamedTuple

from queuewatch.detectors.arrays import Floats, Record, record
from queuewatch.detectors.compiled import routine
from queuewatch.detectors.flows.meter import METER
from queuewatch.stream.flows import ROLES
from queuewatch.stream.timing.grid import SAMPLES_TO_INFER
from queuewatch.stream.timing.ordering import CAPACITY

# There is room for all samples that may wait, one that is in doubt, and the one in hand. Unless a
# stream waits for late samples, only its first ones wait, for the grid.
FEW_HELD, MOST_HELD = SAMPLES_TO_INFER + 2, CAPACITY + 2
_ROLES = len(ROLES)
_LARGEST = 1e30

HELD = record(time="f8", figures=("f8", _ROLES))

# What a stream keeps because it has flows, beside its row of `HELD` records. That row is a ring.
_RING = record(used="i8", next="i8", newest="f8")
FLOWS = record(meter=METER, ring=_RING)


class Flows(NamedTuple):
    """One stream's part of the engine's tables of flows."""

    meter: Record
    ring: Record
    held: Record


@routine
def hold_flows(flows: Flows, time: float, figures: Floats, waits: bool) -> None:
    """Keep a sample's flows. Those of a repeat are dropped, as the sample will be.

    A stream that `waits` for late samples may use its whole row.
    """
    if _is_blank(figures) or _place(flows, time) >= 0:
        return
    ring = flows.ring
    ring.newest = max(ring.newest, time) if ring.used else time
    at = ring.next if ring.next < (len(flows.held) if waits else FEW_HELD) else 0
    ring.next, ring.used = at + 1, max(ring.used, at + 1)
    held = flows.held[at]
    held.time = time
    for role in range(_ROLES):
        held.figures[role] = figures[role] if figures[role] <= _LARGEST else math.nan


@routine
def recall_flows(flows: Flows, time: float, figures: Floats) -> None:
    """Fill `figures` with the flows of the sample at `time`, or with NaN if it had none."""
    at = _place(flows, time)
    for role in range(_ROLES):
        figures[role] = flows.held[at].figures[role] if at >= 0 else math.nan


@routine
def _place(flows: Flows, time: float) -> int:
    ring = flows.ring
    for back in range(ring.used if time <= ring.newest else 0):
        at = (ring.next - 1 - back) % ring.used
        if flows.held[at].time == time:
            return int(at)
    return -1


@routine
def _is_blank(figures: Floats) -> bool:
    known = 0
    for figure in figures:
        known += not math.isnan(figure)
    return not known
