"""Weighs what the ladder, the charts and the stated limits have found, and tells the incident."""

from queuewatch.detectors.arrays import Record
from queuewatch.detectors.backlog.course import follow_course
from queuewatch.detectors.backlog.ladder import (
    is_few_jobs,
    swing_of,
)
from queuewatch.detectors.compiled import linked_routine, routine
from queuewatch.detectors.flows.meter import METER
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
    note_backlog,
    note_passing,
    note_relapse,
)
from queuewatch.stream.watch.judging import judge_window
from queuewatch.stream.watch.precedents import advice_for_charts, remember_backlog, remember_dip
from queuewatch.stream.watch.progress import has_ended, is_aftermath, is_news
from queuewatch.stream.watch.regimes import drop_evidence
from queuewatch.stream.watch.settling import follow_trend, is_coming_home, settle_in_time
from queuewatch.stream.watch.sizing import is_judged_now, time_at
from queuewatch.stream.watch.withholding import AFTERMATH, REPORTED, RETURNING

_HOVERING = 64  # Samples under a limit that end its incident, if the feed is often that high.
_PILED_UP, _DIPPED = Phase.PILED_UP.value, Phase.DIPPED.value


@routine
def _meet_backlog(
    watch: Record, backlog: Record, incident: Record, meter: Record, scratch: Record
) -> None:
    passes = backlog.ladder.last > watch.plan.max_length or meter.wait > watch.plan.max_wait
    if passes and not is_over_limit(incident):
        return  # The limit's own alarm follows, on this sample.
    news = is_news(watch, backlog, incident, meter)
    if news and (not incident.alarms or time_at(watch.plan, watch.index) > incident.told_at):
        describe_backlog(watch, backlog, incident, meter, scratch.finding)
        advance(incident, Evidence.BACKLOG.value, scratch.finding, scratch.findings)


@routine
def _close(watch: Record, backlog: Record, incident: Record, scratch: Record) -> None:
    """End an incident whose backlog or dip is over.

    A backlog that was mild, or that came after the charts' signal, may be part of a lasting change.
    There the charts have the last word.
    """
    dipped, rose = incident.phase == _DIPPED, watch.place == AWAY and watch.alarm.rising
    later = rose and not watch.seasonal and watch.alarm.index < backlog.first_began
    mild = incident.severity < CRITICAL or is_few_jobs(backlog.ladder, incident.course.peak)
    if (mild or later) and rose and not dipped:
        advance(incident, Evidence.EASED.value, scratch.finding, scratch.findings)
    else:
        describe_end(watch, backlog, incident, scratch.finding, CALM)
        advance(incident, Evidence.OVER.value, scratch.finding, scratch.findings)
        watch.withheld = AFTERMATH
        if dipped or not mild or watch.place == AWAY:
            drop_evidence(watch)
    if dipped:
        remember_dip(watch, backlog, scratch)
    elif incident.piled_up:
        remember_backlog(watch, backlog, scratch, incident)
        watch.recent_alarms += mild and not rose  # The promise is for all alarms together.


@routine
def _come_home(
    watch: Record, backlog: Record, incident: Record, scratch: Record, samples: int
) -> None:
    """End an incident whose change has been undone for so many samples."""
    finding = scratch.finding
    if is_coming_home(watch, backlog, incident):
        accept_level(watch, backlog)
    describe_end(watch, backlog, incident, finding, samples)
    if scratch.news == CAME_HOME:
        finding.wafm_after = scratch.signal.wafm_after
    advance(incident, Evidence.RETURN.value, finding, scratch.findings)


@routine
def _meet_news(
    watch: Record, backlog: Record, incident: Record, meter: Record, scratch: Record
) -> None:
    signal, finding = scratch.signal, scratch.finding
    if scratch.news == CAME_HOME:
        if event_for(incident, Evidence.RETURN.value) != SILENT:
            _come_home(watch, backlog, incident, scratch, watch.index - signal.change_index + 1)
        return
    falls_back = is_open(incident) and incident.latest.rising and not signal.rising
    if (falls_back and signal.after >= incident.usual) or is_coming_home(watch, backlog, incident):
        watch.history.withheld[place(watch.history, 0)] = RETURNING
    elif not incident.alarms or time_at(watch.plan, watch.index) > incident.told_at:
        describe_change(watch, backlog, incident, meter, signal, finding)
        evidence = Evidence.CHANGE if scratch.news == LEFT else Evidence.FURTHER_CHANGE
        advance(incident, evidence.value, finding, scratch.findings)


@linked_routine(WATCH, BACKLOG, INCIDENT, METER, SCRATCH, bool)
def decide(
    watch: Record, backlog: Record, incident: Record, meter: Record, scratch: Record, stepped: bool
) -> None:
    """Act on the latest sample. It has `stepped` if it added a step to the ring buffer."""
    stance, scratch.news = backlog.stance, NO_NEWS
    held = incident.phase in (_PILED_UP, _DIPPED)
    follow_backlog(watch, backlog, scratch, held, held and incident.piled_up)
    if is_coming_home(watch, backlog, incident):
        watch.withheld = watch.withheld or RETURNING
        if watch.index - backlog.began >= watch.plan.first_backlog:
            _come_home(watch, backlog, incident, scratch, int(watch.plan.first_backlog))
    elif backlog.stance == BEYOND:
        if incident.phase == _PILED_UP and stance == WITHIN:
            note_relapse(incident, watch.index - backlog.ended)
        _meet_backlog(watch, backlog, incident, meter, scratch)
    elif backlog.stance == BELOW and not is_open(incident):
        describe_dip(watch, backlog, incident, meter, scratch.finding)
        advance(incident, Evidence.DIP.value, scratch.finding, scratch.findings)
    elif incident.phase in (_PILED_UP, _DIPPED) and has_ended(watch, backlog, incident):
        _close(watch, backlog, incident, scratch)
    if is_open(incident):
        ladder = backlog.ladder
        follow_course(incident.course, ladder.last, ladder.usual, swing_of(ladder))
    reported = incident.phase == _PILED_UP and backlog.stance == BEYOND
    if reported:
        note_backlog(incident)
    watch.withheld = REPORTED if reported else watch.withheld or excuse_of(backlog)
    if stepped and is_judged_now(watch):
        if not watch.withheld and is_aftermath(watch, backlog, incident):
            watch.withheld = AFTERMATH
        refresh_bounds(watch, backlog)
        written = watch.history.written
        watch.negligible, watch.familiar, watch.erratic = advice_for_charts(watch, backlog)
        judge_window(watch, scratch)
        if scratch.news:
            _meet_news(watch, backlog, incident, meter, scratch)
        if watch.history.written > written:
            follow_trend(watch, backlog, incident, meter, scratch)
            settle_in_time(watch, backlog, incident, scratch)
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
