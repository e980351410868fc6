"""Gathering the samples of many messages into one call to the engine."""

import asyncio
import math

import numpy as np

from queuewatch.detectors.arrays import Floats, Integers
from queuewatch.stream.daemon.watch import Watch

# A batch leaves at this many samples, or this many seconds after its first.
FULL = 16_384
_PATIENCE = 0.02


class Batcher:
    """Samples on their way to the engine, in the order in which they came.

    Attributes:
        singles: Row, time and value of each single sample, flattened. For speed the intake
            extends this list itself, and calls `settle` after every few hundred.
    """

    def __init__(self, watch: Watch) -> None:
        self.singles: list[float] = []
        self._watch = watch
        self._blocks: list[tuple[Integers, Floats, Floats]] = []
        self._size = 0
        self._timer: asyncio.TimerHandle | None = None

    def add(self, row: int, times: Floats, values: Floats) -> None:
        self._seal()
        self._blocks.append((np.full(len(times), row, dtype=np.int64), times, values))
        self._size += len(times)

    def settle(self) -> None:
        """Flush a full batch now, and any other soon."""
        size = self._size + len(self.singles) // 3
        if size >= FULL:
            self.flush()
        elif size and self._timer is None:
            self._timer = asyncio.get_running_loop().call_later(_PATIENCE, self.flush)

    def flush(self, live_from: float = -math.inf) -> None:
        if self._timer:
            self._timer.cancel()
        self._seal()
        blocks, self._blocks, self._size, self._timer = self._blocks, [], 0, None
        if blocks:
            rows, times, values = map(np.concatenate, zip(*blocks, strict=True))
            self._watch.feed(rows, times, values, live_from)

    def _seal(self) -> None:
        if self.singles:
            rows, times, values = np.array(self.singles, dtype=np.float64).reshape(-1, 3).T
            self.singles.clear()
            self._blocks.append((rows.astype(np.int64), times, values))
            self._size += len(rows)
