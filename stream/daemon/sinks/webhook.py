"""Events as JSON for chat tools and other programs."""

import html
import sys
from collections.abc import Sequence

from queuewatch.stream.daemon.incidents.ledger import Notice
from queuewatch.stream.daemon.net.remote import Client
from queuewatch.stream.daemon.setup.plan import Webhook
from queuewatch.stream.daemon.sinks.chat import ChatSink
from queuewatch.stream.daemon.sinks.digest import cut, digest, line
from queuewatch.stream.daemon.sinks.links import Links
from queuewatch.stream.events import Event

# Discord refuses a longer message.
_DISCORD_LENGTH = 2_000
# Events in one post: a few megabytes. A receiver that answers 413 is sent fewer.
_MOST_EVENTS = 5_000


class WebhookSink(ChatSink):
    """Posts one event at a time or, with `group_wait`, a digest and the list of its events."""

    def __init__(self, spec: Webhook, client: Client, links: Links) -> None:
        super().__init__(spec)
        if spec.format == "event":
            self.batch = min(self.batch, _MOST_EVENTS)
        self._format, self._client, self._links = spec.format, client, links

    async def deliver(self, notices: Sequence[Notice]) -> None:
        await self._client.post("", self._document([notice.record.event for notice in notices]))

    def _document(self, events: list[Event]) -> dict[str, object]:
        room = _DISCORD_LENGTH if self._format == "discord" else sys.maxsize
        if self.group_wait:
            text = "\n".join(digest(events, self._links, room))
        else:
            text = f"{line(events[0])} {self._links.stream(events[0].stream)}".rstrip()
        if self._format == "discord":
            return {"content": cut(text, room), "allowed_mentions": {"parse": []}}
        document: dict[str, object] = {"text": html.escape(text, quote=False)}
        if self._format == "event":
            fields = list(map(self._fields, events))
            document |= {"events": fields} if self.group_wait else fields[0]
        return document

    def _fields(self, event: Event) -> dict[str, object]:
        link = self._links.stream(event.stream)
        return event.to_dict() | ({"url": link} if link else {})
