"""A broker that was away stalls its consumers: one notice about it, and not one for each queue."""

import math
import time

from queuewatch.stream.daemon.desk import Desk
from queuewatch.stream.daemon.sources.brokers.roster import Outage, Roster
from queuewatch.stream.durations import MINUTE
from queuewatch.stream.events import Event
from queuewatch.stream.fleet.culprits import blamed

# Trouble that begins later than this after the last failed poll is not the broker's doing.
_RECONNECTING = MINUTE
# Until this long after that poll, an alarm waits for its queue to catch up.
_GRACE = {"info": 5 * MINUTE, "warning": 5 * MINUTE, "critical": 2 * MINUTE}
# These are news, whatever the broker did.
_NEVER_EXCUSED = ("over_limit", "messages_lost", "dead_letters")


class Restarts:
    """Stands between the engine and the roster."""

    def __init__(self, roster: Roster, desk: Desk) -> None:
        self._roster, self._desk = roster, desk
        self._noticed: dict[str, float] = {}  # For each source, the failure that has had a notice.

    def announce(self, event: Event, live: bool) -> None:
        source = self._roster.source_of(event.stream)
        if source and live and event.type == "alarm" and event.cause not in _NEVER_EXCUSED:
            failed = self._roster.last_failure.get(source, -math.inf)
            until = failed + _GRACE[event.severity or "warning"]
            older = self._desk.incidents.open.get((event.stream, "alarm"))
            in_time = (event.change_time or event.time) <= failed + _RECONNECTING
            if in_time and time.time() < until and not (older and older.told):
                self._notice(source, failed)
                event = blamed(event, source, f"The broker {source} has just been away.")
                self._desk.postpone(event, until)
        self._roster.announce(event, live)

    def _notice(self, source: str, failed: float) -> None:
        """Announce an outage that was too short for the source to do so. Its next poll ends it."""
        if self._noticed.get(source) != failed:
            self._noticed[source], ledger = failed, self._desk.incidents
            told = (one for one in ledger.ended.values() if one.event.stream == source)
            if (source, "stale") not in ledger.open and all((t.ended or 0) < failed for t in told):
                summary = "The broker was briefly away, and some of its queues have fallen behind."
                self._roster.report(source, Outage.PARTIAL, summary)
