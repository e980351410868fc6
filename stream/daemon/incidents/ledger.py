"""The incidents, and what the sinks have been told of each.

All of it follows from the stored history, so it needs no storing of its own, and after a crash
every sink is offered exactly what it would have been offered before.
"""

from collections import OrderedDict
from collections.abc import Container
from dataclasses import dataclass
from typing import NamedTuple

from queuewatch.stream.daemon.incidents.groups import Group, Groups, kind_of
from queuewatch.stream.daemon.store.database import Record
from queuewatch.stream.events import Event, Severity
from queuewatch.stream.views import SEVERITIES

# The types of event that begin an incident, and those that each type ends.
BEGINS = ("alarm", "stale", "stuck")
ENDS = {
    "alarm": ("alarm",),
    "recovered": ("alarm",),
    "settled": ("alarm",),
    "stale": ("stale", "stuck"),
    "stuck": ("stale", "stuck"),
    "resumed": ("stale", "stuck"),
}
# This many incidents that are over can still be given a verdict.
MOST_ENDED = 10_000
# The rank of a notice that no sink is to hear.
UNHEARD = -1
# Once so many of a group are known to be this severe, it is one fault, and the rest are no news.
FLOOD = 10
# An alarm with one of these causes is news even if its incident was critical before.
_HARMS = ("over_limit", "messages_lost")


def severity_of(event: Event) -> Severity:
    """A silent or frozen feed is a warning, and so is an alarm from before there was a choice."""
    return event.severity or "warning"


def rank_of(event: Event) -> int:
    return SEVERITIES.index(severity_of(event))


def incident_of(event: Event) -> str:
    """The id of the incident that `event` opens or escalates."""
    return event.incident if event.type == "alarm" and event.incident else event.id


class Notice(NamedTuple):
    """An event on its way to the sinks.

    Attributes:
        ends: The events, already told, that this one ends or replaces.
        rank: A sink hears of it if its `min_severity` is at most this place in `SEVERITIES`.
        can_wait: Whether it is a further alarm of the same severity, one more of a `FLOOD`, or
            the end of an incident whose group goes on. More of its kind are then likely to follow.
        group, left: The group of the incident that it tells of, and those that one has just left.
    """

    record: Record
    ends: tuple[Record, ...] = ()
    rank: int = UNHEARD
    can_wait: bool = False
    group: Group | None = None
    left: tuple[Group, ...] = ()


@dataclass
class Incident:
    """A stream's alarm with its escalations, or a spell of being stale or stuck.

    Attributes:
        first, latest: Its first and its latest event that is not its end.
        told: The latest of them that was not held back.
        told_rank: The highest rank among those.
        ended: The samples' time of its end, if an event ended it.
    """

    id: str
    group: Group
    first: Record
    latest: Record
    told: Record | None = None
    told_rank: int = UNHEARD
    open: bool = True
    ended: float | None = None

    @property
    def event(self) -> Event:
        return self.latest.event

    @property
    def withheld(self) -> bool:
        return self.told is not self.latest


class Incidents:
    """Follows the history, one record at a time.

    Attributes:
        open: By stream and `kind_of`.
        ended: By id, in the order of ending.
    """

    def __init__(self) -> None:
        self.open: dict[tuple[str, str], Incident] = {}
        self.ended: OrderedDict[str, Incident] = OrderedDict()
        self._open_by_id: dict[str, Incident] = {}
        self._groups = Groups()

    def find(self, incident: str) -> Incident | None:
        return self._open_by_id.get(incident) or self.ended.get(incident)

    def follow(self, record: Record) -> Notice:
        event = record.event
        kind = kind_of(event)
        incident = self.open.get((event.stream, kind))
        if record.handling == "late":
            if incident and incident.withheld and incident.event.id == event.id:
                return self._tell(incident, record)
            return Notice(record)  # Something newer has overtaken it.
        if incident and incident.id == incident_of(event):
            return self._tell(incident, record)

        keys = [(event.stream, other) for other in ENDS.get(kind, (kind,))]
        over = [self._close(key, event.time) for key in keys if key in self.open]
        ends = tuple(incident.told for incident in over if incident.told)
        left = tuple(incident.group for incident in over if incident.told)
        if event.type in BEGINS:
            return self._tell(self._begin(record), record)._replace(ends=ends, left=left)
        if over:  # Whoever heard of an incident hears of its end, even during a silence.
            return Notice(record, ends, over[0].told_rank, over[0].group.size > 0, left=left)
        if record.handling == "held":
            return Notice(record)
        # `recurring` is for any sink that asks. The end of an unknown incident is of no weight.
        return Notice(record, rank=0 if event.type in ENDS else len(SEVERITIES) - 1)

    def keep(self, streams: Container[str]) -> None:
        """Close, without an event, the incidents of all other streams, but for forecasts."""
        for key in [key for key in self.open if key[0] not in streams and key[1] != "capacity"]:
            self._close(key, None)

    def _begin(self, record: Record) -> Incident:
        event, name = record.event, incident_of(record.event)
        incident = Incident(name, self._groups.join(name, event), record, record)
        self.open[event.stream, kind_of(event)] = self._open_by_id[name] = incident
        self.ended.pop(name, None)
        return incident

    def _tell(self, incident: Incident, record: Record) -> Notice:
        event, last, group = record.event, (incident.told or incident.latest).event, incident.group
        incident.latest = record
        if record.handling == "held" and incident.told:
            return Notice(record)  # It stays in the group under which the sinks know it.
        if moves := event.because != last.because:
            self._groups.leave(group)
            incident.group = self._groups.join(event.id, event)
        if record.handling == "held":
            return Notice(record)
        rank, harm = rank_of(event), event.cause if event.cause in _HARMS else None
        own_fault = moves and not event.because
        is_news = rank > incident.told_rank or own_fault or harm not in (None, last.cause)
        can_wait = not is_news or incident.group.told[rank, harm] >= FLOOD
        ends, left = (incident.told,) if incident.told else (), (group,) if moves else ()
        incident.group.told[rank, harm] += is_news
        incident.told, incident.told_rank = record, max(rank, incident.told_rank)
        return Notice(record, ends, rank, can_wait, incident.group, left if ends else ())

    def _close(self, key: tuple[str, str], time: float | None) -> Incident:
        incident = self.open.pop(key)
        self._open_by_id.pop(incident.id, None)
        incident.open, incident.ended = False, time
        self._groups.leave(incident.group)
        self.ended[incident.id] = incident
        if len(self.ended) > MOST_ENDED:
            self.ended.popitem(last=False)
        return incident
