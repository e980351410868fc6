"""Events as JSON for chat tools and other programs."""

import html
import sys
from collections.abc import Sequence

from queuewatch.stream.daemon.incidents.ledger import Notice
from queuewatch.stream.daemon.net.remote import Client
from queuewatch.stream.daemon.setup.plan import Webhook
from queuewatch.stream.daemon.sinks.digest import digest
from queuewatch.stream.daemon.sinks.links import Links
from queuewatch.stream.daemon.sinks.outbox import Sink
from queuewatch.stream.events import Event

# Discord refuses a longer message.
_DISCORD_LENGTH = 2_000
# Events in one post: a few megabytes. A receiver that answers 413 is sent fewer.
_MOST_EVENTS = 5_000


class WebhookSink(Sink):
    """Posts one event at a time or, with `group_wait`, a digest and the list of its events."""

    spec: Webhook
    client: Client

    def __init__(self, spec: Webhook, links: Links) -> None:
        self.spec, self.client, self._links = spec, Client(spec), links
        if spec.group_wait:
            self.batch = _MOST_EVENTS if spec.format == "event" else sys.maxsize

    async def deliver(self, notices: Sequence[Notice]) -> None:
        await self.client.post("", self._document([notice.record.event for notice in notices]))

    def _document(self, events: list[Event]) -> dict[str, object]:
        room = _DISCORD_LENGTH if self.spec.format == "discord" else sys.maxsize
        text = "\n".join(digest(events, self._links, room))
        if self.spec.format == "discord":
            return {"content": text, "allowed_mentions": {"parse": []}}
        document: dict[str, object] = {"text": html.escape(text, quote=False)}
        if self.spec.format == "event":
            fields = list(map(self._fields, events))
            document |= {"events": fields} if self.group_wait else fields[0]
        return document

    def _fields(self, event: Event) -> dict[str, object]:
        link = self._links.stream(event.stream)
        return event.to_dict() | ({"url": link} if link else {})
