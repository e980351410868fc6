"""The last hour or so of each stream's length and counts, in one table."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from queuewatch.detectors.arrays import Floats, Integers

# A stream keeps the last sample of every slot that had one, for this many slots: 4 KB.
SLOT = 30.0
KEPT = 128
# The counters, each with the rate that stands in for it.
COUNTS = {"arrived": "arrival_rate", "completed": "completion_rate"}

_TIME, _LENGTH, _ARRIVED, _COMPLETED = range(4)
# Seconds. Readings further than this from a grid count as this far.
_FAR = 1e7


class Curves(NamedTuple):
    """Streams on a common grid, a row each. The counts are running totals, or NaN if not known.

    A stream stands still before its first reading, which is at the point `first`, and after its
    last.
    """

    length: Floats
    arrived: Floats
    completed: Floats
    first: Integers

    def take(self, rows: Integers | int) -> "Curves":
        return Curves(self.length[rows], self.arrived[rows], self.completed[rows], self.first[rows])


class Recent:
    """A ring of readings for each row. What it holds does not depend on how samples are batched."""

    def __init__(self) -> None:
        self._rings = np.zeros((4, KEPT, 0))
        self._written = np.zeros(0, np.int64)
        self._is_rate = np.zeros((len(COUNTS), 0), bool)

    def reserve(self, rows: int) -> None:
        if rows > len(self._written):
            more = rows + rows // 4 - len(self._written)
            self._rings = np.pad(self._rings, ((0, 0), (0, 0), (0, more)))
            self._written = np.pad(self._written, (0, more))
            self._is_rate = np.pad(self._is_rate, ((0, 0), (0, more)))

    def clear(self, row: int) -> None:
        if row < len(self._written):
            self._rings[..., row] = self._written[row] = 0

    def has(self, row: int) -> bool:
        return row < len(self._written) and self._written[row] > 1

    def add(
        self, rows: Integers, times: Floats, lengths: Floats, flows: Mapping[str, Floats]
    ) -> None:
        """Take samples in any order. Those that are not newer than their row's last are dropped."""
        self.reserve(int(rows.max()) + 1)
        behind = np.where(self._written[rows], self._back(_TIME, 1, rows) - times, -1)
        for row in np.unique(rows[behind > KEPT * SLOT]):  # The sender's clock has stepped.
            self.clear(row)
        order = np.lexsort((times, rows))
        order = order[(behind[order] < 0) | (self._written[rows[order]] == 0)]
        rows, times = rows[order], times[order]
        columns = [times, lengths[order]]
        for which, roles in enumerate(COUNTS.items()):
            count, rate = (flows[r][order] if r in flows else times * np.nan for r in roles)
            self._is_rate[which, rows] = np.isnan(count) & ~np.isnan(rate)
            columns.append(np.where(np.isnan(count), rate, count))

        first = np.diff(rows, prepend=-1) != 0
        before = np.where(first, self._back(_TIME, 1, rows), np.roll(times, 1))
        opens = np.ceil(times / SLOT) != np.ceil(before / SLOT)
        opens |= first & (self._written[rows] == 0)
        opened = np.cumsum(opens)
        written = self._written[rows] + opened - np.maximum.accumulate((opened - opens) * first)
        # Where a place is given twice, numpy keeps the later value.
        self._rings[:, (written - 1) % KEPT, rows] = columns
        self._written[rows] = written

    def spacing(self, row: int) -> float:
        """The row's usual time between readings, in whole slots."""
        gaps = np.diff(self._unrolled(np.array([row]))[_TIME, 0])
        return SLOT * max(1.0, float(np.rint(np.median(gaps[gaps > 0]) / SLOT)))

    def piled_up(self, seconds: float) -> Floats:
        """Each row's length above its mean, over so many seconds of its traffic.

        Without counts, it is over twice the mean.
        """
        mean = self._rings[_LENGTH].sum(0) / self._written.clip(1, KEPT)
        flow = np.fmax(self._pace(_ARRIVED, KEPT), self._pace(_COMPLETED, KEPT))
        unit = np.where(np.isnan(flow), 2 * mean, seconds * flow)
        return (self._back(_LENGTH, 1) - mean) / np.maximum(unit, 1)

    def slackened(self, slots: int) -> Floats:
        """The share by which each row's arrivals in the last slots are below those of all."""
        return 1 - self._pace(_ARRIVED, slots) / self._pace(_ARRIVED, KEPT)

    def curves(self, rows: Integers, grid: Floats) -> Curves:
        times, lengths, *figures = self._unrolled(rows)
        steps = []
        for figure, is_rate in zip(figures, self._is_rate[:, rows, None], strict=True):
            change, latest = np.diff(figure), figure[:, 1:]
            # A counter that falls has started again from zero.
            steps.append(
                np.where(is_rate, latest * np.diff(times), np.where(change < 0, latest, change))
            )
        (came, went), growth = steps, np.diff(lengths)
        steps = [np.where(np.isnan(came), went + growth, came)]
        steps.append(np.where(np.isnan(went), came - growth, went))
        counts = (np.pad(np.cumsum(step, 1), ((0, 0), (1, 0))) for step in steps)

        # The rows are laid end to end on one axis, so that one call interpolates them all.
        shift = 3 * _FAR * np.arange(len(rows))[:, None]
        known = (times - grid[-1]).clip(-_FAR, _FAR) + shift
        wanted = (grid - grid[-1] + shift).clip(known[:, :1], known[:, -1:])
        length, arrived, completed = (
            np.interp(wanted, known.ravel(), curve.ravel()) for curve in (lengths, *counts)
        )
        return Curves(length, arrived, completed, np.searchsorted(grid, times[:, 0]))

    def _unrolled(self, rows: Integers) -> Floats:
        """By field, row and age, oldest first. A short ring repeats its first reading."""
        places = (self._written[rows, None] + np.arange(-KEPT, 0)).clip(0) % KEPT
        return self._rings[:, places, rows[:, None]]

    def _back(self, field: int, readings: int, rows: Integers | None = None) -> Floats:
        """The field so many readings back, where 1 is the newest."""
        rows = np.arange(len(self._written)) if rows is None else rows
        return self._rings[field, (self._written[rows] - readings).clip(0) % KEPT, rows]

    def _pace(self, field: int, readings: int) -> Floats:
        """Roughly, the mean rate over so many readings."""
        new, old = self._back(field, 1), self._back(field, readings)
        span = self._back(_TIME, 1) - self._back(_TIME, readings)
        counted = np.where(new < old, new, new - old) / span
        return np.where(self._is_rate[field - _ARRIVED], (new + old) / 2, counted)
