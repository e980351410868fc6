"""What a stream's name, and its table in the configuration, say of its place in the fleet."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache

from queuewatch.stream.events import Event


@dataclass(frozen=True)
class Profile:
    """A stream's labels, and the patterns of the streams that its consumers produce to."""

    labels: tuple[tuple[str, str], ...] = ()
    feeds: tuple[str, ...] = ()

    def label(self, event: Event) -> Event:
        return replace(event, labels=dict(self.labels)) if self.labels else event


@lru_cache(2**16)
def family_of(name: str) -> str:
    """What siblings share: the name without its numbers. A topic is one with its partitions.

    >>> [family_of(name) for name in ("kafka/bill/orders/17", "kafka/bill/orders", "shard-3.mail")]
    ['kafka/bill/orders', 'kafka/bill/orders', 'shard-#.mail']
    """
    return re.sub(r"\d+", "#", re.sub(r"/\d+\Z", "", name))


def broker_of(name: str) -> str:
    """The first part of a name such as `kafka/bill/orders`. A name without parts has none."""
    first, slash, _ = name.partition("/")
    return first if slash else ""
