"""Weighs what the ladder, the charts and the stated limits have found, and tells the incident."""

import math

from queuewatch.detectors.arrays import Record
from queuewatch.detectors.backlog.course import follow_course, is_pinned, is_resting
from queuewatch.detectors.backlog.habits import EXPECTED, REAL
from queuewatch.detectors.backlog.ladder import (
    is_growing,
    run_beyond,
    swing_of,
)
from queuewatch.detectors.backlog.leak import follow_leak, will_reach
from queuewatch.detectors.backlog.memory import clear_stretch
from queuewatch.detectors.backlog.profile import RISES
from queuewatch.detectors.compiled import linked_routine, routine
from queuewatch.detectors.flows.meter import METER
from queuewatch.detectors.statistics import LEAK
from queuewatch.stream.watch.backlogs import (
    BACKLOG,
    BELOW,
    BEYOND,
    CALM,
    WITHIN,
    accept_level,
    excuse_of,
    follow_backlog,
    is_learning,
    refresh_bounds,
)
from queuewatch.stream.watch.describing import (
    describe_backlog,
    describe_change,
    describe_dip,
    describe_end,
    describe_leak,
    describe_passing,
    draw_range,
)
from queuewatch.stream.watch.fields import (
    AWAY,
    CAME_HOME,
    LEFT,
    NO_NEWS,
    SCRATCH,
    WATCH,
)
from queuewatch.stream.watch.findings import (
    CRITICAL,
)
from queuewatch.stream.watch.history import place
from queuewatch.stream.watch.incident import (
    INCIDENT,
    SILENT,
    Evidence,
    Phase,
    advance,
    event_for,
    is_open,
    is_over_limit,
    note_passing,
)
from queuewatch.stream.watch.judging import judge_window
from queuewatch.stream.watch.precedents import advice_for_charts, remember_backlog, remember_dip
from queuewatch.stream.watch.progress import has_ended, is_news
from queuewatch.stream.watch.regimes import accept_change, drop_evidence
from queuewatch.stream.watch.sizing import is_judged_now, time_at
from queuewatch.stream.watch.withholding import AFTERMATH, REPORTED, RETURNING

_HOVERING = 64  # Samples under a limit that end its incident, if the feed is often that high.
_PILED_UP, _DIPPED = Phase.PILED_UP.value, Phase.DIPPED.value


@routine
def _meet_backlog(
    watch: Record, backlog: Record, incident: Record, meter: Record, scratch: Record
) -> None:
    news = is_news(watch, backlog, incident, meter)
    if news and (not incident.alarms or time_at(watch.plan, watch.index) > incident.told_at):
        describe_backlog(watch, backlog, incident, meter, scratch.finding)
        advance(incident, Evidence.BACKLOG.value, scratch.finding, scratch.findings)


@routine
def _close(watch: Record, backlog: Record, incident: Record, scratch: Record) -> None:
    """End an incident whose backlog or dip is over.

    A mild backlog may be the first sign of a lasting change. There the charts have the last word.
    """
    dipped, mild = incident.phase == _DIPPED, incident.severity < CRITICAL
    if mild and not dipped and watch.place == AWAY:
        advance(incident, Evidence.EASED.value, scratch.finding, scratch.findings)
    else:
        describe_end(watch, backlog, incident, scratch.finding, CALM)
        advance(incident, Evidence.OVER.value, scratch.finding, scratch.findings)
        watch.withheld = AFTERMATH
        if dipped or not mild:
            drop_evidence(watch)
    if dipped:
        remember_dip(watch, backlog, scratch)
    elif incident.piled_up:
        remember_backlog(watch, backlog, scratch, incident)


@routine
def _meet_news(
    watch: Record, backlog: Record, incident: Record, meter: Record, scratch: Record
) -> None:
    signal, finding = scratch.signal, scratch.finding
    if scratch.news == CAME_HOME:
        if event_for(incident, Evidence.RETURN.value) != SILENT:
            describe_end(watch, backlog, incident, finding, watch.index - signal.change_index + 1)
            finding.after, finding.wafm_after = signal.after, signal.wafm_after
            advance(incident, Evidence.RETURN.value, finding, scratch.findings)
        return
    falls_back = is_open(incident) and incident.latest.rising and not signal.rising
    if falls_back and signal.after >= incident.usual:
        watch.history.withheld[place(watch.history, 0)] = RETURNING
    elif not incident.alarms or time_at(watch.plan, watch.index) > incident.told_at:
        describe_change(watch, backlog, incident, meter, signal, finding)
        evidence = Evidence.CHANGE if scratch.news == LEFT else Evidence.FURTHER_CHANGE
        advance(incident, evidence.value, finding, scratch.findings)


@routine
def _follow_leak(
    watch: Record, backlog: Record, incident: Record, meter: Record, scratch: Record
) -> None:
    plan = watch.plan
    if plan.max_length == math.inf or incident.phase == _PILED_UP or excuse_of(backlog):
        return
    follow_leak(backlog.leak, scratch.window.mean, plan.window, plan.false_alarm_every)
    if not (is_open(incident) or is_learning(watch, backlog)) and _is_leaking(watch, backlog, 1.0):
        describe_leak(watch, backlog, incident, meter, scratch.finding)
        advance(incident, Evidence.CHANGE.value, scratch.finding, scratch.findings)


@routine
def _is_leaking(watch: Record, backlog: Record, patience: float) -> bool:
    noise = swing_of(backlog.ladder) / 2
    return will_reach(backlog.leak, watch.plan.max_length, noise, patience)


@routine
def _settle_in_time(watch: Record, backlog: Record, incident: Record, scratch: Record) -> None:
    """Take a change that has lasted for the new normal, unless it is an uncured backlog."""
    if not is_open(incident):
        return
    ladder, plan = backlog.ladder, watch.plan
    piled_up, waited = incident.phase == _PILED_UP, watch.index - incident.told_index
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
    if ladder.pending.count >= plan.first_backlog:
        accept_level(watch, backlog)
    advance(incident, Evidence.LASTED.value, scratch.finding, scratch.findings)
    accept_change(watch)


@routine
def _is_stable(watch: Record, backlog: Record, incident: Record) -> bool:
    ladder, course = backlog.ladder, incident.course
    if incident.latest.statistic == LEAK and _is_leaking(watch, backlog, 2.0):
        return False
    if backlog.stance != BEYOND:
        return True
    stopped = run_beyond(ladder, 1.0) > RISES
    cured = is_resting(course) and not (is_pinned(course) or is_growing(ladder) or stopped)
    return bool(cured and not watch.plan.always_alarm)


@linked_routine(WATCH, BACKLOG, INCIDENT, METER, SCRATCH, bool)
def decide(
    watch: Record, backlog: Record, incident: Record, meter: Record, scratch: Record, stepped: bool
) -> None:
    """Act on the latest sample. It has `stepped` if it added a step to the ring buffer."""
    follow_backlog(watch, backlog, scratch, incident.phase in (_PILED_UP, _DIPPED))
    if backlog.stance == BEYOND:
        _meet_backlog(watch, backlog, incident, meter, scratch)
    elif backlog.stance == BELOW and not is_open(incident):
        describe_dip(watch, backlog, incident, meter, scratch.finding)
        advance(incident, Evidence.DIP.value, scratch.finding, scratch.findings)
    elif incident.phase in (_PILED_UP, _DIPPED) and has_ended(watch, backlog, incident):
        _close(watch, backlog, incident, scratch)
    if is_open(incident):
        follow_course(incident.course, backlog.ladder.last, backlog.ladder.usual)
    reported = incident.phase == _PILED_UP and backlog.stance == BEYOND
    watch.withheld = REPORTED if reported else watch.withheld or excuse_of(backlog)
    if stepped and is_judged_now(watch):
        refresh_bounds(watch, backlog)
        written, scratch.news = watch.history.written, NO_NEWS
        watch.negligible, watch.familiar, watch.erratic = advice_for_charts(watch, backlog)
        judge_window(watch, scratch)
        if scratch.news:
            _meet_news(watch, backlog, incident, meter, scratch)
        if watch.history.written > written:
            _follow_leak(watch, backlog, incident, meter, scratch)
            _settle_in_time(watch, backlog, incident, scratch)
            draw_range(watch, backlog, incident, meter)


@linked_routine(WATCH, BACKLOG, INCIDENT, METER, SCRATCH, float, float)
def pass_limit(
    watch: Record,
    backlog: Record,
    incident: Record,
    meter: Record,
    scratch: Record,
    time: float,
    length: float,
) -> None:
    """Act on a sample that is over a stated limit."""
    if not is_over_limit(incident):
        describe_passing(watch, backlog, incident, meter, scratch.finding, time, length)
        advance(incident, Evidence.BACKLOG.value, scratch.finding, scratch.findings)
    reached = backlog.ladder.usual + swing_of(backlog.ladder) > watch.plan.max_length
    hovering = reached or is_learning(watch, backlog)
    note_passing(incident, time, (_HOVERING if hovering else CALM) * watch.plan.interval)
