"""From the kernels' findings to the events of a named stream."""

import hashlib
import math
from typing import Any

from queuewatch.stream.events import Event, Excused
from queuewatch.stream.views import SEVERITIES
from queuewatch.stream.watch.findings import ALARM, FIGURES, RECOVERED, SETTLED, TYPES, Finding
from queuewatch.stream.watch.phrases import Clock
from queuewatch.stream.watch.withholding import REASONS
from queuewatch.stream.watch.wording import describe

_SECONDS = Clock(timed=True)


def as_event(name: str, finding: Finding, shift: float) -> Event:
    """Times go back by `shift` to the sender's clock. Ids do not, since that clock may repeat."""
    kind: Any = TYPES[finding["type"]]
    fields, time = describe(finding, _SECONDS), round(finding["time"] - shift, 6)
    if "direction" in fields:
        fields["change_time"] = round(finding["change_time"] - shift, 6)
    if finding["type"] in (ALARM, RECOVERED, SETTLED):
        fields["incident"] = incident_id(name, finding["incident"])
    if finding["type"] == ALARM:
        fields["severity"] = SEVERITIES[finding["severity"]]
        fields |= {key: finding[key] for key in FIGURES if math.isfinite(finding[key])}
        if "extra_consumers" in fields:
            fields["extra_consumers"] = int(fields["extra_consumers"])
    identity = _identity(kind, round(finding["time"], 6), name)
    return Event(type=kind, id=identity, stream=name, time=time, **fields)


def as_excused(name: str, finding: Finding, shift: float) -> Excused:
    start, end = round(finding["change_time"] - shift, 6), round(finding["time"] - shift, 6)
    reason = REASONS[finding["cause"]]
    return Excused(stream=name, start=start, end=end, peak=finding["after"], reason=reason)


def incident_id(name: str, opened: float) -> str:
    """An incident has the id of its first alarm."""
    return _identity("alarm", round(float(opened), 6), name)


def _identity(kind: str, time: float, name: str) -> str:
    identity = f"{kind} {time!r} {name}".encode(errors="backslashreplace")
    return hashlib.blake2b(identity, digest_size=10).hexdigest()
