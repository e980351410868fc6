"""Delivering events to one sink, in order and at least once."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import islice

from queuewatch.stream.daemon.monitoring.health import back_off, fail, succeed
from queuewatch.stream.daemon.monitoring.view import Health
from queuewatch.stream.daemon.net.remote import RemoteError
from queuewatch.stream.daemon.sinks.notices import Notice

log = logging.getLogger(__name__)

# These statuses condemn the event itself, which must not hold up those behind it. Any other,
# such as a wrong token or path, can be put right, and the event waits for that.
_HOPELESS = (400, 413, 422)


class Sink:
    """Somewhere to deliver events.

    Attributes:
        batch: The most notices in one delivery.
        repeat: Seconds between calls of `remind`, if it is needed.
    """

    batch = 1
    repeat: float | None = None

    def wants(self, notice: Notice) -> bool:
        return True

    async def deliver(self, notices: Sequence[Notice]) -> None:
        """Hand over `notices`, or raise `RemoteError`."""
        raise NotImplementedError

    async def remind(self) -> None:
        """Say again what is still true. Called only when nothing is waiting."""


class Outbox:
    """A bounded queue in front of a sink.

    The events themselves are stored in the history. All that the outbox stores, through `mark`,
    is the number of the last one that it no longer needs.
    """

    def __init__(self, name: str, sink: Sink, limit: int, mark: Callable[[int], None]) -> None:
        self.health = Health(kind="sink", name=name)
        self.sink, self.limit = sink, limit
        self._mark = mark
        self._queue: deque[Notice] = deque()
        self._newest = 0
        self._arrived = asyncio.Event()
        self._overflowing = False

    def put(self, notice: Notice) -> None:
        self._newest = notice.record.number
        if notice.record.live and self.sink.wants(notice):
            self._queue.append(notice)
            self._arrived.set()
        if len(self._queue) > self.limit:
            self._shed()
        self._note()

    async def run(self) -> None:
        """Deliver until cancelled."""
        pauses = back_off()
        reminder = time.monotonic()
        while True:
            self._arrived.clear()
            try:
                if self._queue:
                    await self._deliver(list(islice(self._queue, self.sink.batch)))
                elif self.sink.repeat and time.monotonic() >= reminder:
                    await self.sink.remind()
                    succeed(self.health)
                    reminder = time.monotonic() + self.sink.repeat
                else:
                    patience = reminder - time.monotonic() if self.sink.repeat else None
                    with suppress(TimeoutError):
                        async with asyncio.timeout(patience):
                            await self._arrived.wait()
            except RemoteError as error:
                fail(self.health, str(error))
                await asyncio.sleep(next(pauses))
            else:
                pauses = back_off()

    async def _deliver(self, notices: list[Notice]) -> None:
        try:
            await self.sink.deliver(notices)
            succeed(self.health)
        except RemoteError as error:
            if error.status not in _HOPELESS:
                raise
            if len(notices) > 1:
                await self._deliver(notices[: len(notices) // 2])
                await self._deliver(notices[len(notices) // 2 :])
                return
            fail(self.health, f"an event was refused with {error}, and dropped")
            self.health.dropped += 1
        while self._queue and self._queue[0].record.number <= notices[-1].record.number:
            self._queue.popleft()
        self._overflowing &= bool(self._queue)
        self._note()

    def _shed(self) -> None:
        """Drop the oldest events, alarms last. A hundredth more go, so that this is done rarely."""
        excess = len(self._queue) - self.limit + self.limit // 100
        ranked = sorted(self._queue, key=lambda notice: notice.record.event.type == "alarm")
        self._queue = deque(sorted(ranked[excess:], key=lambda notice: notice.record.number))
        self.health.dropped += excess
        if not self._overflowing:
            self._overflowing = True
            log.error("The outbox is full, and drops events.", extra={"sink": self.health.name})

    def _note(self) -> None:
        self.health.pending = len(self._queue)
        self._mark(self._queue[0].record.number - 1 if self._queue else self._newest)
