"""Events as alerts: firing, repeated while they last, and resolved."""

import time
from collections.abc import Sequence
from datetime import UTC, datetime

from queuewatch.stream.daemon.incidents.ledger import (
    UNHEARD,
    Incidents,
    Notice,
    rank_of,
    severity_of,
)
from queuewatch.stream.daemon.net.remote import Client
from queuewatch.stream.daemon.setup.plan import Alertmanager
from queuewatch.stream.daemon.sinks.links import Links
from queuewatch.stream.daemon.sinks.outbox import Sink
from queuewatch.stream.daemon.store.database import Record
from queuewatch.stream.durations import MINUTE
from queuewatch.stream.views import SEVERITIES

_PATH = "api/v2/alerts"
_NAMES = {"alarm": "QueueChanged", "stale": "QueueFeedStale", "stuck": "QueueFeedStuck"}
# An alert outlives this many missed repeats, and a restart of ours, before it lapses.
_MISSED_REPEATS = 4
_SHORTEST_LIFE = 5 * MINUTE


class AlertmanagerSink(Sink):
    """Alerts carry the daemon's times, not the samples': those may be of any year."""

    batch = 200

    def __init__(
        self, spec: Alertmanager, client: Client, incidents: Incidents, links: Links
    ) -> None:
        self.repeat, self.group_wait = spec.repeat, spec.group_wait
        self._spec, self._client, self._incidents, self._links = spec, client, incidents, links

    def wants(self, notice: Notice) -> bool:
        return self._fires(notice) or any(map(self._is_alert, notice.ends))

    async def deliver(self, notices: Sequence[Notice]) -> None:
        alerts = []
        for notice in notices:
            over = filter(self._is_alert, notice.ends)
            alerts += [self._alert(record, notice.record.raised) for record in over]
            if self._fires(notice):
                alerts.append(self._firing(notice.record))
        await self._client.post(_PATH, alerts)

    async def remind(self) -> None:
        """With nothing firing, an empty list still shows whether the server can be reached."""
        told = (incident.told for incident in self._incidents.open.values() if incident.told)
        firing = list(filter(self._is_alert, told))
        for start in range(0, len(firing) or 1, self.batch):
            alerts = list(map(self._firing, firing[start : start + self.batch]))
            await self._client.post(_PATH, alerts)

    def _is_alert(self, record: Record) -> bool:
        least = SEVERITIES.index(self._spec.min_severity)
        return record.event.type in self._spec.alerts and rank_of(record.event) >= least

    def _fires(self, notice: Notice) -> bool:
        return notice.rank != UNHEARD and self._is_alert(notice.record)

    def _firing(self, record: Record) -> dict[str, object]:
        life = max(_SHORTEST_LIFE, _MISSED_REPEATS * self._spec.repeat)
        return self._alert(record, time.time() + life)

    def _alert(self, record: Record, until: float) -> dict[str, object]:
        fields = {name: str(value) for name, value in record.event.to_dict().items()}
        # Labels are an alert's identity. With the id among them, each new alarm notifies anew.
        labels: dict[str, str] = {
            name: fields.pop(name) for name in ("stream", "direction", "cause") if name in fields
        }
        labels |= {"alertname": _NAMES[fields.pop("type")], "event_id": fields.pop("id")}
        severity, link = severity_of(record.event), self._links.stream(record.event.stream)
        own = {
            name: text.replace("{severity}", severity) for name, text in self._spec.labels.items()
        }
        return {
            "labels": {"severity": "warning", **own, **labels},
            "annotations": fields | ({"url": link} if link else {}),
            "startsAt": _stamp(max(0, min(record.raised, until))),
            "endsAt": _stamp(until),
            **({"generatorURL": link} if link else {}),
        }


def _stamp(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")
