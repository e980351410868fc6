"""Which new names become streams, and when.

A stream takes kilobytes and time to open, and a sender that puts an id in its names makes a new
one with every sample. So only a few names are opened on trial, at their first sample. The others
wait, with their samples, until a second one proves them to be streams.
"""

import math
import time
from collections import deque

import numpy as np

from queuewatch.stream.daemon.feeding.batcher import Batcher, Flows
from queuewatch.stream.daemon.feeding.journalled import Watch
from queuewatch.stream.daemon.feeding.messages import Refusal
from queuewatch.stream.daemon.monitoring.view import DaemonView
from queuewatch.stream.files.names import tags_in_order

# A time, a value and its flows.
Sample = tuple[float, float, Flows | None]

# Streams on trial at once, and the seconds after which one makes way for a newer name.
_ON_TRIAL = 2_000
_TRIAL = 60.0
# Names that may wait, unless more streams than this are allowed. Each takes about 300 bytes.
_MOST_WAITING = 250_000
# A proven name is opened when there is time to spare, or else once it has this many samples.
_MOST_HELD = 16
# Trials that are looked through for one name that needs a place.
_LOOKS = 100


class Newcomers:
    """Opens streams for the intake. No sample of a name is fed before those that waited."""

    def __init__(self, watch: Watch, batcher: Batcher, view: DaemonView) -> None:
        self.proven: deque[str] = deque()  # Names that wait only for time to spare.
        self._watch, self._batcher, self._view = watch, batcher, view
        self._rows = watch.engine.rows
        self._waiting: dict[str, tuple[Sample, ...]] = {}
        # When each trial ends. Whether it was passed is asked only when its place is needed.
        self._trials: deque[tuple[float, str, Sample]] = deque()
        self._spellings = self._known_spellings()
        stored = watch.engine.overview(gauges=False)
        young = np.flatnonzero((stored.progress < 1) & np.isfinite(stored.last_time))
        for at in young[stored.progress[young].argsort(kind="stable")[:_ON_TRIAL]]:
            sample = float(stored.last_time[at]), float(stored.last_value[at]), None
            self._trials.append((-math.inf, stored.names[at], sample))

    def take(self, name: str, sample: Sample) -> None:
        """Take a sample of a name that is not open, or raise `Refusal`."""
        if ";" in name and (name := self._spelled(name)) in self._rows:
            self._batcher.add(self._rows[name], *sample)
        elif (held := self._waiting.get(name)) is None:
            self._take_first(name, sample)
        elif sample[0] == held[-1][0]:
            pass  # A repeat proves nothing, and the engine would drop it.
        elif len(held) >= _MOST_HELD or self._is_full():
            self._batcher.add(self.open(name), *sample)
        else:
            self._waiting[name] = (*held, sample)
            if len(held) == 1:
                self.proven.append(name)

    def open(self, name: str) -> int:
        """Open a name that is known to be a stream, in the place of one on trial if need be."""
        if ";" in name and (name := self._spelled(name)) in self._rows:
            return self._rows[name]
        for _ in range(_LOOKS):
            if not self._is_full() or not self._trials:
                break
            self._end_trial()
        held = self._waiting.pop(name, ())
        if self._is_full():
            raise self._full()
        row = self._watch.open(name)
        for sample in held:
            self._batcher.add(row, *sample)
        return row

    def open_proven(self, most: int) -> None:
        for _ in range(min(most, len(self.proven))):
            if (name := self.proven.popleft()) in self._waiting:
                try:
                    self.open(name)
                except Refusal as refusal:
                    self._view.rejected.add(refusal.reason, str(refusal), name.encode())

    def _spelled(self, name: str) -> str:
        """A Graphite series keeps the order of tags in which it was first seen."""
        if len(self._spellings) > 2 * (len(self._rows) + len(self._waiting) + _ON_TRIAL):
            self._spellings = self._known_spellings()
        return self._spellings.setdefault(tags_in_order(name), name)

    def _known_spellings(self) -> dict[str, str]:
        return {tags_in_order(name): name for name in (*self._waiting, *self._rows) if ";" in name}

    def _take_first(self, name: str, sample: Sample) -> None:
        trials, now, full = self._trials, time.monotonic(), self._is_full()
        crowded = full or len(trials) >= _ON_TRIAL
        if crowded and trials and trials[0][0] < now:
            self._end_trial()
            crowded = full = self._is_full()
        if not crowded:
            self._batcher.add(self._watch.open(name), *sample)
            trials.append((now + _TRIAL, name, sample))
        elif trials:
            self._hold(name, sample)
        if full:
            raise self._full()

    def _end_trial(self) -> None:
        """The oldest stream on trial stays if it has had a second sample, and else goes to wait."""
        _, name, sample = self._trials.popleft()
        if name in self._rows:
            self._batcher.flush()
            status = self._watch.engine.status(name)
            if status.samples - status.late <= 1:
                self._watch.remove(name)
                self._hold(name, sample)

    def _hold(self, name: str, sample: Sample) -> None:
        waiting = self._waiting
        count = len(waiting) - len(self.proven)
        if count >= _MOST_WAITING and count >= self._view.limits.streams:
            # Not simply the oldest: a fleet too large to wait at once would never get a second in.
            unproven = [other for other, held in waiting.items() if len(held) == 1]
            dropped = unproven[: len(unproven) // 2 : 2]
            for other in dropped:
                del waiting[other]
            cause = f"{len(dropped)} new names were forgotten before they had a second sample"
            self._view.rejected.add("too_many_streams", cause)
        waiting[name] = (sample,)

    def _is_full(self) -> bool:
        return len(self._rows) >= self._view.limits.streams

    def _full(self) -> Refusal:
        cause = f"{self._view.limits.streams} streams are open (limits.streams)"
        return Refusal("too_many_streams", cause)
