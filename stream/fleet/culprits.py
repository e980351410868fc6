"""Gives each alarm its `because`: the stream whose trouble caused it."""

import logging
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from itertools import groupby

import numpy as np

from queuewatch.detectors.arrays import Floats, Integers
from queuewatch.stream.events import Event
from queuewatch.stream.fleet.names import Profile, broker_of
from queuewatch.stream.fleet.recent import COUNTS, KEPT, SLOT, Recent
from queuewatch.stream.fleet.scene import Scene

log = logging.getLogger(__name__)

# These say that a queue's own consumers or settings are at fault, whatever comes from upstream.
_OWN_FAULTS = (
    *("consumers_stopped", "slower_service", "partition_stuck"),
    *("dead_letters", "messages_lost"),
)
ROLES = (*COUNTS, *COUNTS.values())
_NONE = np.zeros(0, np.int64)


class Culprits:
    """Follows the samples and the events of a fleet, and adds `because` to its alarms.

    An alarm is judged by the samples up to its own second, so it never waits, and the culprit need
    not have raised an alarm yet. Streams are known by their rows, as in the engine.
    """

    def __init__(self, rows: Mapping[str, int], profile: Callable[[str], Profile]) -> None:
        self._recent = Recent()
        self._rows = dict(rows)
        self._names: dict[int, str] = {}
        self._declared: dict[tuple[str, ...], set[str]] = defaultdict(set)  # By their `feeds`.
        self._alarms: dict[str, Event] = {}  # The latest of each open incident.
        self._ended: dict[str, float] = {}  # When each of the latest backlogs was over.
        self._links: dict[str, dict[str, float]] = {}  # For each receiver, its senders' scores.
        self.configure(profile)

    def open(self, name: str, row: int) -> None:
        self._rows[name], self._names[row] = row, name
        if feeds := self._profile(name).feeds:
            self._declared[feeds].add(name)

    def remove(self, name: str) -> None:
        self._recent.clear(row := self._rows.pop(name))
        del self._names[row]
        self._declared.get(self._profile(name).feeds, set()).discard(name)
        for known in (self._alarms, self._ended, self._links):
            known.pop(name, None)

    def configure(self, profile: Callable[[str], Profile]) -> None:
        self._profile = profile
        self._declared.clear()
        for name, row in self._rows.items():
            self.open(name, row)

    def recall(self, alarms: Iterable[Event]) -> None:
        """Take up the incidents that were open before a restart, with their links."""
        for alarm in alarms:
            if (
                alarm.type == "alarm"
                and alarm.statistic != "capacity"
                and alarm.stream in self._rows
            ):
                self._alarms[alarm.stream] = alarm
                if alarm.because:
                    self._links[alarm.stream] = {alarm.because: 0.0}

    def relate(
        self,
        events: Sequence[Event],
        rows: Integers = _NONE,
        times: Floats = _NONE * 1.0,
        lengths: Floats = _NONE * 1.0,
        flows: Mapping[str, Floats] | None = None,
    ) -> list[Event]:
        """Take samples and the events that they raised, and return the events in their order."""
        try:
            with np.errstate(all="ignore"):  # A stream without traffic has no ratios.
                return self._relate(events, rows, times, lengths, flows or {})
        except Exception:  # An alarm matters more than its cause.
            log.exception("Alarms go without `because`, for a fault in queuewatch.")
            return list(events)

    def _relate(
        self,
        events: Sequence[Event],
        rows: Integers,
        times: Floats,
        lengths: Floats,
        flows: Mapping[str, Floats],
    ) -> list[Event]:
        flows = {role: flows[role] for role in ROLES if role in flows}
        counted = np.full(len(times), bool(self._declared))  # Declared links need no counts.
        for column in flows.values():
            counted |= ~np.isnan(column)
        unseen = np.flatnonzero(counted & ~np.isnan(lengths))
        if events:
            unseen = unseen[np.argsort(times[unseen], kind="stable")]
        at, done, related = times[unseen], 0, list(events)

        def add(part: Integers) -> None:
            if len(part):
                figures = {role: column[part] for role, column in flows.items()}
                self._recent.add(rows[part], times[part], lengths[part], figures)

        in_time = sorted(range(len(events)), key=lambda place: events[place].time)
        for second, group in groupby(in_time, lambda place: math.ceil(events[place].time)):
            places = list(group)
            together = [events[place] for place in places]
            if any(event.type == "alarm" for event in together):
                end = int(np.searchsorted(at, second, side="right"))
                add(unseen[done:end])
                done = end
            for place, event in zip(places, self._judge(together), strict=True):
                related[place] = event
        add(unseen[done:])
        return related

    def _judge(self, events: list[Event]) -> list[Event]:
        """The events of one second."""
        before = {event.stream: self._alarms.get(event.stream) for event in events}
        for event in events:
            if event.type == "alarm":
                self._alarms[event.stream] = event
            elif event.type in ("recovered", "settled") and self._alarms.pop(event.stream, None):
                self._ended[event.stream] = event.time
        alarms = [event for event in events if event.type == "alarm"]
        if not alarms:
            return events
        now = alarms[-1].time
        self._ended = {name: at for name, at in self._ended.items() if at > now - KEPT * SLOT}
        troubled = [name for name, alarm in self._alarms.items() if alarm.direction != "down"]
        names = [alarm.stream for alarm in alarms]
        scene = Scene(self._recent, self._rows, self._names, now, names, [*troubled, *self._ended])
        scene.update_links(self._links)
        stalled = scene.stalled_brokers(self._alarms)

        def explained(alarm: Event) -> Event:
            name, starved = alarm.stream, alarm.direction == "down"
            culprit = None if alarm.cause in _OWN_FAULTS else self._upstream(scene, name, starved)
            last = before[name]
            if not (culprit or starved or alarm.cause in _OWN_FAULTS) and last:
                # A flood may take longer to drain than the readings are kept.
                flooded = last.incident == alarm.incident and last.direction == "up"
                if flooded and last.because in self._rows:
                    culprit = None if scene.falls_behind(last.because, name) else last.because
            if (culprit or name) in stalled:
                culprit = broker_of(culprit or name)
                return blamed(alarm, culprit, f"Most queues of {culprit} stalled at once.")
            if culprit:
                effect = "Starved by {}, upstream." if starved else "Flooded as {} catches up."
                return blamed(alarm, culprit, effect.format(culprit))
            return alarm

        events = [explained(event) if event.type == "alarm" else event for event in events]
        for event in events:
            if event.type == "alarm" and event.stream in self._alarms:
                self._alarms[event.stream] = event
        return events

    def _upstream(self, scene: Scene, name: str, starved: bool) -> str | None:
        """The first in the chain of streams that starve or flood this one."""
        chain = [name]
        while sender := self._sender(scene, chain, starved):
            chain.append(sender)
        if len(chain) == 1:
            return None
        alarm = self._alarms.get(chain[-1])
        return alarm.because if alarm and alarm.because not in (None, name) else chain[-1]

    def _sender(self, scene: Scene, chain: list[str], starved: bool) -> str | None:
        name, alarm = chain[-1], self._alarms.get(chain[-1])
        if chain[1:] and alarm and alarm.cause in _OWN_FAULTS:
            return None
        found = self._links.get(name, {})
        declared = [one for one in self._feeding(name) if one not in chain]
        for sender in [*declared, *sorted(found, key=found.__getitem__, reverse=True)]:
            if sender not in chain and scene.explains(sender, name, starved):
                return sender
        # Which of two starved streams comes first, only a declared link can tell.
        dry = (
            one for one in declared if (its := self._alarms.get(one)) and its.direction == "down"
        )
        return next(dry, None) if starved else None

    def _feeding(self, name: str) -> list[str]:
        """The streams that are declared to feed this one, directly or not, nearest first."""
        found, unused = [name], dict(self._declared)
        for receiver in found:
            for feeds in [key for key in unused if any(fnmatchcase(receiver, p) for p in key)]:
                found += sorted(unused.pop(feeds))
        return found[1:]


def blamed(alarm: Event, culprit: str, sentence: str) -> Event:
    return replace(alarm, because=culprit, summary=f"{sentence} {alarm.summary}")
