"""From the engine's events to the history, the log and the outboxes."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Callable, Collection, Iterable

import numpy as np

from queuewatch.stream.daemon.desk import Desk
from queuewatch.stream.daemon.incidents.groups import kind_of
from queuewatch.stream.daemon.incidents.ledger import BEGINS, Notice, incident_of, rank_of
from queuewatch.stream.daemon.incidents.present import as_of_now
from queuewatch.stream.daemon.monitoring.view import DaemonView
from queuewatch.stream.daemon.saver import Saver
from queuewatch.stream.daemon.setup.plan import Plan
from queuewatch.stream.daemon.sinks.outbox import Outbox
from queuewatch.stream.daemon.sinks.routing import Router
from queuewatch.stream.daemon.store.database import Handling, Record
from queuewatch.stream.daemon.store.recorder import Recorder
from queuewatch.stream.events import Event
from queuewatch.stream.views import STATES

# Each record of this logger carries its event as `event`.
EVENT_LOG = "queuewatch.events"
log = logging.getLogger(EVENT_LOG)

# Seconds for which an event waits for the disk. An alarm matters more than its record.
_PATIENCE = 0.4
# Seconds for which working sinks may go on delivering at a stop.
_LAST_CALL = 3.0
# Events released before the intake gets a turn.
_TURN = 200
# With this many events held, the intake waits: a feed can raise them faster than they leave.
_MOST_HELD = 20_000
_TROUBLED = [STATES.index(state) for state in BEGINS]


class Dispatcher:
    """Stores each event before anyone sees it, so that a crash cannot lose one that was seen.

    Attributes:
        released: The number of the last event that the outboxes have been given.
        has_room: Set while more samples may be fed.
        streams_of: The streams of a source, whose sinks all hear of its outage.
    """

    def __init__(
        self, view: DaemonView, desk: Desk, recorder: Recorder | None, saver: Saver | None
    ) -> None:
        self.incidents = desk.incidents
        self.outboxes: dict[str, Outbox] = {}
        self.router = Router(Plan())
        self.streams_of: Callable[[str], Iterable[str]] = lambda source: ()
        self.released = 0
        self.has_room = asyncio.Event()
        self.has_room.set()
        self._view, self._desk, self._recorder, self._saver = view, desk, recorder, saver
        if saver:
            saver.pinned = self._open_numbers
        self._held: deque[Record] = deque()
        self._arrived = asyncio.Event()

    def recall(self, records: list[Record]) -> list[Notice]:
        """Take up the stored history, and return it as the sinks would have seen it."""
        self._view.events.extend(record.event for record in records if record.handling != "late")
        self.released = records[-1].number if records else 0
        return list(map(self.incidents.follow, records))

    def announce(self, event: Event, live: bool) -> None:
        event = self.router.rules.profile(event.stream).label(event)
        self._append(event, live, "held" if self._desk.holds(event) else "sent")

    def tell_withheld(self) -> None:
        """Notify the open incidents whose silence has ended, or whose verdict was taken back."""
        self._desk.expire_silences()
        if self._desk.lifted:
            # An event still on its way may have been held back too: then look again next time.
            self._desk.lifted = any(record.handling == "held" for record in self._held)
            for incident in self.incidents.open.values():
                if incident.withheld and not self._desk.holds(incident.event):
                    event, engine = incident.event, self._view.engine
                    if event.stream in engine:
                        event = as_of_now(event, engine.status(event.stream))
                    self._append(event, incident.latest.live, "late")

    async def last_call(self) -> None:
        """Let no sink wait for a group to fill, and give those that work a moment to deliver."""
        for outbox in self.outboxes.values():
            outbox.hurry()
        deadline = time.monotonic() + _LAST_CALL
        while self.busy and time.monotonic() < deadline:
            await asyncio.sleep(0.02)

    @property
    def busy(self) -> bool:
        """Whether an event has yet to reach a sink that is working."""
        sinks = (outbox.health for outbox in self.outboxes.values())
        return bool(self._held) or any(health.pending and health.up for health in sinks)

    async def run(self) -> None:
        while True:
            await self._arrived.wait()
            self._arrived.clear()
            count = len(self._held)
            if self._saver:
                await self._saver.saved(_PATIENCE)
            for done in range(1, count + 1):
                self._release(self._held.popleft())
                if done % _TURN == 0:
                    await asyncio.sleep(0)
            if len(self._held) <= _MOST_HELD:
                self.has_room.set()

    def sweep(self, failing: Collection[str] = ()) -> None:
        """Close the incidents that no event will end: their streams expired or were relearned.

        Those of `failing` sources stay open, though they have no stream.
        """
        if self.incidents.open:
            overview = self._view.engine.overview(gauges=False)
            places = np.flatnonzero(np.isin(overview.state, _TROUBLED))
            unsettled = {overview.names[place] for place in places}.union(failing)
            self.incidents.keep(unsettled | {record.event.stream for record in self._held})
        self._desk.forget_old_verdicts()

    def _append(self, event: Event, live: bool, handling: Handling) -> None:
        number = self.released + len(self._held) + 1
        sinks = self._sinks_for(event) if event.type in BEGINS and handling != "held" else None
        record = Record(number, time.time() if live else event.time, live, event, handling, sinks)
        if self._recorder:
            self._recorder.raised(record)
        self._held.append(record)
        if len(self._held) > _MOST_HELD:
            self.has_room.clear()
        self._arrived.set()

    def _sinks_for(self, event: Event) -> tuple[str, ...]:
        """A sink that has heard of an incident hears the rest of it, whatever has changed since."""
        unwatched = self.streams_of(event.stream) if event.type == "stale" else ()
        sinks = self.router.sinks([event.stream, *unwatched], rank_of(event))
        incident = self.incidents.open.get((event.stream, kind_of(event)))
        if incident and incident.told and incident.id == incident_of(event):
            sinks.update(incident.told.sinks or ())
        return tuple(sorted(sinks))

    def _open_numbers(self) -> list[int]:
        """The events from which a restart rebuilds the open incidents, however old they are."""
        parts = ((one.first, one.told, one.latest) for one in self.incidents.open.values())
        return list({record.number for records in parts for record in records if record})

    def _release(self, record: Record) -> None:
        self.released = record.number
        if record.handling != "late":
            self._view.events.append(event := record.event)
            self._view.event_counts[event.type] += 1
            if record.live:
                level = logging.WARNING if event.type == "alarm" else logging.INFO
                log.log(level, "%s", event.summary, extra={"event": event})
        notice = self.incidents.follow(record)
        for outbox in self.outboxes.values():
            outbox.put(notice)
