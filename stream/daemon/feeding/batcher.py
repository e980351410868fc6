"""Gathering the samples of many messages into one call to the engine."""

import asyncio
import math
from collections.abc import Mapping, Sequence

import numpy as np

from queuewatch.detectors.arrays import Floats, Integers
from queuewatch.stream.daemon.feeding.journalled import Watch

# A batch leaves at this many samples, or this many seconds after its first.
FULL = 16_384
_PATIENCE = 0.02

# For each role, one figure for each sample. None is a figure that is not known.
Flows = Mapping[str, Sequence[float | None]]


class Batcher:
    """Samples on their way to the engine, in the order in which they came.

    The intake extends the three lists itself, and calls `settle` before it yields. They are plain
    lists because most messages are too small to repay a call to numpy. None is a missing value.
    """

    def __init__(self, watch: Watch) -> None:
        self.rows: list[int] = []
        self.times: list[float] = []
        self.values: list[float | None] = []
        # The samples that came before those in the lists, and their number.
        self._columns: list[tuple[Integers, Floats, Floats]] = []
        self._sealed = 0
        # For each role, the places in the batch of the samples that have it, and its figures.
        self._flows: dict[str, tuple[list[int], list[float | None]]] = {}
        self._watch = watch
        self._timer: asyncio.TimerHandle | None = None

    def add(self, row: int, time: float, value: float, flows: Flows | None) -> None:
        self.rows.append(row)
        self.times.append(time)
        self.values.append(value)
        if flows:
            self.accompany(flows)

    def add_columns(self, rows: Integers, times: Floats, values: Floats) -> None:
        self._seal()
        self._columns.append((rows, times, values))
        self._sealed += len(rows)

    def accompany(self, flows: Flows) -> None:
        """Give flows to the samples that were added last."""
        end = self._sealed + len(self.rows)
        for role, column in flows.items():
            places, figures = self._flows.setdefault(role, ([], []))
            places += range(end - len(column), end)
            figures += column

    def settle(self) -> None:
        """Flush a full batch now, and any other soon."""
        count = self._sealed + len(self.rows)
        if count >= FULL:
            self.flush()
        elif count and self._timer is None:
            self._timer = asyncio.get_running_loop().call_later(_PATIENCE, self.flush)

    def flush(self, live_from: float = -math.inf) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer = None
        self._seal()
        if count := self._sealed:
            rows, times, values = map(np.concatenate, zip(*self._columns, strict=True))
            flows = {role: np.full(count, np.nan) for role in self._flows}
            for role, (places, figures) in self._flows.items():
                flows[role][places] = np.fromiter(figures, np.float64, len(figures))
            self._columns, self._sealed = [], 0
            self._flows.clear()
            self._watch.feed(rows, times, values, live_from, **flows)

    def _seal(self) -> None:
        """Turn the lists into columns."""
        if count := len(self.rows):
            rows = np.fromiter(self.rows, np.int64, count)
            times = np.fromiter(self.times, np.float64, count)
            self._columns.append((rows, times, np.fromiter(self.values, np.float64, count)))
            self._sealed += count
            del self.rows[:], self.times[:], self.values[:]
