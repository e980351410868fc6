"""From the incidents' reports to the events of a named stream."""

import hashlib
import math
from typing import Any

from queuewatch.stream.events import Event, Excused
from queuewatch.stream.views import GAUGES, SEVERITIES
from queuewatch.stream.watch.reports import Report
from queuewatch.stream.watch.wording import describe


def as_event(name: str, report: Report, shift: float) -> Event:
    """Times go back by `shift` to the sender's clock. Ids do not, since that clock may repeat."""
    kind: Any = report.kind
    fields, now = describe(report), report.now
    if "direction" in fields:
        fields["change_time"] = round(report.since - shift, 6)
    if not math.isnan(report.incident):
        fields["incident"] = incident_id(name, report.incident)
    if kind == "alarm":
        figures = {key: getattr(now, key) for key in ("length", *GAUGES)}
        figures |= {key: getattr(report, key) for key in ("extra_capacity", "extra_consumers")}
        if report.number and report.cause != "dead_letters":
            figures["lost"] = report.number
        fields |= {key: figure for key, figure in figures.items() if math.isfinite(figure)}
        fields["severity"] = SEVERITIES[report.severity]
    identity = _identity(kind, round(now.time, 6), name)
    return Event(type=kind, id=identity, stream=name, time=round(now.time - shift, 6), **fields)


def as_excused(name: str, report: Report, shift: float) -> Excused:
    start, end = round(report.since - shift, 6), round(report.now.time - shift, 6)
    return Excused(stream=name, start=start, end=end, peak=report.after, reason=report.reason)


def incident_id(name: str, opened: float) -> str:
    """An incident has the id of its first alarm."""
    return _identity("alarm", round(float(opened), 6), name)


def _identity(kind: str, time: float, name: str) -> str:
    identity = f"{kind} {time!r} {name}".encode(errors="backslashreplace")
    return hashlib.blake2b(identity, digest_size=10).hexdigest()
