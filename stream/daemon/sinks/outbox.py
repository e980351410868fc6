"""Delivering events to one sink, in order and at least once."""

import asyncio
import logging
import math
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import islice, takewhile

from queuewatch.stream.daemon.incidents.ledger import BEGINS, Notice
from queuewatch.stream.daemon.monitoring.health import back_off, fail, succeed
from queuewatch.stream.daemon.monitoring.view import Health
from queuewatch.stream.daemon.net.remote import RemoteError
from queuewatch.stream.durations import HOUR

log = logging.getLogger(__name__)

# These statuses blame what was sent. But a sink that is set up wrongly gives them for everything.
_REFUSALS = (400, 413, 422)
# A notice that can wait does so for this many `group_wait`s: queues fill at their own paces.
_LONG_WAIT = 10
# They drain at their own paces too. So ends wait for as long as more keep coming, up to this many.
_LONGEST_WAIT = 120
# A `Retry-After` beyond this is more likely a mistake than a wish, and alarms are waiting.
_LONGEST_PAUSE = HOUR


class Sink:
    """Somewhere to deliver events.

    Attributes:
        batch: The most notices in one delivery.
        group_wait: Seconds for which a notice waits for others to go with it.
        repeat: Seconds between calls of `remind`, if it is needed.
    """

    batch = 1
    group_wait = 0.0
    repeat: float | None = None

    def wants(self, notice: Notice) -> bool:
        return True

    async def deliver(self, notices: Sequence[Notice]) -> None:
        """Hand over `notices`, or raise `RemoteError`."""
        raise NotImplementedError

    async def remind(self) -> None:
        """Say again what is still true. Called only when nothing else can be delivered."""


class Outbox:
    """A bounded queue in front of a sink.

    The events themselves are stored in the history. All that the outbox stores, through `mark`,
    is the number of the last one that it no longer needs.

    An event that the sink refuses must neither block the rest nor be lost to a mistake in the
    settings. So a later one is sent ahead as a witness. Only if that is accepted, and the first is
    then refused again, is the event itself at fault, and dropped.
    """

    def __init__(self, name: str, sink: Sink, limit: int, mark: Callable[[int], None]) -> None:
        self.health = Health(kind="sink", name=name)
        self.sink, self.limit = sink, limit
        self._mark = mark
        self._queue: deque[Notice] = deque()
        self._newest = 0
        self._arrived = asyncio.Event()
        self._overflowing = self._hurried = False
        # The queue is sent by the first of these times, or at the second if no more ends come.
        self._deadline = self._lull = math.inf
        self._reminder = math.inf
        self._witness: Notice | None = None  # Accepted out of turn, and still in the queue.
        self._tried: set[int] = set()  # The numbers of those that were refused as witnesses.

    @property
    def due(self) -> float:
        """When the queue is to be sent, on the monotonic clock."""
        return min(self._deadline, self._lull)

    def put(self, notice: Notice) -> None:
        self._newest = notice.record.number
        if notice.record.live and self.sink.wants(notice):
            self._queue.append(notice)
            self._schedule(notice)
            self._arrived.set()
        if len(self._queue) > self.limit:
            self._shed()
        self._note()

    def hurry(self) -> None:
        """Wait for no group from now on."""
        self._hurried = True
        self._arrived.set()

    async def run(self) -> None:
        """Deliver until cancelled. After a reload it is run again, with the changed sink."""
        pauses = back_off()
        self._reminder = time.monotonic() if self.sink.repeat else math.inf
        self._witness = None
        self._reschedule()
        while True:
            self._arrived.clear()
            patience = min(self.due, self._reminder) - time.monotonic()
            try:
                if self._queue and (patience <= 0 or self._hurried):
                    await self._deliver()
                elif patience <= 0:
                    await self._remind()
                    succeed(self.health)
                else:
                    with suppress(TimeoutError):
                        async with asyncio.timeout(None if patience == math.inf else patience):
                            await self._arrived.wait()
            except RemoteError as error:
                self._witness = None
                fail(self.health, str(error))
                await asyncio.sleep(max(next(pauses), min(error.retry_after or 0, _LONGEST_PAUSE)))
            else:
                pauses = back_off()

    def _schedule(self, notice: Notice) -> None:
        waits = _LONG_WAIT if notice.can_wait else 1
        if notice.can_wait and notice.record.event.type not in BEGINS:
            self._lull, waits = self._after(notice, _LONG_WAIT), _LONGEST_WAIT
        self._deadline = min(self._deadline, self._after(notice, waits))

    def _reschedule(self) -> None:
        self._deadline = self._lull = math.inf
        for notice in self._queue:
            self._schedule(notice)

    def _after(self, notice: Notice, waits: int) -> float:
        """The wait counts from the raising, so that a restart does not begin it again."""
        wait = self.sink.group_wait * waits
        return time.monotonic() + wait - min(max(time.time() - notice.record.raised, 0), wait)

    async def _remind(self) -> None:
        await self.sink.remind()
        self._reminder = time.monotonic() + (self.sink.repeat or math.inf)

    async def _deliver(self) -> None:
        """Take one step: deliver the oldest notices, or find out why the very oldest is refused."""
        first, newest = self._queue[0], self._queue[-1].record.number
        if first is self._witness:
            self._witness = None
            self._forget(first, newest)
            return
        ahead = takewhile(lambda notice: notice is not self._witness, self._queue)
        notices = list(islice(ahead, self.sink.batch))
        while (refusal := await self._offer(notices)) and len(notices) > 1:
            notices = notices[: len(notices) // 2]
        if not refusal:
            streams = {notice.record.event.stream for notice in notices}
            if self._witness and self._witness.record.event.stream in streams:
                self._witness = (
                    None  # It is sent again, or the older news would have the last word.
                )
            self._tried.clear()
            self._forget(notices[-1], newest)
        elif self._witness:
            about = {"sink": self.health.name, "id": first.record.event.id}
            log.error("An event was refused with %s, and dropped.", refusal, extra=about)
            self.health.dropped += 1
            self._forget(first, newest)
        elif not await self._find_witness():
            if time.monotonic() >= self._reminder:  # Alerts that are firing must not lapse.
                with suppress(RemoteError):
                    await self._remind()
            raise refusal

    async def _offer(self, notices: list[Notice]) -> RemoteError | None:
        """The sink's refusal, if there is one. Any other failure is raised."""
        try:
            await self.sink.deliver(notices)
        except RemoteError as error:
            if error.status not in _REFUSALS:
                raise
            return error
        succeed(self.health)
        return None

    async def _find_witness(self) -> bool:
        """Try one of the later notices: each in its turn, and alarms first."""
        later = list(islice(self._queue, 1, None))
        untried = [notice for notice in later if notice.record.number not in self._tried]
        if not untried:
            self._tried.clear()
        if later:
            witness = max(untried or later, key=_is_alarm)
            self._tried.add(witness.record.number)
            if not await self._offer([witness]):
                self._witness = witness
        return self._witness is not None

    def _forget(self, last: Notice, newest: int) -> None:
        """Remove the notices up to `last`. Those up to `newest` were due with them, and stay so."""
        while self._queue and self._queue[0].record.number <= last.record.number:
            self._queue.popleft()
        if not self._queue or (self.sink.group_wait and self._queue[0].record.number > newest):
            self._reschedule()
        self._overflowing &= bool(self._queue)
        self._note()

    def _shed(self) -> None:
        """Drop the oldest events, alarms last. A hundredth more go, so that this is done rarely."""
        excess = len(self._queue) - self.limit + self.limit // 100
        ranked = sorted(self._queue, key=_is_alarm)
        self._queue = deque(sorted(ranked[excess:], key=lambda notice: notice.record.number))
        self._witness = None
        self._tried.clear()
        self.health.dropped += excess
        if not self._overflowing:
            self._overflowing = True
            log.error("The outbox is full, and drops events.", extra={"sink": self.health.name})

    def _note(self) -> None:
        self.health.pending = len(self._queue)
        self._mark(self._queue[0].record.number - 1 if self._queue else self._newest)


def _is_alarm(notice: Notice) -> bool:
    return notice.record.event.type == "alarm"
