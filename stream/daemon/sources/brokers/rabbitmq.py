"""RabbitMQ, through its management API."""

import asyncio
from itertools import count
from typing import Any
from urllib.parse import quote

import msgspec

from queuewatch.stream.daemon.net.remote import Client, RemoteError
from queuewatch.stream.daemon.setup.brokers import RabbitMQ
from queuewatch.stream.daemon.setup.plan import Limits, Remote, Url
from queuewatch.stream.daemon.sources.brokers.contract import WRONG_LOGIN, Adapter, Reading

_PAGE_SIZE = 500  # The most that the server allows.
_COLUMNS = "vhost,name,type,messages,consumers,message_stats.publish,head_message_timestamp"
_NOT_THE_API = "is this the port of the management plugin, 15672 by default?"
# Publishers set the timestamp as they like. Only one that can be Unix seconds is believed.
_EARLIEST, _CLOCK_ERROR = 1e9, 60.0


class _Counters(msgspec.Struct):
    publish: float | None = None


class _Queue(msgspec.Struct):
    vhost: str
    name: str
    type: str = "classic"
    messages: float | None = None
    consumers: float | None = None
    # Erlang writes an empty table as a list, and an absent timestamp as null or as "".
    message_stats: _Counters | list[Any] | None = None
    head_message_timestamp: float | str | None = None


class _Page(msgspec.Struct):
    items: list[_Queue]
    page_count: int


def read_page(body: bytes, now: float) -> tuple[list[Reading], int]:
    """The queues on one page of `/api/queues`, and the number of pages."""
    try:
        page = msgspec.json.decode(body, type=_Page)
    except (msgspec.DecodeError, ValueError, RecursionError):
        raise RemoteError(f"the answer is not a list of queues: {_NOT_THE_API}") from None
    # A RabbitMQ stream keeps its messages after they are read, so its length is no backlog.
    readings = [_reading(queue, now) for queue in page.items if queue.type != "stream"]
    return readings, page.page_count if page.items else 0


def _reading(queue: _Queue, now: float) -> Reading:
    counters, stamp = queue.message_stats, queue.head_message_timestamp
    dated = isinstance(stamp, float) and _EARLIEST < stamp < now + _CLOCK_ERROR
    return Reading(
        f"{queue.vhost}/{queue.name}",
        queue.messages,
        # Completions are left to follow from this: `ack` misses rejected and expired messages.
        arrived=counters.publish if isinstance(counters, _Counters) else None,
        consumers=queue.consumers,
        age=max(0.0, now - float(stamp or 0)) if dated and queue.messages else None,
        problem="RabbitMQ has no statistics of it: is its node down, or are they turned off?",
    )


class RabbitMQAdapter(Adapter[RabbitMQ]):
    advice = "A user sees the virtual hosts in which it has permissions."

    def read(self, now: float) -> list[Reading]:
        try:
            return asyncio.run(self._read(now))
        except RemoteError as error:
            if error.status == 401:
                raise RemoteError(f"{WRONG_LOGIN}, or lacks the tag monitoring ({error})") from None
            if error.status == 404 or "broke off" in str(error):
                raise RemoteError(f"{error}: {_NOT_THE_API}") from None
            raise

    async def _read(self, now: float) -> list[Reading]:
        found: dict[str, Reading] = {}  # A queue made between two pages makes another repeat.
        async with Client(self._remote()) as client:
            for number in count(1):
                asked = {"page": number, "page_size": _PAGE_SIZE, "columns": _COLUMNS}
                try:
                    body = await client.get("api/queues", Limits().response_size, params=asked)
                except RemoteError as error:
                    if number > 1 and error.status == 400:  # Deletions took the last page away.
                        break
                    raise
                readings, pages = read_page(body, now)
                found |= {reading.queue: reading for reading in readings}
                if number >= pages:
                    break
        return list(found.values())

    def _remote(self) -> Remote:
        spec, url = self.spec, self.spec.url
        scheme, port = ("https", 15671) if url.scheme == "rabbitmqs" else ("http", 15672)
        host = url.hosts if ":" in url.hosts.rpartition("]")[2] else f"{url.hosts}:{port}"
        if not (spec.token or "authorization" in map(str.lower, spec.headers)):
            user, password = (quote(text or "guest", safe="") for text in spec.login())
            host = f"{user}:{password}@{host}"
        address = Url(f"{scheme}://{host}/{url.path}")
        return Remote(url=address, token=spec.token, headers=spec.headers, timeout=spec.timeout)
