"""Groups of incidents as pages, through PagerDuty's Events API v2."""

import asyncio
import hashlib
import time
from collections import deque
from collections.abc import Sequence
from weakref import WeakSet

from queuewatch.stream.daemon.incidents.groups import Group
from queuewatch.stream.daemon.incidents.ledger import Incident, Incidents, Notice, severity_of
from queuewatch.stream.daemon.net.remote import Client
from queuewatch.stream.daemon.setup.plan import PagerDuty
from queuewatch.stream.daemon.sinks.digest import cut, plain
from queuewatch.stream.daemon.sinks.links import Links
from queuewatch.stream.daemon.sinks.outbox import Sink
from queuewatch.stream.daemon.sinks.routing import is_for, raises
from queuewatch.stream.durations import MINUTE
from queuewatch.stream.events import Event

_PATH = "v2/enqueue"
# PagerDuty takes 255 characters for a key. So many of its name keep it within as many bytes.
_LONGEST_NAME = 55
# And so many for a summary.
_LONGEST_TEXT = 1_024
# It allows about 120 calls a minute for each routing key.
_CALLS, _PERIOD = 100, MINUTE
# Seconds between looks for pages whose streams have been forgotten, and so will never recover.
_SWEEP = 10.0


class PagerDutySink(Sink):
    """A group is one page: triggered again as it gets worse, and resolved with its last end."""

    spec: PagerDuty
    client: Client

    def __init__(self, spec: PagerDuty, incidents: Incidents, links: Links) -> None:
        self.spec, self.client, self.repeat = spec, Client(spec), max(spec.group_wait, _SWEEP)
        self._incidents, self._links = incidents, links
        self._calls: deque[float] = deque(maxlen=_CALLS)
        self._resolved: WeakSet[Group] = WeakSet()
        # For each key that may be open: the rank of each trigger, and whether it was a victim's.
        forgotten = (one for one in incidents.ended.values() if one.ended is None)
        known = filter(self._is_paged, (*incidents.open.values(), *forgotten))
        self._pages: dict[str, set[tuple[int, bool]]] = {one.group.key: set() for one in known}

    async def deliver(self, notices: Sequence[Notice]) -> None:
        for notice in notices:
            if raises(self.spec, notice):
                await self._trigger(notice)
            for group in notice.left:
                members = (one for one in self._incidents.open.values() if one.group is group)
                if group not in self._resolved and not any(map(self._is_paged, members)):
                    await self._resolve(group.key)
                    self._resolved.add(group)

    async def remind(self) -> None:
        if self._pages:
            needed = {one.group.key for one in self._incidents.open.values() if self._is_paged(one)}
            for key in sorted(self._pages.keys() - needed):
                await self._resolve(key)

    def _is_paged(self, incident: Incident) -> bool:
        return bool(incident.told and incident.told.live and is_for(self.spec, incident.told))

    async def _trigger(self, notice: Notice) -> None:
        assert notice.group
        event, key = notice.record.event, notice.group.key
        said = self._pages.get(key, set())
        # A victim or a sibling adds nothing at the same severity. A lone queue's alarms all do.
        news = notice.rank, event.because is not None
        alone = notice.group.size == 1 and notice.ends
        if not alone and any(rank >= news[0] and victim <= news[1] for rank, victim in said):
            return
        link = self._links.stream(event.because or event.stream)
        links = [{"href": link, "text": "queuewatch"}] if link else []
        await self._post("trigger", key, payload=_payload(event), links=links)
        self._pages[key] = said | {news}
        self._resolved.discard(notice.group)

    async def _resolve(self, key: str) -> None:
        await self._post("resolve", key)
        self._pages.pop(key, None)

    async def _post(self, action: str, key: str, **more: object) -> None:
        if len(self._calls) == _CALLS:
            await asyncio.sleep(self._calls[0] + _PERIOD - time.monotonic())
        self._calls.append(time.monotonic())
        secret = self.spec.routing_key.reveal()
        document = {"routing_key": secret, "event_action": action, "dedup_key": _dedup_key(key)}
        await self.client.post(_PATH, document | more)


def _payload(event: Event) -> dict[str, object]:
    subject = f"{event.because} holds up {event.stream}" if event.because else event.stream
    return {
        "summary": cut(plain(f"{subject}: {event.summary}"), _LONGEST_TEXT),
        "source": cut(plain(event.because or event.stream), _LONGEST_TEXT),
        "severity": severity_of(event),
        "class": event.cause or event.type,
        "custom_details": event.to_dict(),
    }


def _dedup_key(key: str) -> str:
    """The group's key for people to read, and its hash, which no cutting can make ambiguous."""
    digest = hashlib.blake2b(key.encode(errors="replace"), digest_size=8).hexdigest()
    return f"{cut(plain(f'queuewatch/{key}'), _LONGEST_NAME)}/{digest}"
