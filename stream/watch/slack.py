"""How far a stream can go before it could raise an event.

`Detector.update` collects samples in Python for that long, since a call into a kernel costs more
than many samples do.
"""

import math

from queuewatch.detectors.arrays import Record
from queuewatch.detectors.backlog.bounds import rung_for
from queuewatch.detectors.backlog.profile import RISES
from queuewatch.detectors.backlog.stairs import stay_of
from queuewatch.detectors.compiled import routine
from queuewatch.stream.watch.backlogs import WITHIN
from queuewatch.stream.watch.incident import Phase
from queuewatch.stream.watch.sizing import stride_of


@routine
def measure_slack(stream: Record) -> tuple[int, int, int, float, float, float]:
    """Returns `room`, `run`, `longest_run`, `least`, `usual` and `most`.

    The next `room` samples raise nothing if they lie from `least` to `most`, and no more than
    `run` of them rise or lie above `usual`. A fall to `usual` renews `run` to `longest_run`.
    """
    watch, ladder, stride = stream.watch, stream.backlog.ladder, stride_of(stream.watch)
    room = stride - 1 - watch.ring.written % stride if watch.adjacent else 0
    if ladder.stairs.seen + room <= watch.plan.first_backlog:
        return room, room, room, -1e300, math.inf, 1e300
    ending = stream.incident.phase in (Phase.PILED_UP.value, Phase.DIPPED.value)
    outside = stream.backlog.stance != WITHIN or ladder.last < ladder.dip
    if ending or outside or ladder.stairs.seen < watch.plan.first_backlog:
        room = 0
    limits, haste, stairs = ladder.bounds.limits, ladder.bounds.haste, ladder.stairs
    longest = int(min(limits.runs[RISES], room))
    run = int(min(limits.runs[RISES] - ladder.runs[RISES], longest))
    for at in range(stairs.count):
        if stairs.level[at] > limits.held[rung_for(stay_of(stairs, at) + longest + 1, haste)]:
            run = 0
    most = min(limits.held[rung_for(longest + 1, haste)], 1e300)
    return room, max(run, 0), longest, max(ladder.dip, -1e300), ladder.usual, most
