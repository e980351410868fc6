"""RabbitMQ, through its management API."""

from collections import defaultdict
from collections.abc import Collection
from itertools import count
from typing import TypeVar
from urllib.parse import quote

import msgspec

from queuewatch.stream.daemon.net.remote import RemoteError
from queuewatch.stream.daemon.setup.brokers import RabbitMQ
from queuewatch.stream.daemon.setup.plan import Remote, Url
from queuewatch.stream.daemon.sources.brokers.contract import WRONG_LOGIN, Adapter, Reading
from queuewatch.stream.daemon.sources.brokers.rabbitmq_queues import Counters, History, Queue

Shape = TypeVar("Shape")

_PAGE_SIZE = 500  # The most that the server allows.
_COLUMNS = ",".join(
    [name for name in Queue.__struct_fields__ if name != "message_stats"]
    + [f"message_stats.{name}" for name in Counters.__struct_fields__]
)
# These ask each queue itself, and so need no collector of metrics.
_LENGTHS_ONLY = {"disable_stats": "true", "enable_queue_totals": "true"}
_LIMITS = "message-ttl", "max-length", "max-length-bytes"
_NOT_THE_API = "is this the port of the management plugin, 15672 by default?"


class _Page(msgspec.Struct):
    items: list[Queue]
    page_count: int


class _Binding(msgspec.Struct):
    vhost: str
    source: str
    destination: str
    destination_type: str
    routing_key: str = ""


def read_page(body: bytes, now: float) -> tuple[list[Reading], int]:
    """The queues on one page of `/api/queues`, each by itself, and the number of pages."""
    page = _decode(body, _Page)
    return [queue.reading(now) for queue in page.items], page.page_count


def _decode(body: bytes, shape: type[Shape]) -> Shape:
    try:
        return msgspec.json.decode(body, type=shape)
    except (msgspec.DecodeError, ValueError, RecursionError):
        raise RemoteError(f"the answer is not a list of queues: {_NOT_THE_API}") from None


class RabbitMQAdapter(Adapter[RabbitMQ]):
    advice = "A user sees the virtual hosts in which it has permissions."
    wrong_port = _NOT_THE_API

    def __init__(self, spec: RabbitMQ, known: Collection[str] = ()) -> None:
        super().__init__(spec)
        self._histories: dict[str, History] = {}
        self._targets: dict[str, set[str]] = {}  # Where each queue's dead letters go.
        self._routed: object = None  # What the bindings were last asked about, and when.

    def read(self, now: float) -> list[Reading]:
        try:
            queues = self._list(now)
        except RemoteError as error:
            if error.status == 401:
                raise RemoteError(f"{WRONG_LOGIN}, or lacks the tag monitoring ({error})") from None
            raise
        self._route(queues, now)
        histories = self._histories = {at: self._histories.get(at) or History() for at in queues}
        origins = defaultdict(list)
        for path, queue in queues.items():
            histories[path].consumed |= bool(queue.consumers or queue.counters.deliver_get)
            for target in self._targets.get(path, ()):
                origins[target].append(histories[path])
        readings = []
        for path, queue in queues.items():
            if path in origins or any(queue.limit(key) is not None for key in _LIMITS):
                flow = origins[path], bool(self._targets.get(path))
                readings.append(histories[path].read(queue, *flow, now, self.spec.interval))
            else:
                readings.append(queue.reading(now))
        return readings

    def _list(self, now: float) -> dict[str, Queue]:
        found: dict[str, Queue] = {}  # A queue made between two pages makes another repeat.
        for number in count(1):
            asked = {"page": number, "page_size": _PAGE_SIZE, "columns": _COLUMNS}
            try:
                page = _decode(self._ask("queues", **asked), _Page)
                # A RabbitMQ stream keeps its messages once read, so its length is no backlog.
                found |= {queue.path: queue for queue in page.items if queue.type != "stream"}
                if bare := {queue.path: queue for queue in page.items if queue.messages is None}:
                    totals, _ = read_page(self._ask("queues", **asked, **_LENGTHS_ONLY), now)
                    for total in (each for each in totals if each.queue in bare):
                        queue = bare[total.queue]
                        queue.messages, queue.consumers = total.length, None
            except RemoteError as error:
                if number > 1 and error.status == 400:  # Deletions took the last page away.
                    break
                raise
            if number >= page.page_count or not page.items:
                break
        return found

    def _route(self, queues: dict[str, Queue], now: float) -> None:
        """Find where dead letters go. Bindings are asked for when queues change, or grow old."""
        routes = {
            path: (queue.vhost, exchange, queue.text("dead-letter-routing-key"))
            for path, queue in queues.items()
            if (exchange := queue.text("dead-letter-exchange")) is not None
        }
        if self._routed == (about := (routes, set(queues), now // (12 * self.spec.interval))):
            return
        bound = defaultdict(list)
        columns = ",".join(_Binding.__struct_fields__)
        body = self._ask("bindings", columns=columns) if routes else b"[]"
        for each in _decode(body, list[_Binding]):
            if each.destination_type == "queue":
                bound[each.vhost, each.source].append(each)
        self._targets, self._routed = {}, about
        for path, (vhost, exchange, key) in routes.items():
            bindings = bound[vhost, exchange]
            # With no key of its own, or with patterns, any binding of a named exchange may fit.
            fitting = [each for each in bindings if each.routing_key == key]
            fitting = fitting or (bindings if exchange else [])
            self._targets[path] = {f"{vhost}/{each.destination}" for each in fitting} - {path}

    def _ask(self, what: str, **params: object) -> bytes:
        spec, url = self.spec, self.spec.url
        scheme, port = ("https", 15671) if url.scheme == "rabbitmqs" else ("http", 15672)
        host = url.hosts if ":" in url.hosts.rpartition("]")[2] else f"{url.hosts}:{port}"
        if not (spec.token or "authorization" in map(str.lower, spec.headers)):
            user, password = (quote(text or "guest", safe="") for text in spec.login())
            host = f"{user}:{password}@{host}"
        return self.get(f"{scheme}://{host}/{url.path}".rstrip("/") + f"/api/{what}", **params)

    def _remote(self, url: Url) -> Remote:
        spec = self.spec
        return Remote(url=url, token=spec.token, headers=spec.headers, timeout=spec.timeout)
