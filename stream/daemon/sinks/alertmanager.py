"""Events as alerts: firing, repeated while they last, and resolved."""

import time
from collections.abc import Sequence
from datetime import UTC, datetime

from queuewatch.stream.daemon.incidents.groups import kind_of
from queuewatch.stream.daemon.incidents.ledger import Incidents, Notice, severity_of
from queuewatch.stream.daemon.net.remote import Client
from queuewatch.stream.daemon.setup.plan import Alertmanager
from queuewatch.stream.daemon.sinks.links import Links
from queuewatch.stream.daemon.sinks.outbox import Sink
from queuewatch.stream.daemon.sinks.routing import is_for, raises
from queuewatch.stream.daemon.store.database import Record
from queuewatch.stream.durations import MINUTE
from queuewatch.stream.fleet.names import family_of

_PATH = "api/v2/alerts"
_NAMES = {
    "alarm": "QueueChanged",
    "stale": "QueueFeedStale",
    "stuck": "QueueFeedStuck",
    "capacity": "QueueFilling",
}
# An alert outlives this many missed repeats, and a restart of ours, before it lapses.
_MISSED_REPEATS = 4
_SHORTEST_LIFE = 5 * MINUTE


class AlertmanagerSink(Sink):
    """Alerts carry the daemon's times, not the samples': those may be of any year."""

    spec: Alertmanager
    client: Client
    batch = 200

    def __init__(self, spec: Alertmanager, incidents: Incidents, links: Links) -> None:
        self.spec, self.client, self.repeat = spec, Client(spec), spec.repeat
        self._incidents, self._links = incidents, links

    async def deliver(self, notices: Sequence[Notice]) -> None:
        alerts = []
        for notice in notices:
            # The other of a pair may still be firing, so an alert is left to lapse.
            over = (told for told in notice.ends if is_for(self.spec, told) and not self.spec.pair)
            alerts += [self._alert(record, notice.record.raised) for record in over]
            if raises(self.spec, notice):
                alerts.append(self._firing(notice.record))
        await self.client.post(_PATH, alerts)

    async def remind(self) -> None:
        """With nothing firing, an empty list still shows whether the server can be reached."""
        told = (incident.told for incident in self._incidents.open.values() if incident.told)
        firing = [record for record in told if is_for(self.spec, record)]
        for start in range(0, len(firing) or 1, self.batch):
            alerts = list(map(self._firing, firing[start : start + self.batch]))
            await self.client.post(_PATH, alerts)

    def _firing(self, record: Record) -> dict[str, object]:
        life = max(0 if self.spec.pair else _SHORTEST_LIFE, _MISSED_REPEATS * self.spec.repeat)
        return self._alert(record, time.time() + life)

    def _alert(self, record: Record, until: float) -> dict[str, object]:
        event = record.event
        fields = {name: str(value) for name, value in event.to_dict().items() if name != "labels"}
        del fields["type"]
        fields["event_id"] = fields.pop("id")
        # Labels are an alert's identity. With the id among them, each new alarm notifies anew.
        # Two daemons agree on nothing but the stream.
        identity = ("stream",) if self.spec.pair else ("stream", "direction", "cause", "event_id")
        labels = {name: fields.pop(name) for name in identity if name in fields}
        labels["alertname"] = _NAMES[kind_of(event)]
        severity, culprit = severity_of(event), family_of(event.because or event.stream)
        own = {
            name: text.replace("{severity}", severity).replace("{culprit}", culprit)
            for name, text in self.spec.labels.items()
        }
        link = self._links.stream(event.stream)
        return {
            "labels": {"severity": "warning", **own, **(event.labels or {}), **labels},
            "annotations": fields | ({"url": link} if link else {}),
            "startsAt": _stamp(max(0, min(record.raised, until))),
            "endsAt": _stamp(until),
            **({"generatorURL": link} if link else {}),
        }


def _stamp(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")
