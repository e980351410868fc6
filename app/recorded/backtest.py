"""The pages that recorded samples raise under two configurations, and how they differ."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from queuewatch.stream.daemon.incidents.ledger import Incident, Incidents, incident_of, severity_of
from queuewatch.stream.daemon.setup.plan import PagerDuty, SinkTable
from queuewatch.stream.daemon.sinks.routing import raises
from queuewatch.stream.daemon.store.database import Record
from queuewatch.stream.events import Event


@dataclass(frozen=True)
class Page:
    """The first that a sink hears of an incident at one severity."""

    event: Event
    incident: Incident

    @property
    def kind(self) -> tuple[str, str, str]:
        return self.event.stream, self.event.type, severity_of(self.event)

    def overlaps(self, other: "Page") -> bool:
        firsts = (page.incident.first.event for page in (self, other))
        start = max(min(first.time, first.change_time or math.inf) for first in firsts)
        return all(start <= (page.incident.ended or math.inf) for page in (self, other))


@dataclass(frozen=True)
class Difference:
    """One sink's pages: how many there are now and would be, and those that differ.

    Each of `move` is a page as it is now, and as it would be.
    """

    sink: str
    before: int
    after: int
    come: list[Event]
    go: list[Event]
    move: list[tuple[Event, Event]]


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


def compare(sink: str, before: Sequence[Page], after: Sequence[Page]) -> Difference:
    """Two pages are the same if they are of one kind, and their incidents overlap in time."""
    unmatched = defaultdict[tuple[str, str, str], list[Page]](list)
    for page in after:
        unmatched[page.kind].append(page)
    go, move = [], []
    for old in before:
        alike = [page for page in unmatched[old.kind] if page.overlaps(old)]
        if not alike:
            go.append(old.event)
            continue
        new = min(alike, key=lambda page: abs(page.event.time - old.event.time))
        unmatched[old.kind].remove(new)
        if new.event.time != old.event.time:
            move.append((old.event, new.event))
    come = [page.event for rest in unmatched.values() for page in rest]
    return Difference(sink, len(before), len(after), sorted(come, key=lambda e: e.time), go, move)
