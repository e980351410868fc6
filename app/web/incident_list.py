"""Incidents and silences as the API gives them."""

import math
import time
from collections.abc import Iterable
from typing import Any

import msgspec

from queuewatch.stream.daemon.desk import Desk
from queuewatch.stream.daemon.incidents.ledger import Incident, rank_of, severity_of
from queuewatch.stream.daemon.sinks.digest import times_usual
from queuewatch.stream.daemon.store.answers import Silence
from queuewatch.stream.views import GAUGES, Overview


class IncidentList:
    """Incidents, with their streams' figures at the moment of one overview."""

    def __init__(self, desk: Desk, overview: Overview) -> None:
        self._desk = desk
        self._places = {name: place for place, name in enumerate(overview.names)}
        self._columns = {"length": overview.last_value, **overview.gauges}

    def worst_first(self, incidents: Iterable[Incident]) -> list[Incident]:
        """Open ones by severity, then by how many times its usual length the queue is.

        Those that are over follow, the latest first.
        """

        def badness(incident: Incident) -> tuple[float, ...]:
            event = incident.event
            if not incident.open:
                return 0, incident.ended or event.time
            excess = times_usual(self._figure(incident, "length"), self._figure(incident, "usual"))
            return 1, rank_of(event), event.type == "alarm", excess

        return sorted(incidents, key=badness, reverse=True)

    def entry(self, incident: Incident) -> dict[str, Any]:
        first, event = incident.first.event, incident.event
        silence = self._desk.silences.covering(event.stream, time.time())
        return {
            "id": incident.id,
            "stream": event.stream,
            "severity": severity_of(event),
            "summary": event.summary,
            "group": incident.group.id,
            "type": event.type,
            "cause": event.cause,
            "direction": event.direction,
            "since": first.time if first.change_time is None else first.change_time,
            "opened": first.time,
            "updated": event.time,
            "open": incident.open,
            "ended": incident.ended,
            "verdict": self._desk.verdict(incident),
            "acknowledged": self._desk.acknowledged(event),
            "silenced": silence is not None,
            "silence": silence and silence_entry(silence),
            **{name: self._figure(incident, name) for name in ("length", "usual", *GAUGES)},
        }

    def _figure(self, incident: Incident, name: str) -> float | None:
        """The stream's own while the incident is open, and otherwise that of the last alarm."""
        place = self._places.get(incident.event.stream)
        if incident.open and place is not None and name in self._columns:
            if math.isfinite(value := float(self._columns[name][place])):
                return value
            if name != "usual":
                return None
        stated: float | None = getattr(incident.event, "before" if name == "usual" else name)
        return stated


def silence_entry(silence: Silence) -> dict[str, Any]:
    return msgspec.structs.asdict(silence)
