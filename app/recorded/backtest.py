"""The pages that recorded samples raise under two configurations, and how they differ."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

from queuewatch.stream.daemon.incidents.ledger import Incident, Incidents, incident_of, severity_of
from queuewatch.stream.daemon.incidents.past import end_of, start_of
from queuewatch.stream.daemon.setup.plan import PagerDuty, SinkTable
from queuewatch.stream.daemon.sinks.routing import raises
from queuewatch.stream.daemon.store.database import Record
from queuewatch.stream.events import Event


class Page(NamedTuple):
    """The first that a sink hears of an incident at one severity."""

    event: Event
    incident: Incident

    @property
    def kind(self) -> tuple[str, str, str]:
        return self.event.stream, self.event.type, severity_of(self.event)

    def overlaps(self, other: "Page") -> bool:
        both = self.incident, other.incident
        return max(map(start_of, both)) <= min(map(end_of, both))


def pages(events: Sequence[Event], sinks: Sequence[SinkTable]) -> dict[str, list[Page]]:
    """By the name of each sink, from events in order of time, as the daemon would route them."""
    incidents = Incidents()
    found: dict[str, dict[tuple[str, str], Page]] = {sink.name: {} for sink in sinks}
    for number, event in enumerate(events, 1):
        notice = incidents.follow(Record(number, event.time, True, event))
        for sink in sinks:
            if raises(sink, notice) and (incident := incidents.find(incident_of(event))):
                subject = incident.group.id if isinstance(sink, PagerDuty) else incident.id
                found[sink.name].setdefault((subject, severity_of(event)), Page(event, incident))
    return {name: list(each.values()) for name, each in found.items()}


def compare(before: Sequence[Page], after: Sequence[Page]) -> dict[str, Any]:
    """How many pages there are now and would be, and the events that come, go or move.

    Two pages are the same if they are of one kind, and their incidents overlap in time.
    """
    unmatched = defaultdict[tuple[str, str, str], dict[str, Page]](dict)
    for page in after:
        unmatched[page.kind][page.event.id] = page
    go, move = [], []
    for old in before:
        alike = (page.event for page in unmatched[old.kind].values() if page.overlaps(old))
        if new := min(alike, key=lambda event: abs(event.time - old.event.time), default=None):
            del unmatched[old.kind][new.id]
            if delay := new.time - old.event.time:
                move.append(new.to_dict() | {"moved_by": delay})
        else:
            go.append(old.event.to_dict())
    come = [page.event.to_dict() for page in after if page.event.id in unmatched[page.kind]]
    return {"before": len(before), "after": len(after), "come": come, "go": go, "move": move}
