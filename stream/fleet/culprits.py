"""Gives each alarm its `because`: the stream whose trouble caused it."""

import logging
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from itertools import groupby

import numpy as np

from queuewatch.detectors.arrays import Floats
from queuewatch.stream.events import Event
from queuewatch.stream.fleet.names import Profile, broker_of
from queuewatch.stream.fleet.recent import KEPT, SLOT, Recent, usable
from queuewatch.stream.fleet.scene import Scene

log = logging.getLogger(__name__)

# These say that a queue's own consumers or settings are at fault, whatever comes from upstream.
_OWN_FAULTS = "consumers_stopped", "slower_service", "dead_letters", "messages_lost"


class Culprits:
    """Follows the samples and the events of a fleet, and adds `because` to its alarms.

    An alarm is judged by the samples up to its own second, so it never waits, and the culprit need
    not have raised an alarm yet. Streams are known by their rows, as in the engine.
    """

    def __init__(self, rows: Mapping[str, int], profile: Callable[[str], Profile]) -> None:
        self._recent = Recent(rows)
        self._declared: dict[tuple[str, ...], set[str]] = defaultdict(set)  # By their `feeds`.
        self._alarms: dict[str, Event] = {}  # The latest of each open incident.
        self._ended: dict[str, float] = {}  # When each of the latest incidents was over.
        # The senders found for each receiver, the latest first. They are kept, since the healthy
        # traffic that shows a link may be gone from the readings before the fault is over.
        self._links: dict[str, list[str]] = {}
        self.configure(profile)

    def open(self, name: str, row: int) -> None:
        self._recent.open(name, row)
        if feeds := self._profile(name).feeds:
            self._declared[feeds].add(name)

    def remove(self, name: str) -> None:
        self._recent.remove(name)
        self._declared.get(self._profile(name).feeds, set()).discard(name)
        for known in (self._alarms, self._ended, self._links):
            known.pop(name, None)

    def configure(self, profile: Callable[[str], Profile]) -> None:
        self._profile = profile
        self._declared.clear()
        for name, row in self._recent.rows.items():
            self.open(name, row)

    def recall(self, alarms: Iterable[Event]) -> None:
        """Take up the incidents that were open before a restart, with their links."""
        self._alarms = {one.stream: one for one in alarms if one.stream in self._recent.rows}
        self._links = {name: [one.because] for name, one in self._alarms.items() if one.because}

    def relate(self, events: Sequence[Event], samples: Floats | None = None) -> list[Event]:
        """Take samples, as `tabulate` gives them, and their events. The events keep their order."""
        related = list(events)
        in_time = sorted(range(len(events)), key=lambda place: events[place].time)
        try:
            with np.errstate(all="ignore"):  # A stream without traffic has no ratios.
                # A declared link needs no counts.
                unseen = None if samples is None else usable(samples, not self._declared)
                for second, group in groupby(in_time, lambda place: math.ceil(events[place].time)):
                    places = list(group)
                    if unseen is not None and any(events[at].type == "alarm" for at in places):
                        before, unseen = np.hsplit(
                            unseen, [unseen[0].searchsorted(second, "right")]
                        )
                        self._recent.add(before)
                    judged = self._judge([events[place] for place in places])
                    for place, event in zip(places, judged, strict=True):
                        related[place] = event
                if unseen is not None:
                    self._recent.add(unseen)
        except Exception:  # An alarm matters more than its cause.
            log.exception("Alarms go without `because`, for a fault in queuewatch.")
        return related

    def _judge(self, events: list[Event]) -> list[Event]:
        """The events of one second."""
        before = {event.stream: self._alarms.get(event.stream) for event in events}
        for event in events:
            if event.type == "alarm":
                self._alarms[event.stream] = event
            elif event.type in ("recovered", "settled"):
                self._alarms.pop(event.stream, None)
                self._ended[event.stream] = event.time
        if not (alarmed := [event.stream for event in events if event.type == "alarm"]):
            return events
        now = events[-1].time
        self._ended = {name: at for name, at in self._ended.items() if at > now - KEPT * SLOT}
        piled_up = (name for name, alarm in self._alarms.items() if alarm.direction != "down")
        scene = Scene(self._recent, now, alarmed, [*self._ended, *piled_up])
        for receiver, sender in scene.find_links().items():
            earlier = [one for one in self._links.get(receiver, ()) if one != sender]
            self._links[receiver] = [sender, *earlier[:2]]
        stalled = scene.stalled_with_their_brokers(self._alarms)
        for place, event in enumerate(events):
            if event.type == "alarm":
                events[place] = self._explain(event, before[event.stream], scene, stalled)
                if self._alarms.get(event.stream) is event:
                    self._alarms[event.stream] = events[place]
        return events

    def _explain(self, alarm: Event, last: Event | None, scene: Scene, stalled: set[str]) -> Event:
        name, starved, culprit = alarm.stream, alarm.direction == "down", None
        if alarm.cause not in _OWN_FAULTS:
            culprit = self._upstream(scene, name, starved)
            # A backlog may take longer to drain than the readings are kept.
            if last and last.because and last.direction == alarm.direction == "up" and not culprit:
                culprit = None if scene.falls_behind(last.because, name) else last.because
        if (culprit or name) in stalled:
            culprit = broker_of(culprit or name)
        if not culprit:
            return alarm
        if culprit not in self._recent.rows:
            return blamed(alarm, culprit, f"Most queues of {culprit} fell behind at once.")
        effect = "Starved by {}, upstream." if starved else "Flooded as {} catches up."
        return blamed(alarm, culprit, effect.format(culprit))

    def _upstream(self, scene: Scene, name: str, starved: bool) -> str | None:
        """The first in the chain of streams that starve or flood this one."""
        chain, alarm = [name], None
        while not (alarm and alarm.cause in _OWN_FAULTS):
            declared = [one for one in self._feeding(chain[-1]) if one not in chain]
            found = [one for one in self._links.get(chain[-1], ()) if one not in chain]
            causes = (one for one in declared + found if scene.explains(one, chain[-1], starved))
            # Which of two starved streams comes first, only a declared link can tell.
            dry = (one for one in declared if starved and self._is_starved(one))
            if (sender := next(causes, None) or next(dry, None)) is None:
                break
            chain.append(sender)
            alarm = self._alarms.get(sender)
            if starved and not self._is_starved(sender):
                break  # It has work, and does not do it.
        first = alarm.because if alarm and alarm.because else chain[-1]
        return None if first == name else first

    def _is_starved(self, name: str) -> bool:
        return name in self._alarms and self._alarms[name].direction == "down"

    def _feeding(self, name: str) -> list[str]:
        """The streams that are declared to feed this one, directly or not, nearest first."""
        found, unused = [name], dict(self._declared)
        for receiver in found:
            for feeds in [key for key in unused if any(fnmatchcase(receiver, p) for p in key)]:
                found += sorted(unused.pop(feeds))
        return found[1:]


def blamed(alarm: Event, culprit: str, sentence: str) -> Event:
    return replace(alarm, because=culprit, summary=f"{sentence} {alarm.summary}")
