"""Incidents as the API gives them."""

import math
import time
from collections.abc import Iterable
from typing import Any

from msgspec.structs import asdict

from queuewatch.stream.daemon.desk import Desk
from queuewatch.stream.daemon.incidents.ledger import Incident, rank_of, severity_of
from queuewatch.stream.daemon.incidents.past import start_of
from queuewatch.stream.daemon.incidents.present import how_it_is
from queuewatch.stream.daemon.sinks.digest import times_usual
from queuewatch.stream.views import GAUGES, Overview

# The fields that an incident takes from its latest event.
_STATED = "stream", "type", "summary", "cause", "direction", "because", "labels", "lost", "lost_in"


class IncidentList:
    """Incidents, with their streams' figures at the moment of one overview."""

    def __init__(self, desk: Desk, overview: Overview) -> None:
        self._desk = desk
        self._places = {name: place for place, name in enumerate(overview.names)}
        self._columns = {"length": overview.last_value, **overview.gauges}

    def worst_first(self, incidents: Iterable[Incident]) -> list[Incident]:
        """Open ones by severity, then by how many times its usual length the queue is.

        A culprit comes before its victims. Those that are over follow, the latest first.
        """

        def badness(incident: Incident) -> tuple[float, ...]:
            event = incident.event
            if not incident.open:
                return 0, incident.ended or event.time
            excess = times_usual(self._figure(incident, "length"), self._figure(incident, "usual"))
            return 1, rank_of(event), event.type == "alarm", excess

        ranked = sorted(incidents, key=badness, reverse=True)
        victims: dict[str | None, int] = {}  # The place of each culprit's worst.
        for place, incident in enumerate(ranked):
            if incident.open:
                victims.setdefault(incident.event.because, place)
        places = [
            min(place, victims.get(each.event.stream, math.inf) - 0.5) if each.open else place
            for place, each in enumerate(ranked)
        ]
        return [ranked[place] for place in sorted(range(len(ranked)), key=places.__getitem__)]

    def entry(self, incident: Incident) -> dict[str, Any]:
        first, event = incident.first.event, incident.event
        silence = self._desk.silences.covering(event.stream, time.time())
        figures = {name: self._figure(incident, name) for name in ("length", "usual", *GAUGES)}
        ongoing = incident.open and event.type == "alarm"
        return {
            "id": incident.id,
            **{name: getattr(event, name) for name in _STATED},
            "severity": severity_of(event),
            "present": how_it_is(figures["length"], figures) if ongoing else None,
            "group": incident.group.id,
            "since": start_of(incident),
            "opened": first.time,
            "updated": event.time,
            "open": incident.open,
            "ended": incident.ended,
            "verdict": self._desk.verdict(incident),
            "acknowledged": self._desk.acknowledged(event),
            "notified": incident.told is not None,
            "silenced": silence is not None,
            "silence": silence and asdict(silence),
            **figures,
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
