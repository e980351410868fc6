"""A replayed stream's events, gathered into the rows of the report's table of incidents."""

import math
from dataclasses import dataclass

import numpy as np

from queuewatch.stream.daemon.sinks.digest import times_usual
from queuewatch.stream.events import Event
from queuewatch.stream.views import SEVERITIES
from queuewatch.web.section import Section

# The types of event that each type ends.
_ENDS = {"recovered": ["alarm"], "settled": ["alarm"], "resumed": ["stale", "stuck"]}
# Worst first. A feed that has gone quiet matters more than a harmless change.
_KINDS = "critical", "warning", "stale", "stuck", "info"


@dataclass(frozen=True)
class PastIncident:
    """`kind` is a severity, `stale` or `stuck`, and `event` the id of the last of its worst events.

    `end` is None if the recording ends first.
    """

    stream: str
    kind: str
    start: float
    end: float | None
    peak: float
    usual: float | None
    event: str
    summary: str


def by_badness(incidents: list[PastIncident]) -> list[PastIncident]:
    """By severity, and then by how many times its usual length the queue reached."""
    return sorted(
        incidents, key=lambda one: (_KINDS.index(one.kind), -times_usual(one.peak, one.usual))
    )


def past_incidents(section: Section) -> list[PastIncident]:
    """In order of their start. All the alarms up to a recovery are one incident."""
    found, unended = [], dict[str, list[Event]]()
    for event in sorted(section.events, key=lambda event: event.time):
        if event.type in _ENDS:
            ended = [unended.pop(kind) for kind in _ENDS[event.type] if kind in unended]
            found += [_gather(section, events, event.time) for events in ended]
        elif event.type != "recurring":
            earlier = unended.setdefault(event.type, [])
            if earlier and earlier[0].incident != event.incident:
                found.append(_gather(section, earlier, event.time))
                earlier.clear()
            earlier.append(event)
    found += [_gather(section, events, None) for events in unended.values()]
    return sorted(found, key=lambda incident: incident.start)


def _gather(section: Section, events: list[Event], end: float | None) -> PastIncident:
    first = events[0]
    worst = max(reversed(events), key=lambda event: SEVERITIES.index(event.severity or "warning"))
    start = first.time if first.change_time is None else first.change_time
    since = np.searchsorted(section.times, start)
    until = np.searchsorted(section.times, math.inf if end is None else end, side="right")
    peak = float(np.fmax.reduce(section.values[since:until], initial=math.nan))
    kind = (worst.severity or "warning") if first.type == "alarm" else first.type
    return PastIncident(section.name, kind, start, end, peak, first.before, worst.id, worst.summary)
