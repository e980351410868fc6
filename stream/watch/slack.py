"""How far a stream can go before it could raise an event.

`Detector.update` collects samples in Python for that long, since a call into a kernel costs more
than many samples do.
"""

import math

from queuewatch.detectors.arrays import Record
from queuewatch.detectors.backlog.stairs import stay_above
from queuewatch.detectors.compiled import routine
from queuewatch.detectors.usual.summary import DURATIONS, RISES


@routine
def measure_slack(stream: Record) -> tuple[int, int, int, float, float, float]:
    """Returns `room`, `run`, `longest_run`, `least`, `usual` and `most`.

    The next `room` samples raise nothing if they lie from `least` to `most`, and no more than
    `run` of them lie above `usual`. A fall to `usual` renews `run` to `longest_run`.
    """
    watch, check, alert, size = stream.watch, stream.check, stream.alert, stream.watch.plan.window
    room = size - 1 - watch.ring.written % size
    if stream.order.placed or watch.fit_at - watch.points < room:  # The bounds may change.
        room = min(room, watch.next_look - watch.index)
    terms, least, most = watch.plan.terms, max(check.dip, -1e300), 1e300
    if alert.armed:
        room = min(room, alert.at - watch.index, alert.calm - check.calm - 1)
        least, most = max(least, alert.below), min(most, alert.above)
    if check.found or alert.refit or not watch.adjacent:
        room = 0
    usual = min(check.bounds[DURATIONS - 1], most)
    stay, longest = stay_above(check.stairs, usual, 0)[0], min(check.bounds[RISES], room)
    bound = math.inf
    for rung in range(DURATIONS):
        bound = check.bounds[rung] if terms.durations[rung] <= stay + max(longest, 1) else bound
    run = min(longest, check.bounds[RISES] - check.runs[RISES]) * (check.last <= bound)
    return int(max(room, 0)), int(max(run, 0)), int(max(longest, 0)), least, usual, min(most, bound)
