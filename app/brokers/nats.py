"""NATS JetStream, through its monitoring port. It uses only what any package's adapter may."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import msgspec

from queuewatch.brokers import Adapter, Arrivals, Broker, Reading, RemoteError

# Without a limit, the server gives only the first 1,024 accounts.
_EVERYTHING = {"consumers": "true", "config": "true", "limit": 10**6}


class Nats(Broker, frozen=True, kw_only=True):
    kind = "nats"
    schemes = ("nats",)
    example = "nats://HOST:8222"
    several_hosts = True

    account: str = ""
    tls: bool = False


@dataclass(slots=True)
class _Consumer:
    """Counts what one consumer has taken and lost, from the steps between two polls."""

    last: tuple[int, int, int, int] | None = None
    taken: int = 0
    lost: int = 0
    arrivals: Arrivals = field(default_factory=Arrivals)

    def read(self, queue: str, stream: Any, consumer: Any, now: float, clock: datetime) -> Reading:
        limits, state, config = stream["config"], stream["state"], consumer["config"]
        unread, unacked = consumer["num_pending"], consumer["num_ack_pending"]
        sent, reached = (consumer["delivered"][key] for key in ("consumer_seq", "stream_seq"))
        removed = max(0, state["first_seq"] - 1)
        subjects = config.get("filter_subjects") or [config.get("filter_subject", ">")]
        reads_all = subjects in ([">"], limits.get("subjects"))
        if self.last is None or sent < self.last[0]:  # It is new, or has been made again.
            self.taken += unacked
        else:
            was_sent, had_reached, was_removed, was_unread = self.last
            # A message that is sent again does not move the consumer on in the stream.
            fresh = max(0, min(sent - was_sent, reached - had_reached))
            self.taken += fresh
            if removed > max(had_reached, was_removed):
                # Of a part of the subjects, only a fall shows how many went.
                gone = removed - max(had_reached, was_removed) if reads_all else was_unread - unread
                self.lost += max(0, gone - fresh)
        self.last = sent, reached, removed, unread
        length, arrived = unread + unacked, self.taken + self.lost + unread
        age = self.arrivals.age(now, arrived, arrived - length)
        if unread and reads_all and reached <= removed:
            oldest = datetime.fromisoformat(state["first_ts"])
            age = max(0.0, (clock - oldest).total_seconds())
        ttl, size = limits["max_age"] / 1e9, length * state["bytes"] / max(1, state["messages"])
        # A limit that is not set is -1.
        share = max(0.0, length / (limits["max_msgs"] or -1), size / (limits["max_bytes"] or -1))
        return Reading(
            queue,
            length,
            arrived=arrived,
            completed=self.taken - unacked,
            age=age,
            lost=self.lost,
            ttl_used=age / ttl if ttl else None,
            cap_used=share if reads_all and limits["discard"] == "old" else None,
        )


class NatsAdapter(Adapter[Nats]):
    table = Nats
    advice = "A stream shows once it has a durable consumer."
    wrong_port = "is this the monitoring port, often 8222?"

    def __init__(self, spec: Nats, known: Collection[str] = ()) -> None:
        super().__init__(spec)
        self._consumers: dict[tuple[str, str], _Consumer] = {}

    def read(self, now: float) -> list[Reading]:
        found: dict[tuple[str, str], Reading] = {}
        hosts, failures = self.spec.url.hosts.split(","), []
        for host in hosts:
            try:
                for key, reading in self._read_server(host, now):
                    if reading.length is not None or key not in found:
                        found[key] = reading
            except RemoteError as error:
                failures.append(error)
        if len(failures) == len(hosts):
            raise failures[0]
        for key in self._consumers.keys() - found.keys():
            if failures:
                found[key] = Reading(key[1], problem=str(failures[0]))
            else:
                del self._consumers[key]
        return list(found.values())

    def _read_server(self, host: str, now: float) -> Iterator[tuple[tuple[str, str], Reading]]:
        name = self._ask(host, "varz")["server_name"]
        page = self._ask(host, "jsz", **_EVERYTHING, acc=self.spec.account)
        clock = datetime.fromisoformat(page["now"])
        for account, stream, consumer in _durable(page.get("account_details", ())):
            queue = f"{stream['name']}/{consumer['name']}"
            leader = consumer.get("cluster", {}).get("leader")
            # Only the server that leads a consumer knows what it has yet to read.
            if leader == name or "meta_cluster" not in page:
                counts = self._consumers.setdefault((account, queue), _Consumer())
                yield (account, queue), counts.read(queue, stream, consumer, now, clock)
            else:
                problem = f"put its leader, {leader}, in the URL" if leader else "it has no leader"
                yield (account, queue), Reading(queue, problem=problem)

    def _ask(self, host: str, path: str, **params: object) -> dict[str, Any]:
        port = "" if ":" in host.rpartition("]")[2] else ":8222"
        url = f"{'https' if self.spec.tls else 'http'}://{host}{port}/{path}"
        try:
            return msgspec.json.decode(self.get(url, **params), type=dict[str, Any])
        except msgspec.DecodeError:
            raise RemoteError(f"the answer is not JetStream's: {self.wrong_port}") from None


def _durable(accounts: Any) -> Iterator[tuple[str, Any, Any]]:
    """The others belong to one connection, as the watchers of a key-value bucket do."""
    for account in accounts:
        for stream in account.get("stream_detail", ()):
            for consumer in stream.get("consumer_detail", ()):
                if consumer["config"].get("durable_name"):
                    yield account["name"], stream, consumer
