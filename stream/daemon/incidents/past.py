"""The incidents in a list of events, and when each began and ended."""

import math
from collections.abc import Iterable

from queuewatch.stream.daemon.incidents.ledger import Incident, Incidents
from queuewatch.stream.daemon.store.database import Record
from queuewatch.stream.events import Event


def incidents_of(events: Iterable[Event]) -> list[Incident]:
    """The incidents that a daemon's ledger makes of these events, in order of opening."""
    ledger, found = Incidents(), {}
    for number, event in enumerate(sorted(events, key=lambda event: event.time)):
        ledger.follow(Record(number, event.time, False, event))
        if incident := ledger.open.get((event.stream, event.type)):
            found[incident.id] = incident
    return list(found.values())


def start_of(incident: Incident) -> float:
    first = incident.first.event
    return first.time if first.change_time is None else first.change_time


def end_of(incident: Incident) -> float:
    """Infinity while it is open. One whose stream was forgotten ends with its last event."""
    if incident.open:
        return math.inf
    return incident.event.time if incident.ended is None else incident.ended
