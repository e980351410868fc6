"""One stream's way from evenly spaced samples to findings. All ways in come through here.

A `stream` is any record with a `watch`, a `backlog` and an `incident`.
"""

import math

from queuewatch.detectors.arrays import Floats, Record, record
from queuewatch.detectors.backlog.ladder import BATCH, climb, is_beyond, set_run, start_ladder
from queuewatch.detectors.backlog.profile import MISSED, STALL, SURPLUS, WAIT
from queuewatch.detectors.compiled import inline_routine, kernel, routine
from queuewatch.detectors.flows.meter import follow_surplus
from queuewatch.stream.watch.backlogs import BACKLOG, WITHIN
from queuewatch.stream.watch.deciding import decide
from queuewatch.stream.watch.fields import WATCH
from queuewatch.stream.watch.findings import nearly_full
from queuewatch.stream.watch.incident import INCIDENT, is_open
from queuewatch.stream.watch.ring import push
from queuewatch.stream.watch.sizing import is_judged_now

LARGEST_VALUE = 1e30  # Values count as at most this, so that their powers and sums stay finite.
_HICCUP = 2.5  # Samples, or refreshes of a slower source, for which any counter may stand still.
_LONELY = 8  # After this many values with no neighbour, steps are taken across the gaps.

COUNTED_STREAM = record(watch=WATCH, backlog=BACKLOG, incident=INCIDENT)


@inline_routine
def observe(stream: Record, meter: Record, scratch: Record, value: float) -> None:
    """Take the next sample. NaN is a missing one, and no step is invented across it."""
    watch, ladder = stream.watch, stream.backlog.ladder
    if math.isnan(value):
        watch.adjacent = False
    else:
        value = min(max(value, -LARGEST_VALUE), LARGEST_VALUE)
        watch.points += 1
        watch.lonely = 0 if watch.adjacent or watch.points == 1 else watch.lonely + 1
        stepped = watch.adjacent or watch.lonely >= _LONELY
        if stepped:
            push(watch.ring, watch.last, value - watch.last, watch.index)
        if not ladder.stairs.seen:
            start_ladder(ladder, value)
        climb(ladder, value)
        if needs_deciding(stream) or (stepped and is_judged_now(watch)):
            decide(watch, stream.backlog, stream.incident, meter, scratch, stepped)
        watch.last, watch.adjacent = value, True
    watch.index += 1


@inline_routine
def needs_deciding(stream: Record) -> bool:
    """Whether the latest sample could matter. Most cannot, and go no further."""
    ladder = stream.backlog.ladder
    if stream.backlog.stance != WITHIN or is_open(stream.incident):
        return True
    due = (ladder.pending.count >= BATCH) & (ladder.last <= ladder.usual)
    young = ladder.stairs.seen <= stream.watch.plan.first_backlog
    return bool(due | young | (ladder.last < ladder.dip)) or is_beyond(ladder, ladder.usual)


@routine
def note_flows(stream: Record, meter: Record) -> None:
    """Hand the ladder the runs of the flows that the meter has just read."""
    ladder = stream.backlog.ladder
    ladder.flow_samples += 1
    hiccup = _HICCUP * max(meter.refresh / stream.watch.plan.interval, 1.0)
    # A slow source that has shown nothing new since the last completion may only be late.
    fresh = not (meter.refresh and 0 < meter.stall <= min(meter.silence, hiccup))
    # A small length that never moves may be an artefact, such as Kafka's transaction markers.
    waiting = fresh and meter.length > ladder.usual
    set_run(ladder, STALL, meter.stall * (waiting or meter.length > meter.stalled_at))
    wait = meter.wait if waiting else meter.age
    set_run(ladder, WAIT, wait / stream.watch.plan.interval if wait > 0 else 0.0)
    # A short silence raises no alarm, but it joins the record: some traffic comes in bursts.
    brief = 0.0 if meter.refresh else min(meter.missed, ladder.bounds.limits.runs[MISSED])
    set_run(ladder, MISSED, meter.missed if meter.silence > hiccup else brief)
    surplus = follow_surplus(meter, meter.length <= ladder.mean)
    set_run(ladder, SURPLUS, max(surplus, ladder.runs[SURPLUS]) * (meter.surplus > 0))


@kernel
def observe_many(streams: Record, meters: Record, scratches: Record, values: Floats) -> int:
    """Observe values until the findings need collecting, and return how many were taken."""
    stream, meter, scratch, taken = streams[0], meters[0], scratches[0], 0
    while taken < len(values) and not nearly_full(scratch.findings):
        observe(stream, meter, scratch, values[taken])
        taken += 1
    return taken
