"""From what RabbitMQ says of its queues to readings. Nothing here talks to a broker."""

from collections import deque
from collections.abc import Collection
from typing import Any

import msgspec

from queuewatch.stream.daemon.sources.brokers.ages import Arrivals, age_since
from queuewatch.stream.daemon.sources.brokers.contract import Reading

# Channels and queues report at different moments, so their counts agree only over this many polls.
_SKEW = 3


class Counters(msgspec.Struct):
    publish: float | None = None  # By channels, and so without what is dead-lettered to here.
    deliver_get: float | None = None
    redeliver: float = 0


class Queue(msgspec.Struct):
    vhost: str
    name: str
    type: str = "classic"
    messages: float | None = None
    messages_ready: float | None = None
    message_bytes_ready: float | None = None
    consumers: float | None = None
    # Erlang writes an empty table as a list, and an absent timestamp as null or as "".
    message_stats: Counters | list[Any] | None = None
    head_message_timestamp: float | str | None = None
    arguments: dict[str, Any] | list[Any] | None = None
    effective_policy_definition: dict[str, Any] | list[Any] | None = None

    @property
    def path(self) -> str:
        return f"{self.vhost}/{self.name}"

    @property
    def counters(self) -> Counters:
        return self.message_stats if isinstance(self.message_stats, Counters) else Counters()

    def text(self, key: str) -> str | None:
        """A setting. The queue's own argument wins over its policy."""
        return next((each for each in self._given(key) if isinstance(each, str)), None)

    def limit(self, key: str) -> float | None:
        """A limit. The lower of the two holds."""
        return min((it for it in self._given(key) if isinstance(it, int | float)), default=None)

    def _given(self, key: str) -> list[Any]:
        tables = (self.arguments, f"x-{key}"), (self.effective_policy_definition, key)
        return [table.get(name) for table, name in tables if isinstance(table, dict)]

    def reading(self, now: float) -> Reading:
        stamp = self.head_message_timestamp
        return Reading(
            self.path,
            self.messages,
            # Completions are left to follow from this: `ack` misses rejected messages.
            arrived=self.counters.publish,
            consumers=self.consumers,
            age=age_since(stamp, now) if isinstance(stamp, float) and self.messages else None,
            problem="RabbitMQ gives no length: is its node down?",
        )


class History:
    """Follows a queue that messages can enter or leave other than through a channel.

    Attributes:
        consumed: Whether anybody has been seen to read it.
    """

    def __init__(self) -> None:
        self.consumed = False
        self._counted = 0.0, 0.0  # Published and delivered, at the last poll.
        self._completed = self._lost = self._explained = 0.0
        self._missing: deque[float] = deque(maxlen=_SKEW)
        self._polls_at_limit = 0  # Still to come, in which what is missing counts as lost.
        self._arrivals = Arrivals()

    def read(
        self, queue: Queue, origins: Collection["History"], passes_on: bool, now: float, poll: float
    ) -> Reading:
        """`origins` dead-letter to this queue. With `passes_on`, it does so to another."""
        reading, counters = queue.reading(now), queue.counters
        reading = reading._replace(arrived=None) if origins else reading
        if reading.length is None or queue.consumers is None:
            return reading
        fed, ttl = bool(counters.publish), queue.limit("message-ttl")
        # A queue that somebody reads is still one of dead letters if it gets nothing else, unless
        # they come from a queue that only delays them.
        only_failures = not fed and all(origin.consumed for origin in origins)
        if origins and not (passes_on or queue.consumers) and (only_failures or not self.consumed):
            return Reading(reading.queue, reading.length, role="dead_letter")
        if passes_on and not self.consumed and (ttl is not None or (origins and not fed)):
            return Reading(reading.queue, reading.length)  # It holds messages until a retry is due.
        if counters.deliver_get is None and queue.consumers:  # Not every protocol is counted.
            return reading
        counted = counters.publish or 0, counters.deliver_get or 0
        if counted[0] < self._counted[0] or counted[1] < self._counted[1]:
            self._completed = self._polls_at_limit = 0
            self._missing.clear()
        in_hand = reading.length - (queue.messages_ready or 0)
        completed = max(self._completed, counted[1] - counters.redeliver - in_hand)
        idle, self._counted, self._completed = completed == self._completed, counted, completed
        reading = reading._replace(arrived=None if origins else counted[0], completed=completed)
        if origins or passes_on:  # What it drops is not known, or not lost.
            return reading
        return self._with_losses(reading, queue, idle, now, poll)

    def _with_losses(
        self, reading: Reading, queue: Queue, idle: bool, now: float, poll: float
    ) -> Reading:
        """RabbitMQ counts no drops. They are what goes missing while the queue is at a limit."""
        published, ready = self._counted[0], queue.messages_ready or 0
        size, ttl = queue.message_bytes_ready or 0, (queue.limit("message-ttl") or 0) / 1_000
        most, largest = queue.limit("max-length"), queue.limit("max-length-bytes")
        cap_used = max(ready / most if most else 0, size / largest if largest else 0)
        age = self._arrivals.age(now, published, published - ready)
        full = ready and largest and size + size / ready > largest
        expiring = ready and ttl and age >= ttl - 2 * poll and (idle or age >= 2 * poll)
        if cap_used >= 1 or full or expiring:
            self._polls_at_limit = 2 * _SKEW
        elif 0 < ttl <= _SKEW * poll and idle and not (reading.length or queue.consumers):
            self._polls_at_limit = max(1, self._polls_at_limit)  # No poll sees them wait.
        self._missing.append(published - self._completed - (reading.length or 0))
        missing = min(self._missing)
        if self._polls_at_limit and len(self._missing) > 1:
            self._polls_at_limit -= 1
            self._lost += max(0.0, missing - self._explained)
            missing = max(missing, self._explained)
        self._explained = missing
        ttl_used = age / ttl if ttl else None
        return reading._replace(lost=self._lost, ttl_used=ttl_used, cap_used=cap_used)
