"""The last hour or so of each stream's length and counts, in one table."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from queuewatch.detectors.arrays import Floats, Integers

# A stream keeps the last sample of every slot that had one, for this many slots: 4 KB.
SLOT = 30.0
KEPT = 128
# "Lately" is so many readings, or points of a grid.
LATELY = 4
# The most streams that a search gives. The worst are taken.
MOST_COMPARED = 2_000

# The counters, and the rates that stand in for them.
_ROLES = ("arrived", "completed"), ("arrival_rate", "completion_rate")
# The lines of a table of samples. After the counts comes, for each, whether it is a rate.
_TIME, _LENGTH, _ARRIVED, _COMPLETED, _IS_RATE, _ROW = 0, 1, 2, 3, 4, 6
# A backlog is so many seconds of a stream's traffic, beyond its mean length.
_PILED_UP = 5.0
# Seconds. Readings further than this from a grid count as this far.
_FAR = 1e7


def tabulate(rows: Integers, times: Floats, lengths: Floats, flows: Mapping[str, Floats]) -> Floats:
    """Samples as the columns of one table."""
    unknown = np.full(len(times), np.nan)
    counts, rates = (np.array([flows.get(role, unknown) for role in it]) for it in _ROLES)
    is_rate = np.isnan(counts) & ~np.isnan(rates)
    return np.vstack([times, lengths, np.where(is_rate, rates, counts), is_rate, rows])


def usable(samples: Floats, needs_counts: bool) -> Floats:
    """Those with a length, and with a count if that is needed, by time."""
    unknown = np.isnan(samples[:_IS_RATE])
    places = np.flatnonzero(~(unknown[_LENGTH] | (unknown[_ARRIVED:].all(0) & needs_counts)))
    return samples[:, places[np.argsort(samples[_TIME, places], kind="stable")]]


class Curves(NamedTuple):
    """Streams on a common grid, a row each. The counts are running totals, or NaN if not known.

    A stream stands still before its first reading, which is at the point `first`, and after its
    last. Its latest backlog built up between the points `onset` and `peak`.
    """

    length: Floats
    arrived: Floats
    completed: Floats
    first: Integers
    onset: Integers
    peak: Integers

    def take(self, rows: Integers | int) -> "Curves":
        return Curves._make(field[rows] for field in self)


class Recent:
    """A ring of readings for each row. What it holds does not depend on how samples are batched."""

    def __init__(self, rows: Mapping[str, int]) -> None:
        self.rows = dict(rows)
        self._names = {row: name for name, row in rows.items()}
        self._rings = np.zeros((4, KEPT, 0))
        self._written = np.zeros(0, np.int64)
        self._is_rate = np.zeros((2, 0), bool)

    def open(self, name: str, row: int) -> None:
        self.rows[name], self._names[row] = row, name

    def remove(self, name: str) -> None:
        if (row := self.rows.pop(name)) < len(self._written):
            self._rings[..., row] = self._written[row] = 0

    def has(self, name: str) -> bool:
        row = self.rows.get(name, len(self._written))
        return row < len(self._written) and self._written[row] > 1

    def add(self, samples: Floats) -> None:
        """Take samples that are in order of time, less those no newer than their row's last."""
        if not len(rows := samples[_ROW].astype(np.int64)):
            return
        if (more := rows.max() + 1 - len(self._written)) > 0:
            more += len(self._written) // 4
            self._rings = np.pad(self._rings, ((0, 0), (0, 0), (0, more)))
            self._written = np.pad(self._written, (0, more))
            self._is_rate = np.pad(self._is_rate, ((0, 0), (0, more)))
        behind = self._back(_TIME, 1, rows) - samples[_TIME]
        stepped = rows[behind > KEPT * SLOT]  # The sender's clock has gone back.
        self._rings[..., stepped] = self._written[stepped] = 0
        places = np.flatnonzero((behind < 0) | (self._written[rows] == 0))
        places = places[np.argsort(rows[places], kind="stable")]
        rows, table = rows[places], samples[:, places]

        first, slots = np.diff(rows, prepend=-1) != 0, np.ceil(table[_TIME] / SLOT)
        last = np.where(self._written[rows], np.ceil(self._back(_TIME, 1, rows) / SLOT), np.nan)
        opens = slots != np.where(first, last, np.roll(slots, 1))
        opened = np.cumsum(opens)
        written = self._written[rows] + opened - np.maximum.accumulate((opened - opens) * first)
        # Where a place is given twice, numpy keeps the later value.
        self._rings[:, (written - 1) % KEPT, rows] = table[:_IS_RATE]
        self._written[rows], self._is_rate[:, rows] = written, table[_IS_RATE:_ROW]

    def spacing(self, name: str) -> float:
        """The stream's usual time between readings, in whole slots."""
        gaps = np.diff(self._unrolled(np.array([self.rows[name]]))[_TIME, 0])
        return SLOT * max(1, round(float(np.median(gaps[gaps > 0])) / SLOT))

    def piled_up(self) -> list[str]:
        """The streams that have a backlog. Without counts, that is thrice the mean length."""
        mean = self._rings[_LENGTH].sum(0) / self._written.clip(1, KEPT)
        flow = np.fmax(self._pace(_ARRIVED, KEPT), self._pace(_COMPLETED, KEPT))
        backlog = np.where(np.isnan(flow), 2 * mean, _PILED_UP * flow).clip(1)
        return self._worst((self._back(_LENGTH, 1) - mean) / backlog, 1)

    def slackened(self, share: float) -> list[str]:
        """The streams whose arrivals, lately, are so much below their mean."""
        return self._worst(1 - self._pace(_ARRIVED, LATELY) / self._pace(_ARRIVED, KEPT), share)

    def curves(self, names: Sequence[str], grid: Floats) -> Curves:
        rows = np.array([self.rows[name] for name in names])
        readings = self._unrolled(rows)
        times, lengths = readings[:_ARRIVED]
        change, latest = np.diff(readings[_ARRIVED:]), readings[_ARRIVED:, :, 1:]
        # A counter that falls by over half has begun again. A smaller fall is a wobble.
        counted = np.where(latest < -change, latest, change)
        steps = np.where(self._is_rate[:, rows, None], latest * np.diff(times), counted)
        # The length tells one count from the other.
        steps = np.where(np.isnan(steps), steps[::-1] + [[[1]], [[-1]]] * np.diff(lengths), steps)
        counts = np.pad(np.cumsum(steps, 2), ((0, 0), (0, 0), (1, 0)))

        # The rows are laid end to end on one axis, so that one call interpolates them all.
        shift = 3 * _FAR * np.arange(len(rows))[:, None]
        known = (times - grid[-1]).clip(-_FAR, _FAR) + shift
        wanted = (grid - grid[-1] + shift).clip(known[:, :1], known[:, -1:])
        length, came, went = (
            np.interp(wanted, known.ravel(), c.ravel()) for c in (lengths, *counts)
        )
        return Curves(
            length, came, went, np.searchsorted(grid, times[:, 0]), *_backlogs(length, grid)
        )

    def _worst(self, figures: np.ndarray, least: float) -> list[str]:
        rows = np.flatnonzero((figures >= least) & (self._written > 1))
        return [self._names[row] for row in rows[np.argsort(-figures[rows])[:MOST_COMPARED]]]

    def _unrolled(self, rows: Integers) -> Floats:
        """By field, row and age, oldest first. A short ring repeats its first reading."""
        places = (self._written[rows, None] + np.arange(-KEPT, 0)).clip(0) % KEPT
        return self._rings[:, places, rows[:, None]]

    def _back(self, field: int, readings: int, rows: Integers | None = None) -> Floats:
        """The field so many readings back, where 1 is the newest."""
        rows = np.arange(len(self._written)) if rows is None else rows
        return np.asarray(self._rings[field, (self._written[rows] - readings).clip(0) % KEPT, rows])

    def _pace(self, field: int, readings: int) -> Floats:
        """Roughly, the mean rate over so many readings."""
        new, old = self._back(field, 1), self._back(field, readings)
        span = self._back(_TIME, 1) - self._back(_TIME, readings)
        counted = np.where(2 * new < old, new, new - old) / span
        return np.where(self._is_rate[field - _ARRIVED], (new + old) / 2, counted)


def _backlogs(length: Floats, grid: Floats) -> tuple[Integers, Integers]:
    """The onset is the likeliest start of a drift. The peak is now if the length still grows."""
    growing = length[:, -1] > length[:, -LATELY:-1].max(1)
    peak = np.where(growing, len(grid) - 1, length.argmax(1))
    rise = np.take_along_axis(length, peak[:, None], 1) - length
    span = grid[peak, None] - grid
    drift = np.where(span > 0, rise / np.sqrt(np.abs(span) + (grid[1] - grid[0]) / 4), -np.inf)
    return drift.argmax(1), peak
