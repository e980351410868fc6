"""Which streams come from which broker, so that its silence is reported once and not for each."""

import math
import time
from collections.abc import Callable, Collection
from enum import IntEnum

from queuewatch.stream.daemon.feeding.marks import Marks
from queuewatch.stream.daemon.incidents.ledger import BEGINS, Incidents
from queuewatch.stream.daemon.setup.rules import DEAD_LETTER_MARK
from queuewatch.stream.daemon.sources.brokers.alarms import Alarms, own_event
from queuewatch.stream.durations import HOUR
from queuewatch.stream.events import Event
from queuewatch.stream.settings import Role

# There is a mark `queue/SOURCE\nSTREAM` for each stream, and a mark `outage/SOURCE` that holds the
# `Outage` that has been announced.
_QUEUE_MARK, _OUTAGE_MARK = "queue/", "outage/"
# For this long after a source is taken out of the settings, its streams may fall silent unnoticed.
_FAREWELL = HOUR
GONE = "The queue is gone from its broker, or is no longer watched."


class Outage(IntEnum):
    NONE = 0
    PARTIAL = 1
    TOTAL = 2


class Roster:
    """Stands between the engine and the dispatcher, and is kept across restarts in the marks.

    A broker's stream falls silent only if the source fails or the queue is gone, and the source
    reports both. So the stream shows as stale, but its `stale` and `resumed` go no further.

    Attributes:
        alarms: Where a source says what it knows that the engine cannot.
        dead_letters: The streams for which their sources suggest that role.
        last_failure: The Unix time of each source's last poll that failed.
    """

    def __init__(
        self, marks: Marks, incidents: Incidents, announce: Callable[[Event, bool], None]
    ) -> None:
        self._marks, self._announce = marks, announce
        self.alarms = Alarms(incidents, announce)
        self.dead_letters = set(marks.under(DEAD_LETTER_MARK))
        self.last_failure: dict[str, float] = {}
        pairs = (name.partition("\n") for name in marks.under(_QUEUE_MARK))
        self._owners = {stream: source for source, _, stream in pairs}
        self._outages = marks.under(_OUTAGE_MARK)
        self._disowned: dict[str, float] = {}

    def announce(self, event: Event, live: bool) -> None:
        """Pass on an event of the engine, unless it is about the silence of a broker's stream."""
        if event.stream not in self._owners:
            if event.type != "stale" or event.time >= self._disowned.pop(event.stream, -math.inf):
                self._announce(event, live)
        elif event.type not in ("stale", "resumed") or (
            event.type == "resumed" and self.alarms.latest(event.stream, "stuck")
        ):
            self.alarms.tell(event, live)

    def streams_of(self, source: str) -> list[str]:
        return [stream for stream, owner in self._owners.items() if owner == source]

    def source_of(self, stream: str) -> str | None:
        return self._owners.get(stream)

    def claim(self, stream: str, source: str) -> bool:
        """Whether the stream is this source's, which it becomes if it is nobody's."""
        if stream not in self._owners:
            self._owners[stream] = source
            self._marks.set(self._mark(stream), 1)
        return self._owners[stream] == source

    def suggest(self, stream: str, role: Role) -> None:
        if role == "dead_letter":
            self.dead_letters.add(stream)
            self._marks.set(DEAD_LETTER_MARK + stream, 1)
        elif stream in self.dead_letters:
            self.dead_letters.remove(stream)
            self._marks.forget(DEAD_LETTER_MARK + stream)

    def release(self, stream: str) -> None:
        self.suggest(stream, "work")
        self.alarms.forget(stream)
        self._marks.forget(self._mark(stream))
        del self._owners[stream]

    def keep(self, sources: Collection[str]) -> None:
        """Let go of the streams and outages of all other sources."""
        left = [stream for stream, owner in self._owners.items() if owner not in sources]
        self._disowned |= dict.fromkeys(left, time.time() + _FAREWELL)
        for stream in left:
            if self.alarms.has_warned(stream):
                self.alarms.end(stream, GONE)
            self.release(stream)
        for source in set(self._outages).difference(sources):
            self.report(source, Outage.NONE, "The source is no longer in the settings.")

    @property
    def failing(self) -> set[str]:
        """The sources and streams with an open incident of which the engine knows nothing."""
        return {*self._outages, *filter(self.alarms.has_warned, self._owners)}

    def report(self, source: str, outage: Outage, summary: str) -> None:
        """Announce, under the source's name, an outage that is new, worse than before, or over."""
        mark = _OUTAGE_MARK + source
        announced = self._outages.pop(source, Outage.NONE)
        if outage:
            self._outages[source] = outage
            self._marks.set(mark, outage)
        if outage > announced:
            self._announce(own_event("stale", source, summary), True)
        elif announced and not outage:
            self._marks.forget(mark)
            self._announce(own_event("resumed", source, summary), True)

    def end_incidents(self, stream: str, summary: str = GONE) -> bool:
        """End whatever is open on a stream whose queue is gone. False if it was at most stale."""
        alarm, stale, stuck = (self.alarms.latest(stream, kind) for kind in BEGINS)
        self.alarms.end(stream, summary)
        if stuck or stale:
            self._announce(own_event("resumed", stream, summary), True)
        self.alarms.forget(stream)
        return bool(alarm or stuck)

    def _mark(self, stream: str) -> str:
        return f"{_QUEUE_MARK}{self._owners[stream]}\n{stream}"
