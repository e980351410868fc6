"""The state machine of an incident. It alone makes alarms, and it alone writes to `INCIDENT`."""

import math
from enum import IntEnum

import numpy as np

from queuewatch.detectors.arrays import Record, record
from queuewatch.detectors.backlog.course import COURSE, begin_course
from queuewatch.detectors.compiled import routine
from queuewatch.detectors.copying import clear_record, copy_record
from queuewatch.stream.watch.findings import (
    ALARM,
    FINDING,
    RECOVERED,
    SETTLED,
    WARNING,
    report,
)


class Phase(IntEnum):
    CALM = 0
    CHANGED = 1  # The control charts have found a change.
    PILED_UP = 2  # There is a backlog, a flow has stopped, or a limit is passed.
    DIPPED = 3
    SETTLED = 4  # A change has become the new normal, and may yet be undone.


class Evidence(IntEnum):
    CHANGE = 0  # The charts have left the regime they knew.
    FURTHER_CHANGE = 1
    RETURN = 2  # The charts are back in it.
    BACKLOG = 3  # A backlog is new, or materially worse.
    DIP = 4
    OVER = 5  # The backlog or the dip has ended.
    EASED = 6  # So has the backlog, but the charts still find a change.
    LASTED = 7


MOST_TOLD = 3  # Alarms of one incident, after which a better cause is no reason for another.

_STRAIGHT_BACK = 64  # Samples within which a new backlog is probably the last one again.

SILENT = -1
_P, _E = Phase, Evidence

# Evidence that has no row here changes nothing.
TRANSITIONS = {
    (_P.CALM, _E.CHANGE): (_P.CHANGED, ALARM),
    (_P.CALM, _E.FURTHER_CHANGE): (_P.CHANGED, ALARM),
    (_P.CALM, _E.BACKLOG): (_P.PILED_UP, ALARM),
    (_P.CALM, _E.DIP): (_P.DIPPED, ALARM),
    (_P.CHANGED, _E.FURTHER_CHANGE): (_P.CHANGED, ALARM),
    (_P.CHANGED, _E.RETURN): (_P.CALM, RECOVERED),
    (_P.CHANGED, _E.BACKLOG): (_P.PILED_UP, ALARM),
    (_P.CHANGED, _E.LASTED): (_P.SETTLED, SETTLED),
    (_P.PILED_UP, _E.BACKLOG): (_P.PILED_UP, ALARM),
    (_P.PILED_UP, _E.OVER): (_P.CALM, RECOVERED),
    (_P.PILED_UP, _E.EASED): (_P.CHANGED, SILENT),
    (_P.PILED_UP, _E.LASTED): (_P.SETTLED, SETTLED),
    (_P.DIPPED, _E.FURTHER_CHANGE): (_P.DIPPED, ALARM),
    (_P.DIPPED, _E.BACKLOG): (_P.PILED_UP, ALARM),
    (_P.DIPPED, _E.OVER): (_P.CALM, RECOVERED),
    (_P.DIPPED, _E.LASTED): (_P.SETTLED, SETTLED),
    (_P.SETTLED, _E.CHANGE): (_P.CHANGED, ALARM),
    (_P.SETTLED, _E.RETURN): (_P.CALM, RECOVERED),
    (_P.SETTLED, _E.BACKLOG): (_P.PILED_UP, ALARM),
    (_P.SETTLED, _E.DIP): (_P.DIPPED, ALARM),
}
_TABLE = np.array([[TRANSITIONS.get((p, e), (p, SILENT)) for e in Evidence] for p in Phase], int)

INCIDENT = record(
    phase="u1",
    severity="u1",
    verdict="u1",
    alarms="i8",
    piled_up="?",  # It has had a backlog beyond the bounds of the ladder.
    opened="f8",  # The time of its first alarm, which names it.
    usual="f8",  # The level that it left.
    passed_at="f8",  # When a stated limit was last passed; NaN if none has been.
    patience="f8",  # Seconds for which the feed must then stay under it.
    linger="f8",  # Samples for which it stays open after its backlog, having come straight back.
    told_at="f8",  # The time of the stream's latest alarm, recovery or settling.
    told_index="i8",
    latest=FINDING,  # Its latest alarm.
    course=COURSE,
)


@routine
def is_open(incident: Record) -> bool:
    return bool(incident.phase != Phase.CALM.value and incident.phase != Phase.SETTLED.value)


@routine
def event_for(incident: Record, evidence: int) -> int:
    """The type of event that this evidence would raise."""
    return int(_TABLE[incident.phase, evidence, 1])


@routine
def advance(incident: Record, evidence: int, finding: Record, findings: Record) -> None:
    """Follow the table. `finding` describes the evidence, and is reported if the table says so."""
    kind = event_for(incident, evidence)
    if kind == ALARM and not is_open(incident):
        _open(incident, finding)
    incident.phase = _TABLE[incident.phase, evidence, 0]
    if incident.phase == Phase.CHANGED.value:  # A backlog that has eased is critical no more.
        incident.severity = min(incident.severity, WARNING)
    if kind == SILENT:
        return
    finding.incident = incident.opened
    if kind == ALARM:
        incident.severity = finding.severity = max(finding.severity, incident.severity)
        incident.alarms += 1
        copy_record(incident.latest, finding)
        begin_course(incident.course, finding.length)
    incident.told_at, incident.told_index = finding.time, finding.index
    report(findings, finding, kind)


@routine
def note_passing(incident: Record, time: float, patience: float) -> None:
    """A limit is passed. A feed that hovers there must stay under it for longer each time."""
    gap = time - incident.passed_at
    incident.patience = max(incident.patience, patience, 4 * gap if gap > 0 else 0.0)
    incident.passed_at = time if not gap < 0 else incident.passed_at


@routine
def note_backlog(incident: Record) -> None:
    incident.piled_up = True


@routine
def note_relapse(incident: Record, gap: float) -> None:
    """A backlog is back after `gap` samples. If that is soon, its next end is doubted longer."""
    if gap <= _STRAIGHT_BACK:
        incident.linger = max(incident.linger, 2 * gap)


@routine
def is_over_limit(incident: Record) -> bool:
    return bool(is_open(incident) and not math.isnan(incident.passed_at))


@routine
def _open(incident: Record, finding: Record) -> None:
    if incident.alarms:  # Nothing began before the last incident ended.
        finding.change_time = max(finding.change_time, incident.told_at)
        finding.change_index = max(finding.change_index, incident.told_index)
    gap = finding.index - incident.told_index if incident.piled_up else math.inf
    clear_record(incident)
    incident.course.last = finding.before
    note_relapse(incident, gap)
    incident.opened, incident.usual, incident.passed_at = finding.time, finding.before, math.nan
