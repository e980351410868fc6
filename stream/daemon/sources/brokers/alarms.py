"""What a source knows and the engine cannot: that a partition is stuck, or that losses are near.

It is added to the engine's alarms. If it comes later, it is a further alarm of the same incident.
Losses that are near raise a warning of their own where the engine has none.
"""

import hashlib
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from queuewatch.stream.daemon.feeding.marks import Marks
from queuewatch.stream.daemon.incidents.ledger import Incidents
from queuewatch.stream.daemon.sources.brokers.contract import Reading
from queuewatch.stream.daemon.sources.brokers.forecast import Forecast
from queuewatch.stream.durations import DAY
from queuewatch.stream.events import Event
from queuewatch.stream.watch.phrases import amount, roughly

# There is a mark `alarm/STREAM` while the stream's open incident is not the engine's.
_OWN_MARK = "alarm/"
# Losses are near once this share of a limit is used up, and no longer so below the second.
_NEAR, _FAR = 0.5, 0.4
# No pace holds for longer than this.
_HORIZON = DAY


def own_event(kind: Any, stream: str, summary: str, incident: str | None = None) -> Event:
    """An event of this moment that does not come from the engine."""
    now = round(time.time(), 6)
    digest = hashlib.blake2b(f"{kind} {now!r} {stream}".encode(), digest_size=10).hexdigest()
    return Event(type=kind, id=digest, stream=stream, time=now, summary=summary, incident=incident)


@dataclass(slots=True)
class _Knowledge:
    reading: Reading
    lost_in: float | None = None
    forecast: Forecast = field(default_factory=Forecast)

    @property
    def used(self) -> float:
        return max(self.reading.ttl_used or 0, self.reading.cap_used or 0)

    @property
    def near(self) -> bool:
        return self.lost_in is not None and self.used >= _NEAR

    @property
    def waiting(self) -> str:
        return f"{amount(self.reading.length or 0)} waiting."

    @property
    def outlook(self) -> str:
        verb = "expire" if self.used == self.reading.ttl_used else "be dropped"
        if not self.lost_in:
            return f"Unread messages may {verb} at any moment."
        return f"At this pace, unread messages start to {verb} in {roughly(self.lost_in)}."


class Alarms:
    """The alarms of brokers' streams, on their way from the engine to the dispatcher.

    Attributes:
        own: The streams whose open incident was raised here.
    """

    def __init__(
        self, marks: Marks, incidents: Incidents, announce: Callable[[Event, bool], None]
    ) -> None:
        self.own = set(marks.under(_OWN_MARK))
        self._marks, self._incidents, self._announce = marks, incidents, announce
        self._known: dict[str, _Knowledge] = {}
        self._latest: dict[str, Event | None] = {}

    def latest(self, stream: str) -> Event | None:
        """The last alarm of the open incident. The ledger has it only once it has been stored."""
        if stream in self._latest:
            return self._latest[stream]
        incident = self._incidents.open.get((stream, "alarm"))
        return incident.event if incident else None

    def note(
        self, stream: str, reading: Reading, now: float, is_left_alone: Callable[[str], bool]
    ) -> None:
        """Take a reading before the engine does, and tell what is new in it."""
        if not (reading.stuck or reading.ttl_used or reading.cap_used or stream in self.own):
            self._known.pop(stream, None)
            return
        known = self._known[stream] = self._known.get(stream) or _Knowledge(reading)
        known.reading = reading
        lost_in = known.forecast.lost_in(now, known.used)
        known.lost_in = None if lost_in is None or lost_in > _HORIZON else lost_in
        alarm = self.latest(stream)
        if stream in self.own and known.used < _FAR:
            self._end("recovered", stream, f"No loss is foreseen any more. {known.waiting}")
        elif stream in self.own and is_left_alone(stream):
            self._end("settled", stream, "Its losses are no longer watched for.")
        elif _is_news(known, alarm) and not is_left_alone(stream):
            self._raise(stream, known, alarm)

    def amend(self, event: Event) -> Event:
        """An event of the engine, with what is known."""
        stream = event.stream
        if event.type in ("recovered", "settled") and stream not in self.own:
            self._latest[stream] = None
        elif event.type == "alarm":
            if stream in self.own:
                self._end("settled", stream, "The alarm that follows takes its place.")
            known = self._known.get(stream)
            self._latest[stream] = event = _amended(event, known) if known else event
        return event

    def forget(self, stream: str, summary: str, *, of_the_engine: bool = False) -> bool:
        """End the incident that was raised here, or any. False if there was none."""
        ended = (of_the_engine or stream in self.own) and self._end("settled", stream, summary)
        self._known.pop(stream, None)
        self._latest.pop(stream, None)
        return ended

    def _raise(self, stream: str, known: _Knowledge, alarm: Event | None) -> None:
        event = own_event("alarm", stream, known.waiting)
        if alarm is None:
            self.own.add(stream)
            self._marks.set(_OWN_MARK + stream, 1)
            alarm = replace(event, incident=event.id, change_time=event.time, severity="warning")
        event = replace(
            event,
            incident=alarm.incident,
            change_time=alarm.change_time,
            severity=alarm.severity,
            direction="up",
            cause=alarm.cause if alarm.direction == "up" else "growing_backlog",
            length=known.reading.length,
            wait=known.reading.age,
        )
        self._latest[stream] = event = _amended(event, known)
        self._announce(event, True)

    def _end(self, kind: str, stream: str, summary: str) -> bool:
        if alarm := self.latest(stream):
            self._announce(own_event(kind, stream, summary, alarm.incident), True)
        if stream in self.own:
            self.own.remove(stream)
            self._marks.forget(_OWN_MARK + stream)
        self._latest[stream] = None
        return alarm is not None


def _is_news(known: _Knowledge, alarm: Event | None) -> bool:
    """A partition may stand for good reasons, so only the engine says that it is trouble."""
    if alarm is None:
        return known.near
    if alarm.cause == "messages_lost":
        return False
    unnamed = bool(known.reading.stuck) and alarm.cause != "partition_stuck"
    return (unnamed and alarm.direction == "up") or (known.near and alarm.lost_in is None)


def _amended(alarm: Event, known: _Knowledge) -> Event:
    if alarm.cause == "dead_letters" or (alarm.direction == "down" and not known.near):
        return alarm
    stuck = known.reading.stuck
    if alarm.cause == "messages_lost":
        return replace(alarm, summary=f"{alarm.summary} {stuck}".strip())
    if stuck:
        # The engine's diagnosis and advice are for a queue that any consumer can work off.
        limit = alarm.summary.partition(". ")[0].rstrip(".") + ". "
        summary = f"{stuck} {limit if alarm.cause == 'over_limit' else ''}{known.waiting}"
        alarm = replace(alarm, cause="partition_stuck", summary=summary)
        alarm = replace(alarm, extra_capacity=None, extra_consumers=None)
    if known.lost_in is not None:
        alarm = replace(alarm, lost_in=known.lost_in, summary=f"{alarm.summary} {known.outlook}")
    if alarm.severity == "info" and (stuck or known.near):
        alarm = replace(alarm, severity="warning")
    return alarm
