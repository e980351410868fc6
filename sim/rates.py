"""Quantities that vary with the simulation's clock."""

import cmath
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from queuewatch.detectors.arrays import Floats
from queuewatch.detectors.errors import InputError
from queuewatch.sim.checks import LARGEST, check_number, check_positive


@dataclass(frozen=True)
class Wave:
    """`mean + amplitude * sin(2 pi t / period + phase)`, which may not go below zero."""

    mean: float
    amplitude: float
    period: float
    phase: float = 0.0

    def __post_init__(self) -> None:
        check_number("mean", self.mean)
        check_number("amplitude", self.amplitude, most=self.mean)
        check_positive("period", self.period)
        check_number("phase", self.phase, least=-LARGEST)

    @property
    def peak(self) -> float:
        return self.mean + self.amplitude

    def at(self, times: Floats) -> Floats:
        return self.mean + self.amplitude * np.sin(2 * np.pi * times / self.period + self.phase)


@dataclass(frozen=True)
class Profile:
    """`rates` in turn, each for an equal share of `period`, over and over: a day's 24 hours."""

    rates: Sequence[float]
    period: float

    def __post_init__(self) -> None:
        if not isinstance(self.rates, Sequence | np.ndarray) or len(self.rates) == 0:
            raise InputError(f"rates must be a list of numbers, not {self.rates!r}")
        for rate in self.rates:
            check_number("rates", rate)
        check_positive("period", self.period)
        object.__setattr__(self, "rates", tuple(self.rates))

    @property
    def mean(self) -> float:
        return sum(self.rates) / len(self.rates)

    @property
    def peak(self) -> float:
        return max(self.rates)

    def at(self, times: Floats) -> Floats:
        steps = (times % self.period * len(self.rates) / self.period).astype(np.int64)
        return np.take(np.array(self.rates, dtype=np.float64), steps, mode="wrap")


def as_wave(value: float | Wave) -> Wave:
    """A constant is a wave that does not move."""
    return value if isinstance(value, Wave) else Wave(value, 0, 1)


def mean_of(value: float | Wave | Profile) -> float:
    return value.mean if isinstance(value, Wave | Profile) else value


def peak_of(value: float | Wave | Profile) -> float:
    return value.peak if isinstance(value, Wave | Profile) else value


def peak_of_sum(values: Iterable[float | Wave]) -> float:
    """The most that `values` add up to. Waves of one period may cancel; others will coincide."""
    mean = 0.0
    swings: defaultdict[float, complex] = defaultdict(complex)
    for wave in map(as_wave, values):
        mean += wave.mean
        swings[wave.period] += cmath.rect(wave.amplitude, wave.phase)
    return mean + sum(map(abs, swings.values()))
