"""A slotted queue, and three families of arrivals whose members share a mean and a spectrum.

From Hajek and He, "On variations of queue response for inputs with the same mean and
autocorrelation function", IEEE/ACM Transactions on Networking, 1998. In each family the last
parameter changes neither the mean nor the autocovariance of the arrivals. In the first two it
changes the queue.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from queuewatch.detectors.arrays import Floats, Integers
from queuewatch.detectors.errors import InputError
from queuewatch.sim.checks import LARGEST, check_count, check_number, check_positive

_NEARLY_ONE = 0.999_999


class SlottedArrivals(Protocol):
    def draw(self, slots: int, rng: np.random.Generator) -> Integers:
        """The number of arrivals in each slot, stationary from the first."""


def _check_moments(mean: float, variance: float, eigenvalue: float) -> None:
    check_positive("mean", mean)
    check_positive("variance", variance)
    check_number("eigenvalue", eigenvalue, most=_NEARLY_ONE)


@dataclass(frozen=True)
class MarkovModulated:
    """Poisson arrivals whose rate jumps between two values (section II).

    The rate has autocovariance `variance * eigenvalue**lag`. The low rate is `low_share` of the
    mean: 0 is an on-off source, and near 1 the bursts are rare and enormous.
    """

    mean: float
    variance: float
    eigenvalue: float
    low_share: float = 0.0

    def __post_init__(self) -> None:
        _check_moments(self.mean, self.variance, self.eigenvalue)
        check_number("low_share", self.low_share, most=_NEARLY_ONE)

    @property
    def rates(self) -> tuple[float, float]:
        """The low and the high rate (equation 2.7)."""
        low = self.low_share * self.mean
        return low, self.mean + self.variance / (self.mean - low)

    @property
    def time_high(self) -> float:
        """The share of slots at the high rate."""
        low, high = self.rates
        return (self.mean - low) / (high - low)

    def draw(self, slots: int, rng: np.random.Generator) -> Integers:
        # This chain keeps its state with probability `eigenvalue`, and otherwise draws it afresh.
        spell = np.cumsum(rng.random(slots) >= self.eigenvalue)
        is_high = rng.random(slots + 1) < self.time_high
        low, high = self.rates
        return rng.poisson(np.where(is_high[spell], high, low))


@dataclass(frozen=True)
class PeriodicModulated:
    """Poisson arrivals with a burst every `period` slots (section III).

    Between bursts the rate is `base_share` of the mean. Then one `harmonic` of that sequence is
    turned by `phase` radians, which a spectrum cannot see.
    """

    mean: float
    period: int
    base_share: float = 0.8
    harmonic: int = 1
    phase: float = 0.0

    def __post_init__(self) -> None:
        check_positive("mean", self.mean)
        check_count("harmonic", self.harmonic, least=1, most=(self.period - 1) // 2)
        # Equation 3.5: with less, a rate may be negative.
        check_number("base_share", self.base_share, least=0.8, most=1)
        check_number("phase", self.phase, least=-LARGEST)

    @property
    def rates(self) -> Floats:
        """The rate in each slot of one period (equation 3.4)."""
        rates = np.full(self.period, self.base_share * self.mean)
        rates[0] += self.period * self.mean * (1 - self.base_share)
        coefficients = np.fft.rfft(rates)
        coefficients[self.harmonic] *= np.exp(1j * self.phase)
        return np.maximum(np.fft.irfft(coefficients, self.period), 0)  # Rounding only.

    def draw(self, slots: int, rng: np.random.Generator) -> Integers:
        places = (rng.integers(self.period) + np.arange(slots)) % self.period
        return rng.poisson(self.rates[places])


@dataclass(frozen=True)
class RandomlyFiltered:
    """Poisson messages, each sending packets for a geometric number of slots (section IV-C).

    The arrivals have autocovariance `variance * eigenvalue**lag`. A message sends either one
    packet a slot or `peak` packets a slot, in the mix that gives this variance.
    """

    mean: float
    variance: float
    eigenvalue: float
    peak: int

    def __post_init__(self) -> None:
        _check_moments(self.mean, self.variance, self.eigenvalue)
        check_count("peak", self.peak, least=2)
        check_number("variance", self.variance, least=self.mean, most=self.peak * self.mean)

    def draw(self, slots: int, rng: np.random.Generator) -> Integers:
        from_peaks = (self.variance - self.mean) / (self.peak - 1)
        small = self._messages_under_way(self.mean - from_peaks, slots, rng)
        return small + self.peak * self._messages_under_way(from_peaks / self.peak, slots, rng)

    def _messages_under_way(self, mean: float, slots: int, rng: np.random.Generator) -> Integers:
        begun = rng.poisson(mean * (1 - self.eigenvalue), slots)
        begun[0] = rng.poisson(mean)  # Older messages count as new: their length is memoryless.
        starts = np.repeat(np.arange(slots), begun)
        ends = starts + rng.geometric(1 - self.eigenvalue, len(starts))
        return np.cumsum(begun - np.bincount(ends[ends < slots], minlength=slots))


@dataclass(frozen=True)
class SlottedRun:
    """For each slot, how many arrived and how many were left waiting at its end."""

    arrivals: Floats
    lengths: Floats


def simulate_slotted(
    schedule: Mapping[int, SlottedArrivals],
    slots: int,
    seed: int | np.random.SeedSequence | np.random.Generator,
) -> SlottedRun:
    """Serve one arrival a slot. `schedule` says from which slot each process feeds the queue.

    The queue starts empty and is carried across each switch.

    >>> smooth, bursty = (MarkovModulated(0.4, 0.2, 0.9, low_share) for low_share in (0, 0.8))
    >>> len(simulate_slotted({0: smooth, 6000: bursty}, slots=14000, seed=1).lengths)
    14000
    """
    starts = sorted(schedule)
    if starts[:1] != [0]:
        raise InputError("the first arrival process must start at slot 0")
    if starts[-1] >= slots:
        raise InputError(f"slot {starts[-1]} is not within the run of {slots} slots")
    rng = np.random.default_rng(seed)
    spans = zip(starts, [*starts[1:], slots], strict=True)
    arrivals = np.concatenate([schedule[start].draw(end - start, rng) for start, end in spans])
    # q' = max(q + A - 1, 0) is the height of the free walk above its lowest point so far.
    walk = np.cumsum(arrivals - 1)
    lengths = walk - np.minimum.accumulate(np.minimum(walk, 0))
    return SlottedRun(arrivals.astype(np.float64), lengths.astype(np.float64))
