"""The engine inside a daemon: every call to it is journalled, and every event passed on."""

import logging
import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from queuewatch.detectors.arrays import Floats, Integers
from queuewatch.stream.daemon.archive import Archive
from queuewatch.stream.daemon.setup.rules import Rules
from queuewatch.stream.daemon.store.recorder import Recorder
from queuewatch.stream.events import Event, Verdict
from queuewatch.stream.fleet.culprits import Culprits
from queuewatch.stream.fleet.recent import tabulate

if TYPE_CHECKING:
    from queuewatch.stream.engine import Engine

log = logging.getLogger(__name__)

# Seconds between ticks, and the most that the clock advances from one to the next.
TICK = 1.0
_LONGEST_TICK = 3 * TICK
# While senders are held back, their silence may be our doing. The clock then slows but does not
# stop, or a lasting overload would hide dead feeds and keep idle streams for ever.
_OVERLOADED_TICK = TICK / 10


class Watch:
    """An engine and its clock.

    The clock counts the seconds for which the daemon has been listening. It stands still while
    the daemon is down or suspended, and it ignores the system's clock, so none of those makes a
    stream look silent.
    """

    def __init__(
        self,
        engine: "Engine",
        recorder: Recorder | None,
        announce: Callable[[Event, bool], None],
        clock: float,
        rules: Rules | None = None,
    ) -> None:
        self.engine = engine
        self.rules = rules or Rules()  # Those of the engine.
        self.raised = 0  # Events that samples have raised.
        self.removed = 0  # Streams.
        self.archive: Archive | None = None
        self._names = np.empty(1 + max(engine.rows.values(), default=0), object)  # By row.
        self._names[list(engine.rows.values())] = list(engine.rows)
        self.culprits = Culprits(engine.rows, self.rules.profile)
        self._recorder = recorder
        self._announce = announce
        self._ticked = clock, time.monotonic(), _LONGEST_TICK

    def clock(self) -> float:
        clock, moment, most = self._ticked
        return clock + min(time.monotonic() - moment, most)

    def open(self, name: str) -> int:
        """The row of a stream that is not open yet."""
        row = self.engine.open(name)
        if row >= len(self._names):
            self._names = np.pad(self._names, (0, row + 1))
        self._names[row] = name
        self.culprits.open(name, row)
        if self._recorder:
            self._recorder.opened(name, row)
        return row

    def remove(self, name: str) -> None:
        """Forget a stream. No batch may be waiting."""
        if self._recorder:
            self._recorder.removed(self.engine.rows[name])
        self.engine.remove(name)
        self.culprits.remove(name)
        self.removed += 1

    def feed(
        self,
        rows: Integers,
        times: Floats,
        values: Floats,
        live_from: float = -math.inf,
        /,
        **flows: Floats,
    ) -> None:
        """Feed a batch. Events before the time `live_from` are only history."""
        if (shared := self.rules.shared_by(len(self.engine))) is not self.rules:
            self.follow(shared)
        now, judged = self.clock(), np.full((len(rows), 3), np.nan) if self.archive else None
        try:
            events = self.engine.feed_rows(rows, times, values, now, judged=judged, **flows)
        except Exception:
            # Kept out of the journal, so that a fault cannot recur at every start.
            log.exception("A batch of %d samples is lost to a fault in queuewatch.", len(rows))
            return
        if self._recorder:
            self._recorder.fed(rows, times, values, flows, now)
        if self.archive:
            columns = {"stream": rows.astype(float), "time": times, "value": values, **flows}
            self.archive.add(self._names[rows], columns, events, judged, era=self.removed)
        self.raised += len(events)
        samples = tabulate(rows, times, values, flows) if flows or self.rules.profiles else None
        for event in self.culprits.relate(events, samples):
            self._announce(event, event.time >= live_from)

    def tick(self, *, listening: bool = True) -> None:
        now = self.clock()
        self._ticked = now, time.monotonic(), _LONGEST_TICK if listening else _OVERLOADED_TICK
        if not len(self.engine):
            return
        events = self.engine.tick(now)
        if self._recorder:
            self._recorder.ticked(now)
        for event in self.culprits.relate(events):
            self._announce(event, True)

    def mark(self, name: str, incident: str, verdict: Verdict | None) -> bool:
        """`Engine.mark`, made to survive a crash. False also for a stream that is not open."""
        if name not in self.engine or not self.engine.mark(name, incident, verdict):
            return False
        if self._recorder:
            self._recorder.judged(self.engine.rows[name], incident, verdict)
        return True

    def expire(self, silence: float) -> list[str]:
        """Forget the streams unheard for `silence` seconds. No batch may be waiting."""
        overview = self.engine.overview(gauges=False)
        idle = [overview.names[i] for i in np.flatnonzero(overview.heard < self.clock() - silence)]
        for name in idle:
            self.remove(name)
        return idle

    def reconfigure(self, rules: Rules) -> None:
        """Change every stream's settings, or raise `StateMismatch` and change none."""
        rules = replace(rules, dead_letters=self.rules.dead_letters)
        self.follow(rules.shared_by(len(self.engine)))
        self.culprits.configure(rules.profile)

    def follow(self, rules: Rules) -> None:
        """No batch may be waiting."""
        self.engine.reconfigure(rules)
        self.rules = rules
        if self._recorder:
            self._recorder.reconfigured(rules)
