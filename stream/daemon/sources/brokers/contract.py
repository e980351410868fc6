"""What an adapter does: it turns one poll of a broker into readings, and nothing else."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import Generic, NamedTuple, TypeVar

from queuewatch.stream.daemon.net.complaints import read_reason
from queuewatch.stream.daemon.net.remote import RemoteError
from queuewatch.stream.daemon.setup.brokers import Broker
from queuewatch.stream.settings import Role

Item = TypeVar("Item")
Spec = TypeVar("Spec", bound=Broker)

WRONG_LOGIN = "the user name or password is refused"


class Reading(NamedTuple):
    """One queue at one poll. The fields from `arrived` to `age` are its flows, None if unknown.

    Attributes:
        queue: Its name within the broker.
        length: Jobs not yet finished. None if the queue exists but could not be read in full.
        problem: Why there is no length.
    """

    queue: str
    length: float | None = None
    arrived: float | None = None
    completed: float | None = None
    arrival_rate: float | None = None
    completion_rate: float | None = None
    consumers: float | None = None
    age: float | None = None
    problem: str = "the broker gives no length"
    lost: float | None = None
    role: Role = "work"


def explain(error: object, spec: Broker) -> str:
    """A client library's message, as one short line without our secrets."""
    return read_reason(str(error).encode(errors="replace"), spec.secrets()).rstrip(".")


def batches(items: list[Item], size: int) -> list[list[Item]]:
    return [items[start : start + size] for start in range(0, len(items), size)]


class Adapter(ABC, Generic[Spec]):
    """It only reads. It is made and called on one thread of its own, so it may block.

    Args:
        known: The queues that this source has watched before, for a broker that omits empty ones.

    Attributes:
        advice: What to tell a user who misses a queue.
    """

    advice = ""

    def __init__(self, spec: Spec, known: Collection[str] = ()) -> None:
        self.spec = spec

    @abstractmethod
    def read(self, now: float) -> list[Reading]:
        """Every queue that exists at the Unix time `now`, or `RemoteError`."""

    def close(self) -> None:
        """Let go of the connection."""

    def failure(self, error: object, meaning: str = "") -> RemoteError:
        said = explain(error, self.spec)
        return RemoteError(f"{meaning} ({said})" if meaning else said)
