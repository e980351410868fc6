"""Events as JSON for chat tools and other programs."""

import html
from collections.abc import Sequence

from queuewatch.stream.daemon.net.remote import Client
from queuewatch.stream.daemon.setup.plan import Webhook
from queuewatch.stream.daemon.sinks.notices import Notice
from queuewatch.stream.daemon.sinks.outbox import Sink
from queuewatch.stream.events import Event

# Discord refuses a longer message.
_DISCORD_LENGTH = 2_000
# A zero-width space after these keeps them from starting a mention or a link.
_DEFUSED = str.maketrans({"@": "@\u200b", "]": "]\u200b"})


class WebhookSink(Sink):
    """Posts one event at a time."""

    def __init__(self, spec: Webhook, client: Client) -> None:
        self._spec, self._client = spec, client

    def wants(self, notice: Notice) -> bool:
        return notice.record.event.type in self._spec.events

    async def deliver(self, notices: Sequence[Notice]) -> None:
        for notice in notices:
            await self._client.post("", self._document(notice.record.event))

    def _document(self, event: Event) -> dict[str, object]:
        """A stream's name comes from its sender, so it must not be able to summon a channel."""
        line = f"{event.type.capitalize()} on {event.stream}: {event.summary}"
        line = " ".join(line.split()).translate(_DEFUSED)
        if self._spec.format == "discord":
            return {"content": line[:_DISCORD_LENGTH], "allowed_mentions": {"parse": []}}
        text = {"text": html.escape(line, quote=False)}
        return {**text, **event.to_dict()} if self._spec.format == "event" else {**text}
