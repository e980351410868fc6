"""Periodic peaks: stretches of the periodogram that stand far above their surroundings.

A daily job makes a line one ordinate wide, and constant service a broad hump. No one lag window
shows both, so the periodogram is searched in blocks of 1, 2, 4, ... ordinates.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage, special

from queuewatch.detectors.analysis.correlation import centred, prewhitened, whitening_gain
from queuewatch.detectors.arrays import Floats

# The chance, for each of the two searches, of a peak in a smooth spectrum (Bonferroni's bound).
_FALSE_PEAKS = 0.01
# In a long record a ripple is significant. Below this height it is not worth a mention.
_LEAST_HEIGHT = 3.0
# A block's surroundings are the median of so many blocks on each side.
_FLANK = 24
# A peak is higher than so many blocks on each side.
_SUMMIT = 3
# A median of exponential variables is as precise as the mean of this share of them.
_MEDIAN_EFFICIENCY = math.log(2) ** 2
# Two peaks closer than this share of their frequency are one hump.
_CLOSEST = 0.04
# Power below this share of the largest ordinate is rounding error.
_ROUNDING = 1e-12
# Fewer repeats make no cycle. A last one that lacks no more than this share counts.
_FEWEST_CYCLES = 3
_NEARLY_WHOLE = 0.05
_MOST_PEAKS = 12


@dataclass(frozen=True)
class Peak:
    """A cycle in the series.

    Attributes:
        frequency: Cycles per unit of time.
        height: The power there over that of its surroundings.
        share: The share of the variance that the peak holds.
        harmonic: 1, or the multiple that this frequency is of a lower peak's.
    """

    frequency: float
    height: float
    share: float
    harmonic: int

    @property
    def period(self) -> float:
        return 1 / self.frequency


class _Candidate(NamedTuple):
    """Places and widths count ordinates."""

    height: float
    place: float
    width: int
    excess: float


def find_peaks(series: Floats, interval: float = 1.0) -> list[Peak]:
    """The peaks that hold most variance, from the lowest frequency up."""
    whitened, weight = prewhitened(series)
    coefficients = fft.fft(centred(whitened))
    power = np.abs(coefficients[1 : len(whitened) // 2 + 1]) ** 2
    gain = whitening_gain(weight, np.arange(1, len(power) + 1) / len(whitened))
    total = float(np.sum(power / gain))

    kept: list[_Candidate] = []
    candidates = [*_candidates(power, gain), *_slow_line(whitened, coefficients, power / gain)]
    for new in sorted(candidates, reverse=True):
        if all(_apart(new, old) for old in kept):
            kept.append(_sharpened(new, coefficients) if new.width == 1 else new)
    kept = sorted(kept, key=lambda peak: -peak.excess)[:_MOST_PEAKS]
    kept.sort(key=lambda peak: peak.place)
    return [
        Peak(
            peak.place / len(whitened) / interval,
            peak.height,
            peak.excess / total,
            _harmonic(peak, kept[:rank]),
        )
        for rank, peak in enumerate(kept)
    ]


def _candidates(power: Floats, gain: Floats) -> Iterator[_Candidate]:
    # All the widths together have twice as many blocks as there are ordinates.
    chance = _FALSE_PEAKS / (2 * len(power))
    floor = _ROUNDING * power.max()
    blocks, width = power, 1
    while floor > 0 and len(blocks) > _FLANK:
        middle, neighbours = _surroundings(blocks)
        level = np.maximum(middle * width / special.gammaincinv(width, 0.5), floor)
        heights = blocks / level
        # The skirts of a strong line are tall too, but they are no summits.
        summits = blocks == ndimage.maximum_filter1d(blocks, 2 * _SUMMIT + 1)
        tall = np.flatnonzero(summits & (heights > _LEAST_HEIGHT) & (neighbours > 0))
        freedom = 2 * width * neighbours[tall] * _MEDIAN_EFFICIENCY
        for block in tall[special.fdtrc(2 * width, freedom, heights[tall]) < chance]:
            near = np.arange((block - 1) * width, min((block + 2) * width, len(power)))
            excess = np.maximum(power[near] - level[block], 0)
            place = np.average(near + 1, weights=excess)
            yield _Candidate(
                float(heights[block]), float(place), width, float(np.sum(excess / gain[near]))
            )
        blocks, width = (blocks[:-1:2] + blocks[1::2]) / 2, 2 * width


def _slow_line(
    whitened: Floats, coefficients: NDArray[np.complex128], power: Floats
) -> Iterator[_Candidate]:
    """The strongest of the lowest ordinates, judged again over a whole number of its cycles.

    Down there a line's own skirts fill its few neighbours. Whole cycles have no skirts.
    """
    index = int(power[:_FLANK].argmax()) + 1
    excess = float(power[max(index - 2, 0) : index + 1].sum())
    line = _sharpened(_Candidate(0, index, 1, excess), coefficients)
    cycles = math.floor(line.place + _NEARLY_WHOLE)
    whole = centred(whitened)[: round(cycles * len(whitened) / line.place)]
    if cycles < _FEWEST_CYCLES or len(whole) < 4 * cycles:
        return
    near = np.abs(fft.rfft(whole)[1 : 2 * cycles]) ** 2
    others = np.delete(near, cycles - 1)
    level = max(float(np.median(others)) / math.log(2), _ROUNDING * float(near.max()))
    height = float(near[cycles - 1]) / level if level else 0.0
    if special.fdtrc(2, 2 * len(others) * _MEDIAN_EFFICIENCY, height) < _FALSE_PEAKS / _FLANK:
        yield line._replace(height=height)


def _surroundings(blocks: Floats) -> tuple[Floats, Floats]:
    """The median around each block, and the number of other blocks in it.

    The window stays centred near zero, so that a spectrum which only falls has no peak.
    """
    middle = ndimage.median_filter(blocks, 2 * _FLANK + 1, mode="mirror")
    middle[:_FLANK] = [np.median(blocks[: 2 * block + 1]) for block in range(_FLANK)]
    return middle, 2.0 * np.minimum(np.arange(len(blocks)), _FLANK)


def _sharpened(line: _Candidate, coefficients: NDArray[np.complex128]) -> _Candidate:
    """Place a line between ordinates: its coefficients fall off as one over the distance to it."""
    index = round(line.place)
    below, at, above = coefficients[index - 1 : index + 2]
    curvature = 2 * at - below - above
    offset = ((below - above) / curvature).real if curvature else 0.0
    return line._replace(place=index + float(offset)) if abs(offset) < 1 else line


def _apart(one: _Candidate, other: _Candidate) -> bool:
    reach = max(2.5 * max(one.width, other.width), _CLOSEST * one.place)
    return abs(one.place - other.place) > reach


def _harmonic(peak: _Candidate, lower: list[_Candidate]) -> int:
    for base in lower:
        multiple = round(peak.place / base.place)
        blur = max((peak.width + multiple * base.width) / 2, _CLOSEST / 4 * peak.place)
        if multiple > 1 and abs(peak.place - multiple * base.place) <= min(blur, base.place / 6):
            return multiple
    return 1
