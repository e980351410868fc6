"""Messages to Slack, Teams, e-mail and the many others that the Apprise library can reach."""

import asyncio
import logging
import re
import shlex
import sys
from collections.abc import Sequence
from typing import Any

from queuewatch.detectors.errors import InputError
from queuewatch.stream.daemon.incidents.ledger import BEGINS, Notice, severity_of
from queuewatch.stream.daemon.net.remote import RemoteError
from queuewatch.stream.daemon.setup.plan import Apprise, PagerDuty, Secret, SinkTable, Url
from queuewatch.stream.daemon.sinks.digest import digest
from queuewatch.stream.daemon.sinks.links import Links
from queuewatch.stream.daemon.sinks.outbox import Sink
from queuewatch.stream.events import Event

# Apprise's kinds of message, which set a colour or an icon, with the worst first.
_KINDS = {"critical": "failure", "warning": "warning", "info": "info", None: "success"}
# Some services read what is between these as a mention or a link, even in plain text.
_NO_MARKUP = str.maketrans("<>", "\u2039\u203a")
_LONGEST_TITLE = 100
# Characters that may come between a title and the body, or around the title.
_TITLE_MARKUP = 12


def open_service(url: str) -> Any:
    """Apprise, set up for one service. Nothing is sent."""
    try:
        import apprise
    except ImportError:
        command = shlex.join([sys.executable, "-m", "pip", "install", "apprise>=2.4"])
        raise InputError(f"the library Apprise is not installed. Run: {command}") from None
    logging.getLogger("apprise").propagate = False  # Its lines may quote the URL.
    asset = apprise.AppriseAsset(app_id="queuewatch", app_desc="queuewatch", http_redirects=False)
    service = apprise.Apprise(asset=asset)
    # With several services, the failure of one would repeat the message to all the others.
    if not service.add(url) or len(service) != 1:
        raise InputError("expected one URL that Apprise knows, such as slack://TOKEN/CHANNEL")
    return service


def as_own_sink(spec: SinkTable) -> SinkTable:
    """Apprise cannot resolve the pages that it opens at PagerDuty, so our sink takes those over."""
    if not isinstance(spec, Apprise):
        return spec
    if (plugin := open_service(spec.url.reveal())[0]).secure_protocol != "pagerduty":
        return spec
    shared = "name", "timeout", "group_wait", "min_severity", "match", "ignore", "match_labels"
    return PagerDuty(
        routing_key=Secret(plugin.integration_key),
        url=Url(f"https://events.{'eu.' * (plugin.region_name == 'eu')}pagerduty.com"),
        alerts=tuple(kind for kind in spec.events if kind in ("alarm", "stale", "stuck")),
        **{key: getattr(spec, key) for key in shared},
    )


class AppriseSink(Sink):
    """Apprise blocks while it sends, so it runs on a thread."""

    def __init__(self, spec: Apprise, links: Links) -> None:
        self.spec, self.batch = spec, sys.maxsize if spec.group_wait else 1
        self._service = open_service(spec.url.reveal())
        self._timeout, self._links = spec.timeout, links

    async def deliver(self, notices: Sequence[Notice]) -> None:
        await asyncio.to_thread(self._send, [notice.record.event for notice in notices])

    def _send(self, events: list[Event]) -> None:
        plugin = self._service[0]
        longest_title = min(_LONGEST_TITLE, plugin.title_maxlen or plugin.body_maxlen // 4)
        # Many services count the title against the body, or have it put there.
        room = plugin.body_maxlen - longest_title - _TITLE_MARKUP
        lines = [text.translate(_NO_MARKUP) for text in digest(events, self._links, room)]
        found = {severity_of(event) if event.type in BEGINS else None for event in events}
        with self._service.notify(
            title=lines[0].partition(": ")[0][:longest_title],
            body="\n".join(lines),
            body_format="text",
            notify_type=next(kind for severity, kind in _KINDS.items() if severity in found),
            timeout=self._timeout,
        ) as result:
            if result:
                return
            if result.timeout_count:
                raise RemoteError(f"no answer within {self._timeout:g}s")
            # Only the status is taken from what Apprise logged, since the rest may hold a secret.
            said = " ".join(entry.message for entry in result.logs())
            if status := re.search(r"error=([1-5]\d\d)\b", said):
                raise RemoteError(f"HTTP status {status[1]}", int(status[1]))
            raise RemoteError("Apprise could not deliver; `apprise -vv -b test URL` shows why")
