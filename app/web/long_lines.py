"""The whole of a long incident, for the live page. The engine keeps only the recent past."""

import asyncio
import math
from collections.abc import AsyncIterator
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from queuewatch.stream.daemon.monitoring.view import DaemonView
from queuewatch.stream.durations import HOUR
from queuewatch.web.listing import worst_first
from queuewatch.web.picture import main_lines
from queuewatch.web.section import Section
from queuewatch.web.thinning import Line, outline_in_time

# Seconds between looks. The engine's 128 points last that long down to an interval of 40 ms.
EVERY = 5.0
# With six lines each, these come to at most 30 MB.
MOST_STREAMS, MOST_POINTS = 500, 600
# Whoever is told of the recovery still wants to see what happened.
AFTERWARDS = HOUR
# Streams read between two turns of the intake, which shares the event loop.
_AT_ONCE = 10


@dataclass
class _Kept:
    """`last_open` is on the daemon's clock, and `last_time` on the stream's."""

    last_open: float
    last_time: float = math.nan
    lines: dict[str, Line] = field(default_factory=dict)


class LongLines:
    """Thinned lines of the streams that have an open incident, or lately had one."""

    def __init__(self, view: DaemonView) -> None:
        self._view = view
        self._kept: dict[str, _Kept] = {}

    async def running(self, app: object) -> AsyncIterator[None]:
        """Looks for as long as the server runs, as one of aiohttp's cleanup contexts."""

        async def keep_looking() -> None:
            while True:
                await asyncio.sleep(EVERY)
                if self._view.ready:
                    await self.look()

        task = asyncio.create_task(keep_looking())
        yield
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task

    async def look(self) -> None:
        """Choose the streams, open incidents first and worst first, and add their new points."""
        engine, now = self._view.engine, self._view.clock()
        overview = engine.overview(alarms_only=True)
        worst = (await worst_first(overview, "", ["alarm"]))[:MOST_STREAMS]
        names = [overview.names[index] for index in worst.tolist()]
        chosen = {name: self._kept.get(name, _Kept(now)) for name in names}
        for kept in chosen.values():
            kept.last_open = now
        for name, kept in self._kept.items():
            if len(chosen) < MOST_STREAMS and now - kept.last_open < AFTERWARDS and name in engine:
                chosen[name] = kept
        self._kept = chosen
        for number, name in enumerate(chosen):
            if name in engine:
                self._extend(name)
            if number % _AT_ONCE == 0:
                await asyncio.sleep(0)

    def of(self, name: str) -> dict[str, Line]:
        """Lines that reach further back than the engine's, or none."""
        return self._extend(name) if name in self._kept else {}

    def _extend(self, name: str) -> dict[str, Line]:
        engine, kept = self._view.engine, self._kept[name]
        status = engine.status(name)
        if status.last_time is not None and status.last_time != kept.last_time:
            times, values, trace = engine.recent(name)
            recent = main_lines(Section(name, times, values, (), trace, status))
            kept.lines = {key: _joined(kept.lines.get(key), new) for key, new in recent.items()}
            kept.last_time = status.last_time
        return kept.lines


def _joined(old: Line | None, new: Line) -> Line:
    """What `old` has before `new`, thinned to fit, and then all of `new`."""
    if old is None or not len(old.time):
        return new
    if not len(new.time):
        return old
    if old.time[-1] < new.time[0]:  # Points came and went between two looks.
        old = Line(np.append(old.time, old.time[-1]), np.append(old.value, np.nan))
    old = old.at(old.time < new.time[0])
    room = MOST_POINTS - len(new.time)
    if len(old.time) > room:
        old = old.at(outline_in_time(old, room))
    return Line(np.append(old.time, new.time), np.append(old.value, new.value))
