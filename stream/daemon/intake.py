"""From messages and series to batches: the one place where input is checked and counted."""

import asyncio
import math
import time

import numpy as np

from queuewatch.detectors.arrays import Floats
from queuewatch.stream.daemon.batcher import FULL, Batcher
from queuewatch.stream.daemon.plan import Limits
from queuewatch.stream.daemon.refusals import Refusals
from queuewatch.stream.daemon.view import DaemonView
from queuewatch.stream.daemon.watch import Watch
from queuewatch.stream.sources.backlog import Backlog
from queuewatch.stream.sources.messages import (
    Refusal,
    check_times,
    passages,
    read_json,
    read_line,
    read_name,
)

# The event loop gets a turn after this many messages or bytes. The count is below what a socket
# hands over in a turn, so that overload gathers in the backlog, where it is bounded and seen.
_TURN_MESSAGES = 128
_TURN_BYTES = 32_768
# Opening a stream is the slow step, so it counts as this many bytes.
_OPENING = 256


class Intake:
    """Feeds `watch`. However large a message is, the daemon goes on serving while it is read."""

    def __init__(self, watch: Watch, view: DaemonView, refusals: Refusals, limits: Limits) -> None:
        self.limits = limits
        self.batcher = Batcher(watch)
        self._watch, self._view, self._refusals = watch, view, refusals
        self._work = 0

    async def consume(self, backlog: Backlog) -> None:
        """Read messages until the backlog is closed and empty."""
        view, singles, messages = self._view, self.batcher.singles, backlog.messages
        while await backlog.wait():
            latest = time.time() + self.limits.future
            rows = self._watch.engine.rows
            for _ in range(min(len(messages), _TURN_MESSAGES)):
                received, name, body = backlog.pop()
                self._work += len(body)
                try:
                    if name is None:
                        await self._graphite(body, received, latest)
                    else:
                        moment, value = read_json(body, received, latest)
                        if isinstance(moment, float) and isinstance(value, float):
                            row = rows.get(name.decode(errors="surrogateescape"))
                            singles += (self._open(name) if row is None else row), moment, value
                            view.samples += 1
                        else:
                            await self._arrays(name, np.asarray(moment), np.asarray(value))
                except Refusal as refusal:
                    self._refusals.add(refusal.reason, str(refusal), name or b"")
                if self._work > _TURN_BYTES:
                    break
            await self._pause()

    async def offer(
        self, name: str, times: Floats, values: Floats, live_from: float = -math.inf
    ) -> None:
        """Take a series that a source fetched. Events before `live_from` are only history."""
        raw = name.encode(errors="replace")
        values = np.where(np.isinf(values), np.nan, values)  # PromQL's answer to a division by 0.
        try:
            check_times(times, time.time() + self.limits.future)
            old = int(np.searchsorted(times, live_from))
            for start in range(0, old, FULL):
                part = slice(start, min(start + FULL, old))
                self.batcher.flush()
                self._add(raw, times[part], values[part])
                self.batcher.flush(live_from)
                await self._pause()
            await self._arrays(raw, times[old:], values[old:])
        except Refusal as refusal:
            self._refusals.add(refusal.reason, str(refusal), raw)
        self.batcher.settle()
        self._work += _OPENING
        if self._work > _TURN_BYTES:
            await self._pause()

    async def _arrays(self, name: bytes, times: Floats, values: Floats) -> None:
        for start in range(0, len(times), FULL):
            if start:
                await self._pause()
            self._add(name, times[start : start + FULL], values[start : start + FULL])

    def _add(self, name: bytes, times: Floats, values: Floats) -> None:
        row = self._watch.engine.rows.get(name.decode(errors="surrogateescape"))
        self.batcher.add(self._open(name) if row is None else row, times, values)
        self._view.samples += len(times)

    async def _graphite(self, text: bytes, received: float, latest: float) -> None:
        """Take the good lines. If any is bad, the message counts as refused, once."""
        singles, rows = self.batcher.singles, self._watch.engine.rows
        first: Refusal | None = None
        lines = taken = 0
        for passage in passages(text):
            if lines:
                await self._pause()
            lines += len(passage)
            before = len(singles)
            for line in passage:
                try:
                    name, moment, value = read_line(line, received, latest)
                    row = rows.get(name.decode(errors="surrogateescape"))
                    singles += (self._open(name) if row is None else row), moment, value
                except Refusal as refusal:
                    first = first or refusal
            good = (len(singles) - before) // 3
            self._view.samples += good
            taken += good
            if first and first.reason == "malformed" and not good:
                break  # This is not Graphite text, and is not worth reading to its end.
        if first:
            raise Refusal(first.reason, f"{first} (kept {taken} of the {lines} lines read)")
        if not lines:
            raise Refusal("malformed", "the message is empty")

    def _open(self, raw: bytes) -> int:
        name = read_name(raw, self.limits.name_size)
        if len(self._watch.engine) >= self.limits.streams:
            raise Refusal(
                "too_many_streams", f"{self.limits.streams} streams are open (limits.streams)"
            )
        self._work += _OPENING
        return self._watch.open(name)

    async def _pause(self) -> None:
        self._work = 0
        self.batcher.settle()
        await asyncio.sleep(0)
