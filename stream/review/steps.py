"""From counters and rates, as brokers give them, to the jobs that came and went between samples."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from queuewatch.detectors.arrays import Floats

# A count this many times both the busiest steps and the change of length is a moved counter.
_ABSURD = 100


@dataclass(frozen=True)
class Steps:
    """A stream's samples, and the steps between them, of which there is one fewer.

    Attributes:
        consumers: At each sample; NaN if not known.
        came, done, lost: The jobs of each step. The first two are NaN where a counter was reset.
    """

    times: Floats
    length: Floats
    consumers: Floats
    came: Floats
    done: Floats
    lost: Floats

    @property
    def spans(self) -> Floats:
        return np.diff(self.times)


def as_steps(times: Floats, length: Floats, flows: Mapping[str, Floats]) -> Steps | None:
    """None unless jobs were counted on their way in or out. Either count implies the other."""
    times, first = np.unique(np.where(length >= 0, times, np.inf), return_index=True)
    times, kept = times[times < np.inf], first[times < np.inf]
    if len(times) < 2:
        return None
    length, growth = length[kept], np.diff(length[kept])

    def column(role: str) -> Floats:
        return flows[role][kept] if role in flows else np.full(len(times), np.nan)

    def jobs(counter: str, rate: str) -> Floats:
        counted = _increases(times, column(counter))
        return np.where(np.isnan(counted), column(rate)[1:] * np.diff(times), counted)

    came, done = jobs("arrived", "arrival_rate"), jobs("completed", "completion_rate")
    lost = np.nan_to_num(_increases(times, column("lost")))
    agree = np.abs(came - done - lost - growth) <= came / 2
    for counts in (came, done):
        busiest = np.quantile(counts[counts > 0], 0.99, method="lower") if any(counts > 0) else 0
        counts[(counts < 0) | (~agree & (counts > _ABSURD * (busiest + np.abs(growth))))] = np.nan
    came = np.where(np.isnan(came), np.maximum(done + lost + growth, 0), came)
    done = np.where(np.isnan(done), np.maximum(came - lost - growth, 0), done)
    if np.isnan(came).all():
        return None
    return Steps(times, length, column("consumers"), came, done, lost)


def running_total(counts: Floats) -> Floats:
    """The sum of the steps before each sample."""
    return np.concatenate([[0.0], np.cumsum(counts)])


def _increases(times: Floats, counter: Floats) -> Floats:
    """What a counter gained in each step. Where it gave no readings, that is spread evenly."""
    read = np.flatnonzero(counter >= 0)
    gains = np.full(len(times) - 1, np.nan)
    if len(read) < 2:
        return gains
    rises = np.diff(counter[read])
    moves = np.flatnonzero(rises)
    fall, rebound = moves[:-1], moves[1:]
    # A counter that falls and then returns to where it was had a glitch, and no reset.
    glitch = (rises[fall] < 0) & (rises[rebound] >= -rises[fall])
    rises[rebound[glitch]] = rises[rises < 0] = np.nan
    between = slice(read[0], read[-1])
    shares = np.diff(times)[between] / np.repeat(np.diff(times[read]), np.diff(read))
    gains[between] = np.repeat(rises, np.diff(read)) * shares
    return gains
