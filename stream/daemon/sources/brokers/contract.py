"""What an adapter does: it turns one poll of a broker into readings, and nothing else."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import ClassVar, Generic, NamedTuple, TypeVar

from queuewatch.stream.daemon.net.complaints import read_reason
from queuewatch.stream.daemon.net.remote import Client, RemoteError
from queuewatch.stream.daemon.setup.brokers import Broker
from queuewatch.stream.daemon.setup.plan import Limits, Remote, Url
from queuewatch.stream.settings import Role

Item = TypeVar("Item")
Spec = TypeVar("Spec", bound=Broker)

WRONG_LOGIN = "the user name or password is refused"


class Reading(NamedTuple):
    """One queue at one poll. The fields from `arrived` to `age`, and `lost`, are its flows.

    A figure that is not known is None.

    Attributes:
        queue: Its name within the broker.
        length: Jobs not yet finished. None if the queue exists but could not be read in full.
        problem: Why there is no length.
        role: What the broker says the queue is for. The user's setting wins.
        ttl_used, cap_used: The oldest job's age over that at which it is dropped, and the length
            over that at which jobs are. Losses are foreseen from their pace.
        stuck: A sentence that names the partition that holds the queue up, if one does.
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
    ttl_used: float | None = None
    cap_used: float | None = None
    stuck: str = ""


def explain(error: object, spec: Broker) -> str:
    """A client library's message, as one short line without our secrets."""
    return read_reason(str(error).encode(errors="replace"), spec.secrets()).rstrip(".")


def batches(items: list[Item], size: int) -> list[list[Item]]:
    return [items[start : start + size] for start in range(0, len(items), size)]


class Adapter(ABC, Generic[Spec]):
    """It only reads. It is made and called on one thread of its own, so it may block.

    Making one opens no socket, and raises `InputError` for a setting that cannot work. No request
    may outlast `spec.timeout`, since a thread cannot be ended from outside.

    Args:
        known: The queues that this source has watched before, for a broker that omits empty ones.

    Attributes:
        advice: What to tell a user who misses a queue.
        wrong_port: What to ask a user if `get` reaches some other kind of server.
        troubled: The queues that are in alarm at this poll.
        table: The class of its settings, for an adapter that is found by an entry point.
    """

    table: ClassVar[type[Broker]]
    advice = wrong_port = ""
    troubled: Collection[str] = ()

    def __init__(self, spec: Spec, known: Collection[str] = ()) -> None:
        self.spec = spec

    @abstractmethod
    def read(self, now: float) -> list[Reading]:
        """Every queue that exists at the Unix time `now`, or `RemoteError`."""

    def close(self) -> None:
        """Let go of all connections and threads. A later `read` makes them again."""

    def get(self, url: str, **params: object) -> bytes:
        """The body at an HTTP URL, within the timeout and a bounded size, or `RemoteError`."""

        async def ask() -> bytes:
            async with Client(self._remote(Url(url))) as client:
                return await client.get("", Limits().response_size, params=params)

        try:
            return asyncio.run(ask())
        except RemoteError as error:
            if self.wrong_port and (error.status == 404 or "broke off" in str(error)):
                raise RemoteError(f"{error}: {self.wrong_port}") from None
            raise

    def _remote(self, url: Url) -> Remote:
        return Remote(url=url, timeout=self.spec.timeout)

    def failure(self, error: object, meaning: str = "") -> RemoteError:
        said = explain(error, self.spec)
        return RemoteError(f"{meaning} ({said})" if meaning else said)
