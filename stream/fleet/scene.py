"""The streams that are in trouble at one moment, side by side on one grid."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from queuewatch.detectors.arrays import Floats
from queuewatch.stream.durations import MINUTE
from queuewatch.stream.events import Event
from queuewatch.stream.fleet import evidence
from queuewatch.stream.fleet.evidence import HOLDING, LATELY, Backlogs
from queuewatch.stream.fleet.names import broker_of, family_of
from queuewatch.stream.fleet.recent import KEPT, Recent

# A stream is a suspect if so many seconds of its traffic wait, beyond its mean.
_PILED_UP = 5.0
# The most streams of each kind that one moment compares. The worst are taken.
_MOST_COMPARED = 2_000
# The senders that are remembered for one receiver.
_MOST_SENDERS = 4
# A queue has stalled if it leaves this share undone. Stalls this near each other are "at once".
_STALLED = 0.8
_AT_ONCE = 2 * MINUTE
# Fewer queues than this say nothing about their broker. Siblings count as one.
_FEWEST_STALLED = 3


class Scene:
    """Comparing every pair would be too dear, so only suspects are taken as senders.

    Args:
        rows, names: Each stream's row in `recent`, and the reverse.
        alarmed: The streams that raise an alarm at `now`.
        troubled: Those that have a backlog, or lately had one, by the engine's account.
    """

    def __init__(
        self,
        recent: Recent,
        rows: Mapping[str, int],
        names: Mapping[int, str],
        now: float,
        alarmed: Sequence[str],
        troubled: Iterable[str],
    ) -> None:
        self._recent, self._rows, self._names = recent, rows, names
        self._alarmed = [name for name in alarmed if recent.has(rows[name])]
        self._suspects: dict[str, int] = {}  # Their places in `_backlogs`.
        self._one: dict[str, Backlogs] = {}
        if not self._alarmed:
            return
        step = recent.spacing(rows[min(self._alarmed)])
        self._grid = np.append((math.ceil(now / step) - np.arange(KEPT - 1, 0, -1)) * step, now)
        known = [name for name in troubled if recent.has(rows[name])][-_MOST_COMPARED:]
        suspects = sorted({*self._worst(recent.piled_up(_PILED_UP), 1), *known})
        self._suspects = {name: place for place, name in enumerate(suspects)}
        if suspects:
            self._backlogs = self._read(suspects)

    def update_links(self, links: dict[str, dict[str, float]]) -> None:
        """Find who feeds the alarmed streams, and whom they feed. Forget senders that are well.

        A link is kept, since the healthy traffic that shows it may be gone before the fault is.
        """
        senders, receivers, seen = list(self._suspects), self._alarmed, set(self._alarmed)
        if not senders:
            return
        if holding := [name for name in self._alarmed if self._holds(name, HOLDING)]:
            self._link(holding, self._worst(self._recent.slackened(LATELY), HOLDING), links)
        while receivers:
            self._link(senders, receivers, links)
            upstream = {one for name in receivers for one in links.get(name, ())}
            receivers = sorted(upstream.intersection(senders) - seen)
            seen.update(receivers)

    def explains(self, sender: str, receiver: str, starved: bool) -> bool:
        if sender not in self._suspects or not self._recent.has(self._rows[receiver]):
            return False
        pair = self._stream(sender), self._stream(receiver)
        if starved:
            return evidence.starves(*pair)
        return evidence.floods(*pair) and not evidence.falls_behind(*pair)

    def falls_behind(self, sender: str, receiver: str) -> bool:
        known = all(self._recent.has(self._rows[name]) for name in (sender, receiver))
        return known and evidence.falls_behind(self._stream(sender), self._stream(receiver))

    def stalled_brokers(self, alarms: Mapping[str, Event]) -> set[str]:
        """The queues that stalled at once with most others of their broker."""
        onsets: dict[str, dict[str, float]] = defaultdict(dict)
        for name, alarm in alarms.items():
            if alarm.cause in ("consumers_stopped", "growing_backlog") and broker_of(name):
                onsets[broker_of(name)][name] = alarm.change_time or alarm.time
        for name, place in self._suspects.items():
            if broker_of(name) and self._holds(name, _STALLED):
                onsets[broker_of(name)][name] = self._grid[self._backlogs.onset[place]]
        found: set[str] = set()
        for broker, since in onsets.items():
            middle = np.median(list(since.values()))
            together = {name for name, at in since.items() if abs(at - middle) <= _AT_ONCE}
            if (count := len(set(map(family_of, together)))) >= _FEWEST_STALLED:
                queues = (name for name in self._rows if name.startswith(f"{broker}/"))
                found |= together if 2 * count > len(set(map(family_of, queues))) else set()
        return found

    def _holds(self, name: str, share: float) -> bool:
        if (place := self._suspects.get(name)) is None:
            return False
        if not hasattr(self, "_held"):
            self._held = evidence.held_back(self._backlogs, self._backlogs.onset)
        return bool(self._held[place] >= share and self._backlogs.peak[place] >= KEPT - LATELY)

    def _link(
        self, senders: list[str], receivers: list[str], links: dict[str, dict[str, float]]
    ) -> None:
        if not receivers:
            return
        ours = self._backlogs.take(np.array([self._suspects[name] for name in senders]))
        up, down, scores = evidence.find_links(ours, self._read(receivers).curves)
        order = np.lexsort((-scores, down))
        best = order[
            np.arange(len(order)) - np.searchsorted(down[order], down[order]) < _MOST_SENDERS
        ]
        for name in receivers:
            if name in links:
                links[name] = {one: it for one, it in links[name].items() if one in self._suspects}
        for sender, receiver, score in zip(
            up[best], down[best], scores[best].tolist(), strict=True
        ):
            if senders[sender] != receivers[receiver]:
                links.setdefault(receivers[receiver], {})[senders[sender]] = score

    def _worst(self, figures: Floats, least: float) -> list[str]:
        rows = np.flatnonzero(figures >= least)
        rows = rows[np.argsort(-figures[rows])[:_MOST_COMPARED]]
        return [self._names[row] for row in rows.tolist() if self._recent.has(row)]

    def _read(self, names: Sequence[str]) -> Backlogs:
        rows = np.array([self._rows[name] for name in names])
        return evidence.find_backlogs(self._recent.curves(rows, self._grid), self._grid)

    def _stream(self, name: str) -> Backlogs:
        if name in self._suspects:
            return self._backlogs.take(self._suspects[name])
        if name not in self._one:
            self._one[name] = self._read([name]).take(0)
        return self._one[name]
