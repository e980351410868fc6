"""Whether a feed is alive: `stale` when nothing usable comes, `stuck` when it is frozen."""

import math

from queuewatch.detectors.arrays import Record, record
from queuewatch.detectors.compiled import inline_routine, routine
from queuewatch.detectors.compiler.callbacks import call_back
from queuewatch.stream.watch.evidence import RESUMED, SILENCE, STALE, STUCK
from queuewatch.stream.watch.history import REASONS
from queuewatch.stream.watch.sizing import time_at

# By default a feed is stuck at this many times its longest run of one value, once it has shown
# enough runs for that to mean something.
_RUN_MARGIN = 3
_SHORTEST_STUCK_RUN = 10
_FEWEST_RUNS = 50
_FROZEN = REASONS.index("frozen")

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

# The present run of samples of which none could be used.
DROPS = record(
    reason="u1",  # That of the latest; SILENCE if there is no such run.
    after="f8",  # The time of the last sample that was used.
    first_at="f8",  # On the caller's clock, like the next.
    last_at="f8",
)


@routine
def note_drop(drops: Record, reason: int, newest: float, now: float) -> None:
    if drops.reason == SILENCE:
        drops.after, drops.first_at = newest, now
    drops.reason, drops.last_at = reason, now


@routine
def lasting_reason(drops: Record, now: float) -> int:
    """Why nothing is used: SILENCE, unless samples were being dropped for most of the time."""
    return int(drops.reason) if drops.last_at - drops.first_at > now - drops.last_at else SILENCE


@routine
def go_stale(stream: Record, scratch: Record, last: float, due: float, reason: int) -> None:
    """Report that nothing usable has come since the time `last`, which at `due` was too long."""
    liveness, grid = stream.liveness, stream.grid
    liveness.stale = True
    liveness.since = grid.next_point - 1 - round(max(grid.last_time - last, 0.0) / grid.interval)
    _report(stream, scratch, STALE, math.ceil((due - grid.origin) / grid.interval - 1e-6), reason)


@routine
def resume(stream: Record, scratch: Record, point: int) -> None:
    liveness = stream.liveness
    if liveness.stuck:  # So that a feed for which this is usual soon stops being called stuck.
        liveness.run = min(liveness.run, _learned_run(liveness))
    liveness.stale = liveness.stuck = False
    _report(stream, scratch, RESUMED, point, SILENCE)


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
    elif (
        value != 0
        and value != stream.usual.base
        and not (stream.alert.backlog or watch.plan.dead_letters)
    ):
        liveness.run += 1
        if not liveness.stuck and liveness.run >= _run_limit(liveness, watch):
            liveness.stuck, liveness.since = True, watch.index - liveness.run
            watch.withheld = _FROZEN
            _report(stream, scratch, STUCK, watch.index, SILENCE)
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
def _report(stream: Record, scratch: Record, kind: int, point: int, reason: int) -> None:
    now, plan = scratch.evidence, stream.watch.plan
    now.occasion, now.statistic, now.length = kind, reason, stream.liveness.value
    now.time, now.since = time_at(plan, point), time_at(plan, stream.liveness.since)
    call_back(scratch.incident)
