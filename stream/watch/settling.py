"""What takes days: a change that becomes the new normal or is undone, and a slow leak."""

import math

from queuewatch.detectors.arrays import Record
from queuewatch.detectors.backlog.course import is_pinned, is_resting
from queuewatch.detectors.backlog.habits import DAILY, EXPECTED, REAL
from queuewatch.detectors.backlog.ladder import (
    is_growing,
    run_beyond,
    swing_of,
)
from queuewatch.detectors.backlog.leak import follow_leak, follow_lows, will_reach
from queuewatch.detectors.backlog.memory import GENERATIONS, clear_stretch, mean_of
from queuewatch.detectors.backlog.profile import RISES
from queuewatch.detectors.backlog.stairs import low_point
from queuewatch.detectors.compiled import routine
from queuewatch.detectors.copying import clear_record
from queuewatch.detectors.statistics import LEAK, TROUGH
from queuewatch.stream.watch.backlogs import (
    BELOW,
    BEYOND,
    WITHIN,
    accept_level,
    excuse_of,
    is_learning,
)
from queuewatch.stream.watch.describing import (
    describe_end,
    describe_leak,
)
from queuewatch.stream.watch.fields import MOVED
from queuewatch.stream.watch.incident import (
    Evidence,
    Phase,
    advance,
    is_open,
    is_over_limit,
)
from queuewatch.stream.watch.regimes import accept_change
from queuewatch.stream.watch.ring import recent_mean
from queuewatch.stream.watch.sizing import OFF

_LAP = 32  # The fewest windows over which a low point is taken.


@routine
def settle_in_time(watch: Record, backlog: Record, incident: Record, scratch: Record) -> None:
    """Take a change that has lasted for the new normal, unless it is an uncured backlog."""
    if not is_open(incident):
        return
    ladder, plan = backlog.ladder, watch.plan
    piled_up, waited = incident.phase == Phase.PILED_UP.value, watch.index - incident.told_index
    due = plan.settle_after[int(watch.seasonal)]
    if waited <= due / 2 < waited + plan.window and backlog.stance != WITHIN:
        clear_stretch(ladder.pending)  # The new normal is learned without the way there.
    if incident.verdict == EXPECTED and waited > plan.first_backlog:
        ready = not piled_up or is_resting(incident.course)
    else:
        ready = waited >= due and incident.verdict != REAL and _is_stable(watch, backlog, incident)
    if not ready or is_over_limit(incident):
        return
    describe_end(watch, backlog, incident, scratch.finding, 2 * plan.window)
    scratch.finding.after = recent_mean(watch.ring, waited // 2, ladder.last)
    if ladder.pending.count >= plan.first_backlog:
        accept_level(watch, backlog)
    advance(incident, Evidence.LASTED.value, scratch.finding, scratch.findings)
    accept_change(watch)


@routine
def _is_stable(watch: Record, backlog: Record, incident: Record) -> bool:
    ladder, course = backlog.ladder, incident.course
    noise = swing_of(ladder) / (8 if incident.latest.statistic == LEAK else 2)
    if incident.latest.rising and will_reach(backlog.leak, -math.inf, noise):
        return False
    if backlog.stance != BEYOND:
        return True
    stopped = run_beyond(ladder, 1.0) > RISES
    cured = is_resting(course) and not (is_pinned(course) or is_growing(ladder) or stopped)
    return bool(cured and not watch.plan.always_alarm)


@routine
def is_coming_home(watch: Record, backlog: Record, incident: Record) -> bool:
    """Whether a change that had settled stands out only because it has been undone."""
    ladder, old = backlog.ladder, incident.usual
    if incident.phase != Phase.SETTLED.value or watch.seasonal or run_beyond(ladder, 1.0) > RISES:
        return False
    if incident.latest.rising:
        return bool(backlog.stance == BELOW and ladder.last >= old - swing_of(ladder))
    moved_down = watch.place == MOVED and ladder.mean < old
    return bool(moved_down and backlog.stance == BEYOND and ladder.last <= old + swing_of(ladder))


@routine
def follow_trend(
    watch: Record, backlog: Record, incident: Record, meter: Record, scratch: Record
) -> None:
    """Raise an alarm for a leak, and end it when the queue is back where it was."""
    plan, finding = watch.plan, scratch.finding
    leaked = is_open(incident) and incident.latest.statistic == LEAK
    # After any other alarm, and after its end, what matters is the trend from there on.
    if incident.alarms and not leaked and watch.index - incident.told_index < 2 * plan.window:
        clear_record(backlog.leak)
    if not excuse_of(backlog):
        follow_leak(backlog.leak, scratch.window.mean, plan.window, plan.false_alarm_every)
        day = DAILY * plan.longest_window if plan.seasons != OFF else 0.0
        least = low_point(backlog.ladder.stairs, plan.window)
        follow_lows(backlog.leak, least, plan.window, max(day, _LAP * plan.window))
    if leaked and backlog.leak.once <= incident.usual:
        describe_end(watch, backlog, incident, finding, plan.window)
        advance(incident, Evidence.RETURN.value, finding, scratch.findings)
    elif not (is_open(incident) or is_learning(watch, backlog)) and _leaks(watch, backlog):
        describe_leak(watch, backlog, incident, meter, finding)
        advance(incident, Evidence.CHANGE.value, finding, scratch.findings)


@routine
def _leaks(watch: Record, backlog: Record) -> bool:
    """Whether the trend will reach the limit, or has raised the queue's low point for a day."""
    ladder, leak = backlog.ladder, backlog.leak
    noise = max(swing_of(ladder), ladder.usual - ladder.mean) / 2
    lapped = leak.samples > leak.lap and not (watch.seasonal or watch.plan.without[TROUGH])
    oldest = ladder.memory.generations[GENERATIONS - 1]
    higher = lapped and oldest.count > 0 and leak.once - mean_of(oldest) > noise
    creeps = higher and leak.last_low - ladder.memory.whole.lowest > noise
    return will_reach(leak, -math.inf if creeps else watch.plan.max_length, noise)
