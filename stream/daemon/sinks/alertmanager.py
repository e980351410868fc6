"""Events as alerts: firing, repeated while they last, and resolved."""

import time
from collections.abc import Sequence
from datetime import UTC, datetime

from queuewatch.stream.daemon.net.remote import Client
from queuewatch.stream.daemon.setup.plan import Alertmanager
from queuewatch.stream.daemon.sinks.notices import Incidents, Notice
from queuewatch.stream.daemon.sinks.outbox import Sink
from queuewatch.stream.daemon.store.database import Record
from queuewatch.stream.durations import MINUTE

_PATH = "api/v2/alerts"
_NAMES = {"alarm": "QueueChanged", "stale": "QueueFeedStale", "stuck": "QueueFeedStuck"}
# An alert outlives this many missed repeats, and a restart of ours, before it lapses.
_MISSED_REPEATS = 4
_SHORTEST_LIFE = 5 * MINUTE


class AlertmanagerSink(Sink):
    """Alerts carry the daemon's times, not the samples': those may be of any year."""

    batch = 200

    def __init__(self, spec: Alertmanager, client: Client, incidents: Incidents) -> None:
        self.repeat = spec.repeat
        self._spec, self._client, self._incidents = spec, client, incidents

    def wants(self, notice: Notice) -> bool:
        return any(map(self._is_alert, (notice.record, *notice.ends)))

    async def deliver(self, notices: Sequence[Notice]) -> None:
        alerts = []
        for record, ends in notices:
            alerts += [self._alert(ended, record.raised) for ended in ends if self._is_alert(ended)]
            if self._is_alert(record):
                alerts.append(self._firing(record))
        await self._client.post(_PATH, alerts)

    async def remind(self) -> None:
        """With nothing firing, an empty list still shows whether the server can be reached."""
        firing = list(filter(self._is_alert, self._incidents.open.values()))
        for start in range(0, len(firing) or 1, self.batch):
            alerts = list(map(self._firing, firing[start : start + self.batch]))
            await self._client.post(_PATH, alerts)

    def _is_alert(self, record: Record) -> bool:
        return record.event.type in self._spec.alerts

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
        return {
            "labels": {"severity": "warning", **self._spec.labels, **labels},
            "annotations": fields,
            "startsAt": _stamp(max(0, min(record.raised, until))),
            "endsAt": _stamp(until),
        }


def _stamp(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")
