"""How the rows of several streams follow one another in a long table."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from queuewatch.detectors.arrays import Floats, Integers

# A sampler's gaps differ by less than this share. Those between chance repeats differ by far more.
_JITTER = 0.2
# Rounds are trusted if they are hardly more than the longest stream's rows.
_SPARE_ROUNDS = 1.1


@dataclass(frozen=True)
class Turns:
    """Each row that a label has after its first, in `later`, and its row before, in `earlier`."""

    earlier: Integers
    later: Integers

    @classmethod
    def of(cls, labels: pl.Series) -> Self:
        """The turns of a column's labels."""
        codes = labels.rank("dense").fill_null(0).to_numpy()
        order = np.argsort(codes, kind="stable")
        same = codes[order[1:]] == codes[order[:-1]]
        return cls(order[:-1][same], order[1:][same])

    def are_regular(self, times: Floats) -> bool:
        """Whether each label comes at an even pace, as samples do."""
        gaps = np.abs(times[self.later] - times[self.earlier])
        follows = self.earlier[1:] == self.later[:-1]
        even = np.abs(np.diff(gaps)) <= _JITTER * gaps[1:]
        return bool(even[follows].sum() >= 0.75 * follows.sum()) and bool(len(gaps))

    def roughness(self, values: Floats) -> float:
        """How much values move within each label, over how much they move from row to row."""
        own, mixed = np.abs(values[self.later] - values[self.earlier]), np.abs(np.diff(values))
        own, mixed = own[np.isfinite(own)], mixed[np.isfinite(mixed)]
        return float(own.mean() / mixed.mean()) if len(own) and mixed.any() else 1.0


def sample_numbers(streams: list[Integers], length: int) -> Floats:
    """For the rows of each stream of a table with no times, which sample each is. Others are NaN.

    Where the streams take turns, one that starts late or misses a round stays in step.
    """
    numbers = np.full(length, np.nan)
    again = np.full(length + 1, length)  # The next row of the same stream.
    for rows in streams:
        numbers[rows] = np.arange(len(rows))
        again[rows[:-1]] = rows[1:]
    counts = set(map(len, streams))
    if len(counts) < 2:
        return numbers
    # A round ends where any of its streams comes again.
    ends = np.minimum.accumulate(again[::-1])[::-1]
    starts = [0]
    while ends[starts[-1]] < length:
        starts.append(int(ends[starts[-1]]))
        if len(starts) > _SPARE_ROUNDS * max(counts):
            return numbers
    rounds = np.searchsorted(starts, np.arange(length), side="right") - 1
    return np.where(np.isnan(numbers), np.nan, rounds)
