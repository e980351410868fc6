"""The streams that are in trouble at one moment, side by side on one grid."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from queuewatch.stream.durations import MINUTE
from queuewatch.stream.events import Event
from queuewatch.stream.fleet import evidence
from queuewatch.stream.fleet.evidence import HOLDING
from queuewatch.stream.fleet.names import broker_of, family_of
from queuewatch.stream.fleet.recent import KEPT, LATELY, MOST_COMPARED, Recent

# A queue has stalled if it leaves this share undone.
_STALLED = 0.8
# Stalls this near each other are "at once".
_AT_ONCE = 2 * MINUTE
# Fewer queues than this say nothing about their broker. Siblings count as one.
_FEWEST_STALLED = 3


class Scene:
    """Comparing every pair would be too dear, so only suspects are taken as senders.

    Args:
        alarmed: The streams that raise an alarm at `now`.
        troubled: Those that have a backlog, or lately had one, by the engine's account.

    Attributes:
        suspects: Those, and the streams whose counts show a backlog that has raised no alarm yet.
    """

    def __init__(
        self, recent: Recent, now: float, alarmed: Sequence[str], troubled: Iterable[str]
    ) -> None:
        self._recent, self._alarmed = recent, list(filter(recent.has, alarmed))
        self._raising = alarmed
        self.suspects: list[str] = []
        self._places: dict[str, int] = {}
        self._held: dict[str, float] = {}  # The share that each leaves undone, if it still does.
        if not self._alarmed:
            return
        step = recent.spacing(min(self._alarmed))
        self._grid = np.append((math.ceil(now / step) - np.arange(KEPT - 1, 0, -1)) * step, now)
        known = list(filter(recent.has, troubled))[-MOST_COMPARED:]
        self.suspects = sorted({*recent.piled_up(), *known})
        names = [*self.suspects, *set(self._alarmed).difference(self.suspects)]
        self._places = {name: place for place, name in enumerate(names)}
        self._all = streams = recent.curves(names, self._grid)
        # The step in which a stall begins is partly healthy.
        held = evidence.held_back(streams, np.minimum(streams.onset + 1, streams.peak - 1))
        growing = np.flatnonzero(streams.peak[: len(self.suspects)] >= KEPT - LATELY)
        self._held = {names[place]: held[place] for place in growing}

    def find_links(self) -> dict[str, str]:
        """The sender of each alarmed stream, of that one in turn, and of those that they starve."""
        starving = [name for name in self._alarmed if self._held.get(name, 0) >= HOLDING]
        links = self._link(starving, self._recent.slackened(HOLDING) if starving else [])
        receivers, seen = self._alarmed, set(self._alarmed)
        while found := self._link(self.suspects, receivers):
            links |= found
            receivers = sorted(set(found.values()) - seen)
            seen.update(receivers)
        return links

    def explains(self, sender: str, receiver: str, starved: bool) -> bool:
        if sender not in self._places or receiver not in self._places:
            return False
        pair = self._all.take(self._places[sender]), self._all.take(self._places[receiver])
        if starved:
            return evidence.starves(*pair)
        return evidence.floods(*pair) and not evidence.falls_behind(*pair)

    def falls_behind(self, sender: str, receiver: str) -> bool:
        if receiver not in self._places or not self._recent.has(sender):
            return False
        pair = self._recent.curves([sender, receiver], self._grid)
        return evidence.falls_behind(pair.take(0), pair.take(1))

    def stalled_with_their_brokers(self, alarms: Mapping[str, Event]) -> set[str]:
        """The queues that stalled at once with most others of their broker."""
        stalled = {name for name, share in self._held.items() if share >= _STALLED}
        stalled.update(name for name, alarm in alarms.items() if _tells_of_a_stall(alarm))

        def onset(name: str) -> float:
            if alarm := alarms.get(name):
                return alarm.change_time or alarm.time
            return float(self._grid[self._all.onset[self._places[name]]])

        found: set[str] = set()
        firsts = {broker_of(name): name for name in self._raising if name in stalled}
        for broker, first in firsts.items() - {("", firsts.get(""))}:
            ours = [name for name in stalled if broker_of(name) == broker]
            together = {name for name in ours if abs(onset(name) - onset(first)) <= _AT_ONCE}
            if (count := len(set(map(family_of, together)))) >= _FEWEST_STALLED:
                queues = (name for name in self._recent.rows if name.startswith(f"{broker}/"))
                found |= together if 2 * count > len(set(map(family_of, queues))) else set()
        return found

    def _link(self, senders: list[str], receivers: list[str]) -> dict[str, str]:
        if not (senders and receivers):
            return {}
        ours = self._all.take(np.array([self._places[name] for name in senders]))
        best = evidence.find_links(ours, self._recent.curves(receivers, self._grid))
        return {receivers[receiver]: senders[sender] for receiver, sender in best.items()}


def _tells_of_a_stall(alarm: Event) -> bool:
    """By the length alone, a stall is a growing backlog that no other stream explains."""
    unexplained = alarm.because in (None, broker_of(alarm.stream))
    growing = alarm.cause == "growing_backlog" and alarm.completion_rate is None
    return alarm.cause == "consumers_stopped" or (growing and unexplained)
