"""What a source knows and the engine cannot: that a partition is stuck, or that losses are near.

It is added to the engine's alarms. If it comes later, it is a further alarm of the same incident.
Losses that are near raise a warning of their own where the engine has none.
"""

import hashlib
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from queuewatch.stream.daemon.incidents.ledger import BEGINS, ENDS, Incidents
from queuewatch.stream.daemon.sources.brokers.contract import Reading
from queuewatch.stream.daemon.sources.brokers.forecast import Forecast
from queuewatch.stream.events import Event
from queuewatch.stream.watch.phrases import amount

# The `statistic` of a warning of which the engine knows nothing.
FORESEEN = "forecast"


def own_event(kind: Any, stream: str, summary: str, incident: str | None = None) -> Event:
    """An event of this moment that does not come from the engine."""
    now = round(time.time(), 6)
    digest = hashlib.blake2b(f"{kind} {now!r} {stream}".encode(), digest_size=10).hexdigest()
    return Event(type=kind, id=digest, stream=stream, time=now, summary=summary, incident=incident)


class Alarms:
    """The events of brokers' streams, on their way from the engine to the dispatcher."""

    def __init__(self, incidents: Incidents, announce: Callable[[Event, bool], None]) -> None:
        self._incidents, self._announce = incidents, announce
        self._known: dict[str, tuple[Reading, Forecast]] = {}
        self._latest: dict[tuple[str, str], Event | None] = {}

    def latest(self, stream: str, kind: str = "alarm") -> Event | None:
        """The last event of an open incident. The ledger has it only once it has been stored."""
        incident = self._incidents.open.get((stream, kind))
        return self._latest.get((stream, kind), incident.event if incident else None)

    def has_warned(self, stream: str) -> bool:
        return (alarm := self.latest(stream)) is not None and alarm.statistic == FORESEEN

    def note(
        self, stream: str, reading: Reading, now: float, is_left_alone: Callable[[str], bool]
    ) -> None:
        """Take a reading before the engine does, and tell what is new in it."""
        known, warned = self._known.pop(stream, None), self.has_warned(stream)
        if not (reading.stuck or reading.ttl_used or reading.cap_used or warned):
            return
        _, forecast = self._known[stream] = reading, known[1] if known else Forecast()
        forecast.note(now, reading)
        alarm = self.latest(stream)
        if warned and forecast.far:
            self.end(stream, f"No loss is foreseen any more. {_waiting(reading)}", "recovered")
        elif warned and is_left_alone(stream):
            self.end(stream, "Its losses are no longer watched for.")
        elif _is_news(alarm, reading, forecast) and not is_left_alone(stream):
            self._raise(stream, reading, alarm)

    def tell(self, event: Event, live: bool = True) -> None:
        """Pass an event on, with what is known."""
        stream = event.stream
        if event.type == "alarm" and event.statistic != FORESEEN and self.has_warned(stream):
            self.end(stream, "The alarm that follows takes its place.")
        if event.type == "alarm" and stream in self._known:
            event = _amended(event, *self._known[stream])
        for kind in ENDS.get(event.type, ()):
            self._latest[stream, kind] = event if kind == event.type else None
        self._announce(event, live)

    def end(self, stream: str, summary: str, kind: str = "settled") -> None:
        if alarm := self.latest(stream):
            self.tell(own_event(kind, stream, summary, alarm.incident))

    def forget(self, stream: str) -> None:
        self._known.pop(stream, None)
        for kind in BEGINS:
            self._latest.pop((stream, kind), None)

    def _raise(self, stream: str, reading: Reading, alarm: Event | None) -> None:
        new = own_event("alarm", stream, _waiting(reading))
        old = alarm or replace(
            new, incident=new.id, change_time=new.time, severity="warning", statistic=FORESEEN
        )
        kept = "incident", "change_time", "severity", "statistic", "because"
        new = replace(new, **{name: getattr(old, name) for name in kept}, direction="up")
        cause = old.cause if old.direction == "up" else "growing_backlog"
        self.tell(replace(new, cause=cause, length=reading.length, wait=reading.age))


def _waiting(reading: Reading) -> str:
    return f"{amount(reading.length or 0)} waiting."


def _is_news(alarm: Event | None, reading: Reading, forecast: Forecast) -> bool:
    """A partition may stand for good reasons, so only the engine says that it is trouble."""
    if alarm is None or alarm.cause == "messages_lost":
        return alarm is None and forecast.near
    unnamed = bool(reading.stuck) and alarm.cause != "partition_stuck"
    return (unnamed and alarm.direction == "up") or (forecast.near and alarm.lost_in is None)


def _amended(alarm: Event, reading: Reading, forecast: Forecast) -> Event:
    if alarm.cause == "dead_letters" or (alarm.direction == "down" and not forecast.near):
        return alarm
    if alarm.cause == "messages_lost":
        return replace(alarm, summary=f"{alarm.summary} {reading.stuck}".strip())
    if reading.stuck:
        # The engine's diagnosis and advice are for a queue that any consumer can work off.
        limit = alarm.summary.partition(". ")[0].rstrip(".") + ". "
        summary = f"{reading.stuck} {limit * (alarm.cause == 'over_limit')}{_waiting(reading)}"
        alarm = replace(alarm, cause="partition_stuck", summary=summary)
        alarm = replace(alarm, extra_capacity=None, extra_consumers=None)
    if alarm.severity == "info" and forecast.near:
        alarm = replace(alarm, severity="warning")
    summary = f"{alarm.summary} {forecast.sentence}".strip()
    return replace(alarm, lost_in=forecast.lost_in, summary=summary)
