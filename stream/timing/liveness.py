"""Whether a feed is alive: `stale` when it is silent, `stuck` when it is frozen, then `resumed`."""

import math

from queuewatch.detectors.arrays import Record, record
from queuewatch.detectors.compiled import inline_routine, routine
from queuewatch.stream.watch.findings import RESUMED, STALE, STUCK, begin_finding, report
from queuewatch.stream.watch.incident import Phase
from queuewatch.stream.watch.sizing import time_at
from queuewatch.stream.watch.withholding import FROZEN

# By default a feed is stuck at this many times its longest run of one value, once it has shown
# enough runs for that to mean something.
_RUN_MARGIN = 3
_SHORTEST_STUCK_RUN = 10
_FEWEST_RUNS = 50

LIVENESS = record(
    stale_after="f8",  # Seconds.
    stuck_after="f8",  # Samples; NaN to learn it.
    stale="?",
    stuck="?",
    value="f8",
    run="i8",  # Repeats of `value`.
    runs="i8",
    longest_run="i8",
    since="i8",  # The last point at which the feed was known to be live.
)


@routine
def go_stale(stream: Record, scratch: Record, since: float) -> None:
    """Report a silence, dated when it had lasted too long from the time `since`."""
    liveness, grid = stream.liveness, stream.grid
    liveness.stale, liveness.since = True, grid.next_point - 1
    point = math.ceil((since + liveness.stale_after - grid.origin) / grid.interval - 1e-6)
    _report(stream, scratch, STALE, point)


@routine
def resume(stream: Record, scratch: Record, point: int) -> None:
    liveness = stream.liveness
    if liveness.stuck:  # So that a feed for which this is usual soon stops being called stuck.
        liveness.run = min(liveness.run, _learned_run(liveness))
    liveness.stale = liveness.stuck = False
    _report(stream, scratch, RESUMED, point)


@inline_routine
def is_frozen(stream: Record, scratch: Record, value: float) -> bool:
    """Follow the run of equal values.

    An idle queue, at zero or at its floor, is never frozen. Nor is one with a reported backlog.
    """
    liveness, watch = stream.liveness, stream.watch
    if value != liveness.value:
        if liveness.stuck:
            resume(stream, scratch, watch.index)
        liveness.longest_run = max(liveness.longest_run, liveness.run)
        liveness.value, liveness.run, liveness.runs = value, 0, liveness.runs + 1
    elif value != 0 and value != watch.floor and stream.incident.phase != Phase.PILED_UP.value:
        liveness.run += 1
        if not liveness.stuck and liveness.run >= _run_limit(liveness, watch):
            liveness.stuck, liveness.since = True, watch.index - liveness.run
            watch.withheld = FROZEN
            _report(stream, scratch, STUCK, watch.index)
    return bool(liveness.stuck)


@inline_routine
def _run_limit(liveness: Record, watch: Record) -> float:
    young = liveness.runs < _FEWEST_RUNS or watch.points <= watch.plan.first_alarm
    return math.inf if young and math.isnan(liveness.stuck_after) else _stuck_run(liveness)


@inline_routine
def _stuck_run(liveness: Record) -> float:
    if not math.isnan(liveness.stuck_after):
        return float(liveness.stuck_after)
    return float(_learned_run(liveness))


@inline_routine
def _learned_run(liveness: Record) -> int:
    return int(max(_RUN_MARGIN * liveness.longest_run, _SHORTEST_STUCK_RUN))


@routine
def _report(stream: Record, scratch: Record, kind: int, point: int) -> None:
    finding, plan = scratch.finding, stream.watch.plan
    begin_finding(finding, time_at(plan, point), point)
    finding.change_time, finding.after = time_at(plan, stream.liveness.since), stream.liveness.value
    report(scratch.findings, finding, kind)
