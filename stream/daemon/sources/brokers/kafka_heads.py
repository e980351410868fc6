"""Looking at the message that a group stands before: is there one at all, and how old is it?"""

import time
from collections.abc import Mapping
from typing import Any

from confluent_kafka import Consumer, KafkaError, TopicPartition

from queuewatch.stream.daemon.sources.brokers.kafka_lag import Head

Place = tuple[str, int]  # A topic and a partition.
Position = tuple[Place, int]

# Partitions that are looked at in one poll.
_MOST = 100
# It is assigned partitions by hand and commits nothing, so the broker never knows of this group.
_SETTINGS = {
    "group.id": "queuewatch",
    "enable.auto.commit": False,
    "enable.partition.eof": True,
    "isolation.level": "read_committed",
    "auto.offset.reset": "error",
    "fetch.wait.max.ms": 10,
    "max.partition.fetch.bytes": 4_096,
    "queued.min.messages": 1,
    "fetch.queue.backoff.ms": 10,
}


class Heads:
    """Fetches from each position once, and only where a group has stood since the last poll."""

    def __init__(self, settings: Mapping[str, Any], timeout: float) -> None:
        self._settings, self._timeout = settings, timeout
        self._consumer: Any = None
        self._heads: dict[Position, Head | None] | None = None
        self._forbidden: set[str] = set()  # Topics.

    def look(self, ends: Mapping[Position, int]) -> Mapping[Position, Head | None]:
        """The heads that are known of these positions, each of which is before its log's end."""
        before = dict.fromkeys(ends) if self._heads is None else self._heads
        heads = self._heads = {position: before.get(position) for position in ends}
        due: dict[Place, int] = {}
        for position in sorted(ends.keys() & before.keys(), key=lambda at: ends[at] - at[1]):
            (place, offset), head = position, heads[position]
            unsure = head is None or (head.time is None and head.offset < ends[position])
            if unsure and place[0] not in self._forbidden and len(due) < _MOST:
                due.setdefault(place, offset)
        heads |= self._fetch(due) if due else {}
        return heads

    def close(self) -> None:
        if self._consumer is not None:
            self._consumer.close()
            self._consumer = None

    def _fetch(self, due: dict[Place, int]) -> dict[Position, Head]:
        if self._consumer is None:
            self._consumer = Consumer({**self._settings, **_SETTINGS})
        consumer, found = self._consumer, {}
        consumer.assign([TopicPartition(*place, offset) for place, offset in due.items()])
        deadline = time.monotonic() + self._timeout
        while due and (left := deadline - time.monotonic()) > 0:
            message = consumer.poll(left)
            if message is None or (place := (message.topic(), message.partition())) not in due:
                continue
            position, error = (place, due.pop(place)), message.error()
            consumer.incremental_unassign([TopicPartition(*place)])
            if not error:
                stamp = message.timestamp()[1] / 1_000
                found[position] = Head(message.offset(), stamp if stamp > 0 else time.time())
            elif error.code() == KafkaError._PARTITION_EOF:
                found[position] = Head(message.offset())
            elif error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
                self._forbidden.add(place[0])
        consumer.unassign()
        return found
