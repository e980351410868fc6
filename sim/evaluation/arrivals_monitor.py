"""A monitor of the arrivals' mean and spectrum, which never sees the queue.

Hajek and He showed that arrivals alike in both can give very different queues. This is the
monitor that their result is about.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from queuewatch.detectors.arrays import Floats
from queuewatch.sim.evaluation import twins
from queuewatch.sim.evaluation.tuning import Candidate, Limit, Peer, Rule, Signal

# Where the bands of the periodogram begin, as shares of the Nyquist frequency.
_BANDS = np.array([0, 1 / 16, 1 / 4])
# Windows in the history before the change. They must hold several bursts to show a spectrum.
_CUTS = (40, 20, 10)
_SHORTEST_WINDOW = 64


@dataclass(frozen=True)
class ArrivalsMonitor(Peer):
    """Two-sided CUSUMs on the mean of each window of arrivals, and on its power in three bands."""

    name: str = "arrivals monitor"
    signal: Signal = "arrivals"

    def candidates(self, values: Floats, history: int) -> list[Candidate]:
        found: list[Candidate] = []
        for window in sorted({max(_SHORTEST_WINDOW, history // cuts) for cuts in _CUTS}):
            usual = Rule(twins.cusum, {}, window, mean_and_powers).inputs(values)
            for allowance in (0.25, 0.5):
                scores = partial(_scores, usual.mean(axis=0), usual.std(axis=0), allowance)
                found.append((Rule(twins.cusum, {}, window, scores), Limit("limit", 0.1, 1000.0)))
        return found


def mean_and_powers(windows: Floats) -> Floats:
    """For each row, its mean and the sum of its periodogram over each band."""
    periodogram = np.abs(np.fft.rfft(windows)[:, 1:]) ** 2
    powers = np.add.reduceat(periodogram, (_BANDS * periodogram.shape[1]).astype(int), axis=1)
    return np.column_stack([windows.mean(axis=1), powers])


def _scores(usual: Floats, spread: Floats, allowance: float, windows: Floats) -> Floats:
    shifts = (mean_and_powers(windows) - usual) / np.where(spread > 0, spread, 1)
    return np.hstack([shifts, -shifts]) - allowance
