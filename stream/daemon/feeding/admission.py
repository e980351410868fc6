"""From messages and series to batches: the one place where input is checked and counted."""

import asyncio
import math
import time
from bisect import bisect_left
from collections.abc import Sequence

from queuewatch.stream.daemon.feeding.batcher import Batcher, Flows
from queuewatch.stream.daemon.feeding.inbox import Backlog
from queuewatch.stream.daemon.feeding.journalled import Watch
from queuewatch.stream.daemon.feeding.messages import (
    Refusal,
    check_flows,
    check_times,
    passages,
    read_json,
    read_line,
    read_name,
    read_regular,
)
from queuewatch.stream.daemon.monitoring.refusals import Refusals
from queuewatch.stream.daemon.monitoring.view import DaemonView
from queuewatch.stream.daemon.setup.plan import Limits

# The event loop gets a turn after this many messages or bytes. The count is below what a socket
# hands over in a turn, so that overload gathers in the backlog, where it is bounded and seen.
_TURN_MESSAGES = 128
_TURN_BYTES = 32_768
# Opening a stream is the slow step, so it counts as this many bytes.
_OPENING = 256
# Samples of one stream that are fed in a turn.
_PIECE = 4_096
# Bad lines and events cost far more than samples, and other messages wait behind them. So the rest
# of a message is refused after this many of either. No message of `send` can come near it.
_MOST_TROUBLE = 10_000


class Intake:
    """Feeds `watch`. However large a message is, the daemon goes on serving while it is read."""

    def __init__(
        self,
        watch: Watch,
        view: DaemonView,
        refusals: Refusals,
        limits: Limits,
        may_feed: asyncio.Event,
    ) -> None:
        self._may_feed = may_feed
        self.limits = limits
        self.batcher = Batcher(watch)
        self._watch, self._view, self._refusals = watch, view, refusals
        self._rows = watch.engine.rows
        self._work = 0

    async def consume(self, backlog: Backlog) -> None:
        """Read messages until the backlog is closed and empty."""
        while await backlog.wait():
            latest = time.time() + self.limits.future
            for _ in range(min(len(backlog.messages), _TURN_MESSAGES)):
                received, name, body = backlog.pop()
                self._work += len(body)
                try:
                    if name is None:
                        await self._graphite(body, received, latest)
                    else:
                        times, values, flows = read_json(body, received, latest)
                        if isinstance(times, float) and isinstance(values, float):
                            self._add_one(name, times, values)
                            if flows:
                                self.batcher.accompany(flows)
                        elif isinstance(times, list) and isinstance(values, list):
                            await self._add_many(name, times, values, flows)
                except Refusal as refusal:
                    self._refusals.add(refusal.reason, str(refusal), name or b"")
                if self._work > _TURN_BYTES:
                    break
            await self._pause()

    async def offer(
        self,
        name: str,
        times: list[float],
        values: Sequence[float | None],
        live_from: float = -math.inf,
        *,
        flows: Flows | None = None,
    ) -> None:
        """Take a series that a source fetched. Events before `live_from` are only history.

        `flows` has a figure for each time, by role: None or NaN where it is not known. Offers are
        gathered into batches, so a source may make one for each of thousands of streams.
        """
        raw, known = name.encode(errors="replace"), _finite(values)
        flows = {role: _finite(column) for role, column in flows.items()} if flows else {}
        try:
            check_flows(flows, len(times))
            check_times(times, time.time() + self.limits.future)
            if old := bisect_left(times, live_from):
                self.batcher.flush()
                self._add(raw, times[:old], known[:old], _cut(flows, slice(old)))
                self.batcher.flush(live_from)
            await self._add_many(raw, times[old:], known[old:], _cut(flows, slice(old, None)))
        except Refusal as refusal:
            self._refusals.add(refusal.reason, str(refusal), raw)
        self.batcher.settle()
        self._work += _OPENING + len(times)
        if self._work > _TURN_BYTES:
            await self._pause()

    async def _graphite(self, text: bytes, received: float, latest: float) -> None:
        """Take the good lines. If any is bad, the message counts as refused, once."""
        first: Refusal | None = None
        taken = bad = 0
        # Every stream may go stale and resume in good faith.
        allowed = self._watch.raised + _MOST_TROUBLE + 2 * len(self._rows)
        for number, passage in enumerate(passages(text)):
            if number:
                await self._pause_within(allowed)
            before = self._view.samples
            if not self._add_regular(passage, latest):
                for line in filter(bytes.strip, passage.split(b"\n")):
                    try:
                        self._add_one(*read_line(line, received, latest))
                    except Refusal as refusal:
                        first, bad = first or refusal, bad + 1
            taken += self._view.samples - before
            if first and first.reason == "malformed" and self._view.samples == before:
                break  # This is not Graphite text, and is not worth reading to its end.
            if first and first.reason != "too_many_streams" and bad > _MOST_TROUBLE:
                break
        if first:
            raise Refusal(first.reason, f"{first} (kept {taken} of {taken + bad} lines)")
        if not taken:
            raise Refusal("malformed", "the message is empty")

    def _add_regular(self, passage: bytes, latest: float) -> bool:
        """Take a passage at once, if all its lines are regular and of open streams."""
        if not (columns := read_regular(passage, latest)):
            return False
        names, times, values = columns
        try:
            self.batcher.rows += list(map(self._rows.__getitem__, names))
        except KeyError:
            return False
        self.batcher.times += times
        self.batcher.values += values
        self._view.samples += len(times)
        return True

    def _add_one(self, name: bytes, moment: float, value: float) -> None:
        batcher = self.batcher
        batcher.rows.append(self._row(name))
        batcher.times.append(moment)
        batcher.values.append(value)
        self._view.samples += 1

    async def _add_many(
        self, name: bytes, times: list[float], values: Sequence[float | None], flows: Flows
    ) -> None:
        if len(times) > _PIECE:
            self.batcher.flush()
        allowed = self._watch.raised + _MOST_TROUBLE
        for start in range(0, len(times), _PIECE):
            if start:
                await self._pause_within(allowed)
            piece = slice(start, start + _PIECE)
            self._add(name, times[piece], values[piece], flows and _cut(flows, piece))

    def _add(
        self, name: bytes, times: list[float], values: Sequence[float | None], flows: Flows
    ) -> None:
        self.batcher.rows += [self._row(name)] * len(times)
        self.batcher.times += times
        self.batcher.values += values
        if flows:
            self.batcher.accompany(flows)
        self._view.samples += len(times)

    def _row(self, raw: bytes) -> int:
        try:
            return self._rows[raw.decode()]
        except (KeyError, UnicodeDecodeError):
            return self._open(raw)

    def _open(self, raw: bytes) -> int:
        name = read_name(raw, self.limits.name_size)
        if len(self._watch.engine) >= self.limits.streams:
            raise Refusal(
                "too_many_streams", f"{self.limits.streams} streams are open (limits.streams)"
            )
        self._work += _OPENING
        return self._watch.open(name)

    async def _pause_within(self, allowed: int) -> None:
        """Pause inside a message, unless it has taken the count of events past `allowed`."""
        self.batcher.flush()
        if self._watch.raised > allowed:
            raise Refusal("too_large", "it raises thousands of events, so its rest is dropped")
        await self._pause()

    async def _pause(self) -> None:
        self._work = 0
        self.batcher.settle()
        await asyncio.sleep(0)
        await self._may_feed.wait()


def _finite(column: Sequence[float | None]) -> list[float | None]:
    """Infinity is PromQL's answer to a division by zero, and counts as missing."""
    return [value if value is not None and math.isfinite(value) else None for value in column]


def _cut(flows: Flows, part: slice) -> Flows:
    return {role: column[part] for role, column in flows.items()}
